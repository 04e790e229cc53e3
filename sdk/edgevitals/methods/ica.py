"""Independent components of the three colours (Poh, McDuff and Picard, 2010 and 2011)."""

import itertools
import math

import numpy as np

from edgevitals.face.traces import Window
from edgevitals.methods.base import Method
from edgevitals.signals import SAMPLE_RATE_HZ, Floats

BAND_HZ = (0.7, 4.0)
# The paper's 10 is for 15 frames a second; the same cut-off needs it scaled by the rate squared.
SMOOTHNESS = 10 * (SAMPLE_RATE_HZ / 15) ** 2


def waveforms_2010(window: Window) -> Floats:
    """Normalise, separate, and always take the second component."""
    colour = window.mean_colour()
    return _upright(jade(_standardised(colour))[:, 1], colour)


def waveforms_2011(window: Window) -> Floats:
    """Detrend first, take the component with the highest peak, then smooth and filter it."""
    colour = detrend(window.mean_colour(), SMOOTHNESS)
    sources = jade(_standardised(colour))
    hz = np.fft.rfftfreq(4 * len(sources), 1 / SAMPLE_RATE_HZ)
    spectra = abs(np.fft.rfft(sources, 4 * len(sources), axis=0))
    best = spectra[(hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1])].max(axis=0).argmax()
    padded = np.pad(sources[:, best], len(_TAPS) // 2)
    return _upright(np.convolve(padded, _TAPS, "valid"), colour)


def gain_2011(hz: Floats) -> Floats:
    angles_rad = 2 * np.pi * hz / SAMPLE_RATE_HZ
    bend = (SMOOTHNESS * (2 - 2 * np.cos(angles_rad))) ** 2
    filtered = np.polyval(_TAPS, np.exp(1j * angles_rad))
    gain: Floats = bend / (1 + bend) * abs(filtered)
    return gain


def detrend(values: Floats, smoothness: float) -> Floats:
    """Remove the trend found with smoothness priors (Tarvainen and others, 2002)."""
    from scipy.linalg import solveh_banded  # slow to import, and only this method needs it

    # The upper bands of I + smoothness² DᵀD, where D takes second differences.
    rows = np.full(len(values) - 2, smoothness**2)
    bands = np.array([np.convolve(rows, k) for k in ([0, 0, 1], [0, -2, -2], [1, 4, 1])])
    bands[2] += 1
    centred = values - values.mean(axis=0)
    detrended: Floats = centred - solveh_banded(bands, centred)
    return detrended


def jade(mixed: Floats) -> Floats:
    """Cardoso's JADE: unit-variance sources, those that weigh most in the mixture first."""
    centred = mixed - mixed.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    spreads = np.sqrt(np.maximum(variances, 1e-12))
    white = centred @ axes / spreads
    size = white.shape[1]

    eye = np.eye(size)
    products = (white[:, :, None] * white[:, None, :]).reshape(len(white), -1)
    cumulants = (products.T @ products / len(white)).reshape((size,) * 4)
    for pairing in ("ij,kl", "ik,jl", "il,jk"):
        cumulants -= np.einsum(f"{pairing}->ijkl", eye, eye)
    matrices = cumulants.reshape(-1, size, size)

    # Jacobi rotations, until all the matrices are as nearly diagonal as they can be together.
    rotation = eye
    for _ in range(50):
        largest_rad = 0.0
        for p, q in itertools.combinations(range(size), 2):
            on, off = matrices[:, p, p] - matrices[:, q, q], 2 * matrices[:, p, q]
            angle_rad = math.atan2(2 * on @ off, on @ on - off @ off) / 4
            turn = eye.copy()
            turn[p, p] = turn[q, q] = math.cos(angle_rad)
            turn[q, p], turn[p, q] = math.sin(angle_rad), -math.sin(angle_rad)
            matrices, rotation = turn.T @ matrices @ turn, rotation @ turn
            largest_rad = max(largest_rad, abs(angle_rad))
        if largest_rad < 1e-4:
            break
    weights = np.linalg.norm((axes * spreads) @ rotation, axis=0)
    sources: Floats = (white @ rotation)[:, np.argsort(-weights)]
    return sources


def _standardised(values: Floats) -> Floats:
    standard: Floats = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12)
    return standard


def _hamming_band_pass(length: int) -> Floats:
    offsets = np.arange(length) - length // 2
    low, high = (2 * hz / SAMPLE_RATE_HZ for hz in BAND_HZ)
    taps: Floats = np.hamming(length) * (
        high * np.sinc(high * offsets) - low * np.sinc(low * offsets)
    )
    return taps


def _upright(source: Floats, colour: Floats) -> Floats:
    """A component's sign is arbitrary, so choose the one that rises as green falls."""
    return (source if np.diff(source) @ np.diff(colour[:, 1]) < 0 else -source)[:, None]


# A five-point moving average, then the Hamming-window filter.
_TAPS = np.convolve(np.full(5, 0.2), _hamming_band_pass(129))

METHOD_2010 = Method(waveforms_2010, needs_colour=True)
METHOD_2011 = Method(waveforms_2011, needs_colour=True, gain=gain_2011)

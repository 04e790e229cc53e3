"""Small signal tools that several stages share. Time runs along the first axis.

They use no SciPy: importing scipy.signal would cost a second and 80 MB.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgevitals import _kernels

Floats = NDArray[np.float64]

# Every trace is resampled to this by its timestamps, whatever the source's frame rate.
SAMPLE_RATE_HZ = 30
MIN_RATE_BPM = 40
MAX_RATE_BPM = 200

BREATHING_SAMPLE_RATE_HZ = 6
BREATHING_WINDOW_S = 30
MIN_BREATHING_BPM = 5
MAX_BREATHING_BPM = 40
BREATHING_TOLERANCE_BPM = 1.5

# Windows come in a few lengths, so their tapers and filters are kept.
_REMEMBERED = 32


def band_gain(hz: ArrayLike, low_hz: float, high_hz: float) -> Floats:
    """That of a third-order Butterworth filter run forwards and backwards."""
    f: Floats = np.maximum(hz, 1e-9)
    return 1 / (1 + ((f * f - low_hz * high_hz) / (f * (high_hz - low_hz))) ** 6)


def band_pass(
    values: Floats, low_hz: float, high_hz: float, rate_hz: float = SAMPLE_RATE_HZ
) -> Floats:
    return _with_gains(values, _band_gains(len(values), low_hz, high_hz, rate_hz))


def filtered(
    values: Floats, gain_at: Callable[[Floats], Floats], rate_hz: float = SAMPLE_RATE_HZ
) -> Floats:
    """With no delay. ``gain_at`` takes frequencies in Hz."""
    return _with_gains(values, gain_at(np.linspace(0, rate_hz / 2, len(values) + 1)))


@functools.lru_cache(_REMEMBERED)
def _band_gains(count: int, low_hz: float, high_hz: float, rate_hz: float) -> Floats:
    return _shared(band_gain(np.linspace(0, rate_hz / 2, count + 1), low_hz, high_hz))


def _with_gains(values: Floats, gains: Floats) -> Floats:
    # Mirrored, so that the two ends meet without a jump.
    spectrum = np.fft.rfft(np.concatenate([values, values[::-1]]), axis=0)
    np.multiply(spectrum.T, gains, out=spectrum.T)
    return np.fft.irfft(spectrum, 2 * len(values), axis=0)[: len(values)]


def moving_mean(values: Floats, length: int) -> Floats:
    """Centred, and over fewer samples at the ends."""
    if values.dtype.kind == "c":
        real, imaginary = (
            _kernels.moving_mean(part, length) for part in (values.real, values.imag)
        )
        return real + 1j * imaginary
    return _kernels.moving_mean(values, length)


def median(values: Floats, axis: int = 0) -> Any:
    """As NumPy's for values with no NaN, at a tenth of the cost on a short array."""
    ordered, count = np.sort(values, axis=axis), values.shape[axis]
    return (ordered.take((count - 1) // 2, axis) + ordered.take(count // 2, axis)) / 2


def differences(values: Floats) -> Floats:
    """As long as ``values``, starting with 0."""
    changes = np.empty_like(values)
    changes[:1] = 0
    np.subtract(values[1:], values[:-1], out=changes[1:])
    return changes


def tapered_changes(traces: Floats, tapered_share: float) -> Floats:
    """Of traces by (time, column), scaled so that their transform gives amplitudes.

    Slow drift is far stronger than a rhythm, and would leak over it from an undifferenced trace.
    """
    changes, taper = differences(traces), _unit_taper(len(traces), tapered_share)
    changes -= taper @ changes
    changes *= 2 * taper[:, None]
    return changes


@functools.lru_cache(_REMEMBERED)
def _unit_taper(count: int, tapered_share: float) -> Floats:
    taper = tukey(count, tapered_share)
    return _shared(taper / float(taper.sum()))


def standardised(values: Floats) -> Floats:
    """With a mean of 0 and a spread of 1, or all 0."""
    standard: Floats = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12)
    return standard


@functools.lru_cache(_REMEMBERED)
def tukey(count: int, tapered_share: float) -> Floats:
    """Flat, with cosine ends. A share of 1 is a Hann window."""
    from_end = 1 - abs(2 * (np.arange(count) + 0.5) / count - 1)
    return _shared(np.sin(np.pi / 2 * np.minimum(from_end / tapered_share, 1)) ** 2)


def _shared(values: Floats) -> Floats:
    """A cache gives the same array to every caller."""
    values.flags.writeable = False
    return values


def log_mean_exp(values: Floats) -> Floats:
    top = values.max(axis=0)
    result: Floats = top + np.log(np.exp(values - top).sum(axis=0) / len(values))
    return result


def logistic(value: float) -> float:
    return 0.5 * (1 + math.tanh(value / 2))


def solve_tridiagonal(diagonal: Floats, beside: Floats, wanted: Floats, sweeps: int) -> Floats:
    """By Jacobi's iteration, for a symmetric matrix that its diagonal dominates."""
    found: Floats = wanted / diagonal
    for _ in range(sweeps):
        left = wanted.copy()
        left[:-1] -= beside * found[1:]
        left[1:] -= beside * found[:-1]
        found = left / diagonal
    return found

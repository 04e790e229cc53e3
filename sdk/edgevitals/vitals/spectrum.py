"""Spectra on one grid of rates, and the noise under them."""

import numpy as np
from numpy.typing import NDArray

from edgevitals._kernels import fit_floor
from edgevitals.signals import (
    MAX_RATE_BPM,
    MIN_RATE_BPM,
    SAMPLE_RATE_HZ,
    Floats,
    band_pass,
    moving_mean,
    tapered_changes,
    tukey,
)

_PADDED_COUNT = 60 * SAMPLE_RATE_HZ
# Index i is i beats a minute.
RATES_BPM = np.arange(_PADDED_COUNT / 2 + 1)
_DIFFERENCE_POWER = (2 * np.sin(np.pi * np.maximum(RATES_BPM, 1) / _PADDED_COUNT))[:, None] ** 2
# Noise is measured over the rates, their nearer harmonics, and some room below.
_BAND = np.arange(30, 301, 2)
_CURVES = np.vander(np.log(np.maximum(RATES_BPM, 1) / 100), 3)
_KNEE_BPM = 70
PEAK_BAND_HZ = (0.6, 3.6)


def power_spectra(traces: Floats, tapered_share: float, lines_bpm: Floats | None = None) -> Floats:
    """Squared amplitude at each of ``RATES_BPM``, for each column of ``traces``.

    Steady rhythms at ``lines_bpm`` are first taken out, and their side lobes go with them.
    """
    changes = tapered_changes(traces, tapered_share)
    if lines_bpm is not None:
        angles_rad = 2 * np.pi * np.arange(len(traces))[:, None] * lines_bpm / _PADDED_COUNT
        lines = np.hstack([np.cos(angles_rad), np.sin(angles_rad)])
        lines *= tukey(len(traces), tapered_share)[:, None]
        changes -= lines @ np.linalg.lstsq(lines, changes, rcond=0.05)[0]
    # A long window's peaks are narrower than the grid, so average a finer spectrum onto it.
    fineness = 1 + 2 * (len(traces) // _PADDED_COUNT) + 2 * (2 * len(traces) > _PADDED_COUNT)
    fine: Floats = np.square(np.abs(np.fft.rfft(changes, fineness * _PADDED_COUNT, axis=0)))
    if fineness > 1:
        fine = moving_mean(fine, fineness)[::fineness]
    power: Floats = fine / _DIFFERENCE_POWER
    return power + 1e-20


def noise_floor(power: Floats, is_usable: NDArray[np.bool_] | None = None) -> Floats:
    """The mean power of the noise under the peaks: a smooth curve that the peaks cannot lift."""
    band = _BAND
    if is_usable is not None and is_usable[_BAND].mean() > 0.3:
        band = _BAND[is_usable[_BAND]]
    terms = fit_floor(power[band], _CURVES[band])
    # Level off a little beyond what was fitted.
    low, high = int(0.8 * band[0]), int(1.2 * band[-1])
    floor = np.empty(power.shape)
    floor[low : high + 1] = np.exp(_CURVES[low : high + 1] @ terms)
    floor[:low], floor[high:] = floor[low], floor[high]
    # Noise never falls towards low rates. A parabola may, and would make a peak of the band's edge.
    floor[_KNEE_BPM::-1] = np.maximum.accumulate(floor[_KNEE_BPM::-1])
    return floor


def fine_spectrum(wave: Floats) -> tuple[Floats, Floats]:
    """Frequencies in Hz and their power, untapered and zero-padded."""
    count = max(600 * SAMPLE_RATE_HZ, 4 * len(wave))
    power: Floats = np.square(np.abs(np.fft.rfft(wave, count)))
    return np.linspace(0, SAMPLE_RATE_HZ / 2, len(power)), power


def peak_bpm(
    wave: Floats,
    band_hz: tuple[float, float] = PEAK_BAND_HZ,
    range_bpm: tuple[int, int] = (MIN_RATE_BPM, MAX_RATE_BPM),
) -> float:
    """The rate as the papers read it: the highest peak, whether or not it is a pulse."""
    hz, power = fine_spectrum(band_pass(wave, *band_hz))
    in_range = (60 * hz >= range_bpm[0]) & (60 * hz <= range_bpm[1])
    return float(60 * hz[in_range][power[in_range].argmax()])

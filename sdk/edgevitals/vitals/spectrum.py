"""Spectra on one grid of rates, and the noise under them."""

import numpy as np
from numpy.typing import NDArray

from edgevitals.signals import (
    MAX_RATE_BPM,
    MIN_RATE_BPM,
    SAMPLE_RATE_HZ,
    Floats,
    band_pass,
    differences,
    moving_mean,
    tukey,
)

_PADDED_COUNT = 60 * SAMPLE_RATE_HZ
# Index i is i beats a minute.
RATES_BPM = np.arange(_PADDED_COUNT / 2 + 1)
_DIFFERENCE_GAIN = 2 * np.sin(np.pi * np.maximum(RATES_BPM, 1) / _PADDED_COUNT)
# Noise is measured over the rates, their nearer harmonics, and some room below.
_BAND = np.arange(30, 301, 2)
_CURVES = np.vander(np.log(np.maximum(RATES_BPM, 1) / 100), 3)
_KNEE_BPM = 70
PEAK_BAND_HZ = (0.6, 3.6)


def power_spectra(traces: Floats, tapered_share: float, lines_bpm: Floats | None = None) -> Floats:
    """Squared amplitude at each of ``RATES_BPM``, for each column of ``traces``.

    Steady rhythms at ``lines_bpm`` are first taken out, and their side lobes go with them.
    """
    # Slow drift is far stronger than a pulse, and would leak over it from an undifferenced trace.
    changes = differences(traces)
    taper = tukey(len(traces), tapered_share)[:, None]
    changes = (changes - (changes * taper).sum(axis=0) / taper.sum()) * taper
    if lines_bpm is not None:
        angles_rad = 2 * np.pi * np.arange(len(traces))[:, None] * lines_bpm / _PADDED_COUNT
        lines = np.hstack([np.cos(angles_rad), np.sin(angles_rad)]) * taper
        changes -= lines @ np.linalg.lstsq(lines, changes, rcond=0.05)[0]
    # A long window's peaks are narrower than the grid, so average a finer spectrum onto it.
    fineness = 1 + 2 * (len(traces) // _PADDED_COUNT) + 2 * (2 * len(traces) > _PADDED_COUNT)
    fine: Floats = np.square(np.abs(np.fft.rfft(changes, fineness * _PADDED_COUNT, axis=0)))
    if fineness > 1:
        fine = moving_mean(fine, fineness)[::fineness]
    power: Floats = fine * (2 / (taper.sum() * _DIFFERENCE_GAIN[:, None])) ** 2
    return power + 1e-20


def noise_floor(power: Floats, is_usable: NDArray[np.bool_] | None = None) -> Floats:
    """The mean power of the noise under the peaks: a smooth curve that the peaks cannot lift."""
    band = _BAND
    if is_usable is not None and is_usable[_BAND].mean() > 0.3:
        band = _BAND[is_usable[_BAND]]
    inside, curves = power[band], _CURVES[band]
    fit = np.linalg.solve(curves.T @ curves, curves.T)
    terms = fit @ np.log(inside)
    for _ in range(5):
        # Noise power is exponential. Fill its deep nulls in, and let a peak that it could not
        # have made count as an ordinary value. With these constants, pure noise fits its mean.
        level = np.exp(curves @ terms)
        ratio = inside / level
        terms = fit @ np.log(level * (1.3 + (ratio - 1) / (1 + (ratio / 6) ** 2)))
    # Level off a little beyond what was fitted.
    within = RATES_BPM.clip(0.8 * band[0], 1.2 * band[-1]).astype(int)
    floor: Floats = np.exp(_CURVES[within] @ terms)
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

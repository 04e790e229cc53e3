"""Spectra on one grid of rates, and the noise under them."""

from functools import cache

import numpy as np

from edgevitals.signals import SAMPLE_RATE_HZ, WIDE_BAND_HZ, Floats, differences, moving_mean, tukey

_PADDED_COUNT = 60 * SAMPLE_RATE_HZ
# Index i is i beats a minute.
RATES_BPM = np.arange(_PADDED_COUNT / 2 + 1)
_DIFFERENCE_GAIN = 2 * np.sin(np.pi * np.maximum(RATES_BPM, 1) / _PADDED_COUNT)


def power_spectra(traces: Floats, tapered_share: float) -> Floats:
    """Squared amplitude at each of ``RATES_BPM``, for each column of ``traces``."""
    # Slow drift is far stronger than a pulse, and would leak over it from an undifferenced trace.
    changes = differences(traces)
    taper = tukey(len(traces), tapered_share)[:, None]
    changes = (changes - (changes * taper).sum(axis=0) / taper.sum()) * taper
    # A long window's peaks are narrower than the grid, so average a finer spectrum onto it.
    fineness = 1 + 2 * (len(traces) // _PADDED_COUNT) + 2 * (2 * len(traces) > _PADDED_COUNT)
    fine = abs(np.fft.rfft(changes, fineness * _PADDED_COUNT, axis=0)) ** 2
    if fineness > 1:
        fine = moving_mean(fine, fineness)[::fineness]
    power: Floats = fine * (2 / (taper.sum() * _DIFFERENCE_GAIN[:, None])) ** 2
    return power + 1e-20


def noise_floor(power: Floats, band_hz: tuple[float, float] = WIDE_BAND_HZ) -> Floats:
    """The mean power of the noise under the peaks: a smooth curve that the peaks cannot lift."""
    band, curves, fit = _basis(band_hz)
    inside = power[band]
    terms = fit @ np.log(inside)
    for _ in range(5):
        # Noise power is exponential. Fill its deep nulls in, and let a peak that it could not
        # have made count as an ordinary value. With these constants, pure noise fits its mean.
        level = np.exp(curves[band] @ terms)
        ratio = inside / level
        ratio = 1 + (ratio - 1) / (1 + (ratio / 6) ** 2)
        terms = fit @ np.log(level * (ratio + 0.3))
    floor: Floats = np.exp(curves @ terms)
    return floor


@cache
def _basis(band_hz: tuple[float, float]) -> tuple[slice, Floats, Floats]:
    """Parabolas in log rate, which level off a little outside the band, and their fit within it."""
    low_bpm, high_bpm = (round(60 * hz) for hz in band_hz)
    band = slice(low_bpm, high_bpm + 1, 2)
    curves = np.vander(np.log(RATES_BPM.clip(0.8 * low_bpm, 1.2 * high_bpm) / 100), 3)
    return band, curves, np.linalg.pinv(curves[band])

"""Live scoring: every second is right, wrong or silent."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edgevitals.reading import Reading
from edgevitals.signals import MAX_RATE_BPM, MIN_RATE_BPM, SAMPLE_RATE_HZ, Floats, band_pass
from edgevitals.vitals.rate import TOLERANCE_BPM

WINDOW_S = 10


def reference_rate_bpm(time_s: Floats, ppg: Floats, start_s: float, end_s: float) -> float:
    """The spectral peak of a contact waveform, band-passed and zero-padded."""
    even = np.interp(np.arange(start_s, end_s, 1 / SAMPLE_RATE_HZ), time_s, ppg)
    padded_count = max(600 * SAMPLE_RATE_HZ, len(even))
    spectrum = abs(np.fft.rfft(band_pass(even, 0.6, 3.6), padded_count))
    rates_bpm = 60 * np.fft.rfftfreq(padded_count, 1 / SAMPLE_RATE_HZ)
    in_range = (rates_bpm >= MIN_RATE_BPM) & (rates_bpm <= MAX_RATE_BPM)
    return float(rates_bpm[in_range][spectrum[in_range].argmax()])


def live_errors_bpm(readings: Iterable[Reading], time_s: Floats, ppg: Floats) -> Floats:
    """The error of each reading from 10 s on, against the 10 s before it. NaN where silent."""
    return np.array(
        [
            (r.heart_rate_bpm or np.nan)
            - reference_rate_bpm(time_s, ppg, r.time_s - WINDOW_S, r.time_s)
            for r in readings
            if r.time_s >= WINDOW_S
        ]
    )


@dataclass(frozen=True)
class Score:
    """Shares of all seconds, and the mean error of those with a rate."""

    right: float
    wrong: float
    silent: float
    mae_bpm: float | None

    @classmethod
    def of(cls, errors_bpm: Floats) -> "Score":
        sizes = abs(errors_bpm)
        shown = sizes[~np.isnan(sizes)]
        return cls(
            right=float(np.mean(sizes <= TOLERANCE_BPM)),
            wrong=float(np.mean(sizes > TOLERANCE_BPM)),
            silent=float(np.mean(np.isnan(sizes))),
            mae_bpm=float(shown.mean()) if len(shown) else None,
        )

"""One clip's estimates beside its reference, window by window, under each protocol."""

from dataclasses import dataclass

import numpy as np

from edgevitals.signals import (
    BREATHING_TOLERANCE_BPM,
    BREATHING_WINDOW_S,
    MAX_BREATHING_BPM,
    MAX_RATE_BPM,
    MIN_BREATHING_BPM,
    MIN_RATE_BPM,
    SAMPLE_RATE_HZ,
    Floats,
    band_pass,
)
from edgevitals.vitals.rate import TOLERANCE_BPM
from edgevitals.vitals.spectrum import PEAK_BAND_HZ, fine_spectrum, peak_bpm

PROTOCOLS = ("live", "windows_30s", "whole_clip")
PAPER_WINDOW_S = 30


@dataclass(frozen=True)
class Vital:
    """What is scored."""

    range_bpm: tuple[int, int]
    band_hz: tuple[float, float]
    live_window_s: int
    tolerance_bpm: float
    # DeepPhys's: two bins of twice the half width, against the rest of this band.
    snr_band_hz: tuple[float, float]
    snr_half_width_hz: float


PULSE = Vital((MIN_RATE_BPM, MAX_RATE_BPM), PEAK_BAND_HZ, 10, TOLERANCE_BPM, (0.5, 4.0), 0.1)
BREATHING = Vital(
    (MIN_BREATHING_BPM, MAX_BREATHING_BPM),
    (0.06, 0.8),
    BREATHING_WINDOW_S,
    BREATHING_TOLERANCE_BPM,
    (0.05, 1.0),
    0.025,
)
# A finger's pulse lags the face's by up to 0.3 s, and clocks are a little off.
MAX_LAG_S = 0.4
# The shares of a window that the reference, and the measured waveform, must cover.
LEAST_REFERENCE, LEAST_WAVEFORM = 0.95, 0.75

# A table of windows has these columns, with NaN for what there is none of.
END_S, SHOWN_BPM, BEST_BPM, CONFIDENCE, REFERENCE_BPM, SNR_DB, WAVEFORM_MAE = range(7)
COLUMN_COUNT = 7


@dataclass(frozen=True)
class Waves:
    """Each has a value for each tick of ``SAMPLE_RATE_HZ`` from the first frame."""

    measured: Floats  # NaN where there was no face
    reference: Floats
    is_known: Floats


def peak_rate_bpm(wave: Floats, vital: Vital = PULSE) -> float:
    """The spectral peak of a waveform, band-passed and zero-padded."""
    return peak_bpm(wave, vital.band_hz, vital.range_bpm)


def snr_db(wave: Floats, rate_bpm: float, vital: Vital = PULSE) -> float:
    hz, power = fine_spectrum(wave - wave.mean())
    in_band = (hz >= vital.snr_band_hz[0]) & (hz <= vital.snr_band_hz[1])
    is_pulse = (
        abs(hz[:, None] - [rate_bpm / 60, rate_bpm / 30]).min(axis=1) <= vital.snr_half_width_hz
    )
    signal, noise = (power[in_band & part].sum() + 1e-12 for part in (is_pulse, ~is_pulse))
    return float(10 * np.log10(signal / noise))


def waveform_mae(wave: Floats, reference: Floats, vital: Vital = PULSE) -> float:
    """After scaling both to run from -1 to 1, at the lag and sign that fit best."""
    ours, theirs = (band_pass(each, *vital.band_hz) for each in (wave, reference))
    most = round(MAX_LAG_S * SAMPLE_RATE_HZ)
    ours = ours[most:-most]
    fits = np.correlate(theirs, ours)
    lag = abs(fits).argmax()
    theirs = np.sign(fits[lag]) * theirs[lag : lag + len(ours)]
    ours, theirs = (2 * (each - each.min()) / (np.ptp(each) + 1e-12) for each in (ours, theirs))
    return float(abs(ours - theirs).mean())


def score(
    seconds: Floats, waves: Waves, vital: Vital = PULSE
) -> tuple[dict[str, Floats], dict[str, int]]:
    """For each protocol, a table and how many windows it leaves out for want of a reference.

    ``seconds`` has a row for each reading, with the columns up to ``CONFIDENCE``.
    """
    seconds = seconds[seconds[:, END_S] >= vital.live_window_s]
    ends = np.rint(seconds[:, END_S] * SAMPLE_RATE_HZ).astype(int)
    live = _table(waves, vital, [(end - vital.live_window_s * SAMPLE_RATE_HZ, end) for end in ends])
    live[:, :REFERENCE_BPM] = seconds

    length = PAPER_WINDOW_S * SAMPLE_RATE_HZ
    # A clip of 30 s ends a frame short of it.
    starts = range(0, len(waves.reference) - round(0.98 * length) + 1, length)
    windows = _table(waves, vital, [(start, start + length) for start in starts])
    known = np.flatnonzero(waves.is_known)
    whole = _table(
        waves,
        vital,
        [(known[0], known[-1] + 1)] if np.isfinite(live[:, REFERENCE_BPM]).any() else [],
    )

    tables = dict(zip(PROTOCOLS, (live, windows, whole), strict=True))
    kept = {name: table[np.isfinite(table[:, REFERENCE_BPM])] for name, table in tables.items()}
    return kept, {name: len(tables[name]) - len(kept[name]) for name in tables}


def _table(waves: Waves, vital: Vital, spans: list[tuple[int, int]]) -> Floats:
    """With the waveform's own peak as the estimate."""
    table = np.full((len(spans), COLUMN_COUNT), np.nan)
    for row, (start, end) in zip(table, spans, strict=True):
        row[END_S] = end / SAMPLE_RATE_HZ
        if waves.is_known[start:end].sum() < LEAST_REFERENCE * (end - start):
            continue
        reference, measured = waves.reference[start:end], waves.measured[start:end]
        row[REFERENCE_BPM] = peak_rate_bpm(reference, vital)
        if np.isfinite(measured).mean() >= LEAST_WAVEFORM:
            wave = np.nan_to_num(measured)
            row[SHOWN_BPM] = row[BEST_BPM] = peak_rate_bpm(wave, vital)
            row[SNR_DB] = snr_db(wave, row[REFERENCE_BPM], vital)
            row[WAVEFORM_MAE] = waveform_mae(wave, reference, vital)
    return table

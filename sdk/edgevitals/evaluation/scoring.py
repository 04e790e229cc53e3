"""One clip's estimates beside its reference, window by window, under each protocol."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edgevitals.signals import MAX_RATE_BPM, MIN_RATE_BPM, SAMPLE_RATE_HZ, Floats, band_pass

PROTOCOLS = ("live", "windows_30s", "whole_clip")
LIVE_WINDOW_S = 10
PAPER_WINDOW_S = 30
BAND_HZ = (0.6, 3.6)
# DeepPhys's: two bins 0.2 Hz wide, against the rest of this band.
SNR_BAND_HZ = (0.5, 4.0)
SNR_HALF_WIDTH_HZ = 0.1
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


def peak_rate_bpm(wave: Floats) -> float:
    """The spectral peak of a waveform, band-passed and zero-padded."""
    hz, power = _spectrum(band_pass(wave, *BAND_HZ))
    in_range = (60 * hz >= MIN_RATE_BPM) & (60 * hz <= MAX_RATE_BPM)
    return float(60 * hz[in_range][power[in_range].argmax()])


def snr_db(wave: Floats, rate_bpm: float) -> float:
    hz, power = _spectrum(wave - wave.mean())
    in_band = (hz >= SNR_BAND_HZ[0]) & (hz <= SNR_BAND_HZ[1])
    is_pulse = abs(hz[:, None] - [rate_bpm / 60, rate_bpm / 30]).min(axis=1) <= SNR_HALF_WIDTH_HZ
    signal, noise = (power[in_band & part].sum() + 1e-12 for part in (is_pulse, ~is_pulse))
    return float(10 * np.log10(signal / noise))


def waveform_mae(wave: Floats, reference: Floats) -> float:
    """After scaling both to run from -1 to 1, at the lag and sign that fit best."""
    ours, theirs = (band_pass(each, *BAND_HZ) for each in (wave, reference))
    most = round(MAX_LAG_S * SAMPLE_RATE_HZ)
    ours = ours[most:-most]
    fits = np.correlate(theirs, ours)
    lag = abs(fits).argmax()
    theirs = np.sign(fits[lag]) * theirs[lag : lag + len(ours)]
    ours, theirs = (2 * (each - each.min()) / (np.ptp(each) + 1e-12) for each in (ours, theirs))
    return float(abs(ours - theirs).mean())


def _spectrum(wave: Floats) -> tuple[Floats, Floats]:
    count = max(600 * SAMPLE_RATE_HZ, 4 * len(wave))
    power: Floats = np.square(np.abs(np.fft.rfft(wave, count)))
    return np.linspace(0, SAMPLE_RATE_HZ / 2, len(power)), power


def score(seconds: Floats, waves: Waves) -> dict[str, Floats]:
    """A table for each protocol. ``seconds`` has a row for each reading, up to ``CONFIDENCE``."""
    live = []
    for row in seconds[seconds[:, END_S] >= LIVE_WINDOW_S]:
        end = round(row[END_S] * SAMPLE_RATE_HZ)
        if compared := _compare(waves, end - LIVE_WINDOW_S * SAMPLE_RATE_HZ, end):
            live.append([*row, *compared[1:]])

    def papers(spans: Iterator[tuple[int, int]]) -> list[list[float]]:
        found = ((end / SAMPLE_RATE_HZ, _compare(waves, start, end)) for start, end in spans)
        return [[end_s, c[0], c[0], np.nan, *c[1:]] for end_s, c in found if c]

    length, known = PAPER_WINDOW_S * SAMPLE_RATE_HZ, np.flatnonzero(waves.is_known)
    # A clip of 30 s ends a frame short of it.
    starts = range(0, len(waves.reference) - round(0.98 * length) + 1, length)
    windows = papers((start, start + length) for start in starts)
    whole = papers(iter([(known[0], known[-1] + 1)] if live else []))
    tables = (np.reshape(rows, (-1, COLUMN_COUNT)) for rows in (live, windows, whole))
    return dict(zip(PROTOCOLS, tables, strict=True))


def _compare(waves: Waves, start: int, end: int) -> tuple[float, float, float, float] | None:
    """The waveform's own peak, the reference's, the SNR and the waveform's error."""
    if waves.is_known[start:end].sum() < LEAST_REFERENCE * (end - start):
        return None
    reference, measured = waves.reference[start:end], waves.measured[start:end]
    reference_bpm = peak_rate_bpm(reference)
    if np.isfinite(measured).mean() < LEAST_WAVEFORM:
        return np.nan, reference_bpm, np.nan, np.nan
    wave = np.nan_to_num(measured)
    return (
        peak_rate_bpm(wave),
        reference_bpm,
        snr_db(wave, reference_bpm),
        waveform_mae(wave, reference),
    )

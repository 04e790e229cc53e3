"""A pulse and a breath at chosen rates, with the time of every beat."""

from dataclasses import dataclass

import numpy as np

from edgevitals.signals import MAX_RATE_BPM, MIN_RATE_BPM, Floats, standardised
from edgevitals.synthetic.cycles import POINTS
from edgevitals.synthetic.fields import wander
from edgevitals.synthetic.scene import Scene

TRUTH_RATE_HZ = 120
MOST_BREATH_SWING = 0.025  # of the time between beats


@dataclass(frozen=True, kw_only=True, eq=False)
class Truth:
    """What a clip shows, on the clock of its frames.

    Attributes:
        time_s: The time of each sample, at 120 Hz.
        ppg: Blood volume in the face, with a spread of 1. All 0 with no pulse.
        resp: How full the lungs are, with a spread of 1. All 0 with no breathing.
        beat_times_s: The peak of each beat.
    """

    time_s: Floats
    ppg: Floats
    resp: Floats
    beat_times_s: Floats


def make_truth(scene: Scene, rng: np.random.Generator, beats: Floats, breaths: Floats) -> Truth:
    time_s = np.arange(round(scene.duration_s * TRUTH_RATE_HZ) + 1) / TRUTH_RATE_HZ
    ppg, resp = np.zeros((2, len(time_s)))
    peaks_s = np.empty(0)
    if scene.breathing_rate_bpm:
        period_s = 60 / scene.breathing_rate_bpm
        periods_s = period_s * (1 + 0.06 * rng.standard_normal(int(time_s[-1] / period_s) + 4))
        resp = standardised(_retime(breaths, _placed(periods_s, period_s, rng), time_s, rng))
    if scene.heart_rate_bpm:
        peaks_s = _beat_times_s(scene, rng, time_s, resp)
        wave = _retime(beats, peaks_s, time_s, rng)
        # Breathing and vessel tone change the size of a beat.
        size = 0.08 * resp + 0.12 * wander(rng, len(time_s), TRUTH_RATE_HZ, 0.08, 2)
        ppg = standardised((wave - wave.mean()) * np.exp(size))
    is_inside = (peaks_s >= 0) & (peaks_s <= time_s[-1])
    return Truth(time_s=time_s, ppg=ppg, resp=resp, beat_times_s=peaks_s[is_inside])


def _beat_times_s(scene: Scene, rng: np.random.Generator, time_s: Floats, resp: Floats) -> Floats:
    period_s = 60 / scene.heart_rate_bpm
    count = int(time_s[-1] / period_s) + 6
    drift = wander(rng, count, 1 / period_s, 0.03, 2)
    rates_bpm = scene.heart_rate_bpm * np.exp(scene.heart_rate_drift * (drift - drift.mean()))
    intervals_s = 60 / rates_bpm.clip(MIN_RATE_BPM, MAX_RATE_BPM)
    # The heart speeds up on breathing in. Jitter makes up whatever RMSSD that leaves over.
    lungs = np.interp(np.cumsum(intervals_s), time_s, resp)
    wanted_s = scene.rmssd_ms / 1000
    intervals_s -= lungs * min(
        0.8 * wanted_s / (_rmssd(lungs) + 1e-9), MOST_BREATH_SWING * period_s
    )
    jitter = rng.standard_normal(count).clip(-2.5, 2.5)
    left_s = np.sqrt(max(wanted_s**2 - _rmssd(intervals_s) ** 2, 0))
    return _placed(intervals_s + jitter * left_s / _rmssd(jitter), period_s, rng)


def _rmssd(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.diff(values) ** 2)))


def _placed(periods_s: Floats, mean_s: float, rng: np.random.Generator) -> Floats:
    """Peak times from before 0, with exactly this mean period."""
    peaks_s: Floats = np.cumsum(np.r_[0, periods_s * mean_s / periods_s.mean()])
    return peaks_s - rng.uniform(0.01, 1) * mean_s


def _retime(cycles: Floats, peaks_s: Floats, time_s: Floats, rng: np.random.Generator) -> Floats:
    """Successive cycles, each stretched to lie between two peaks."""
    order = (rng.integers(len(cycles)) + np.arange(len(peaks_s))) % len(cycles)
    positions = np.interp(time_s, peaks_s, POINTS * np.arange(len(peaks_s)))
    wave: Floats = np.interp(positions, np.arange(POINTS * len(order)), cycles[order].ravel())
    return wave

"""One face's heart rate, as the judge sees it from second to second."""

import statistics
from dataclasses import replace
from pathlib import Path

import numpy as np

from edgevitals.backends.runner import Graph, Runner
from edgevitals.errors import ModelError
from edgevitals.face.traces import Window
from edgevitals.signals import MAX_RATE_BPM, MIN_RATE_BPM, SAMPLE_RATE_HZ, Floats
from edgevitals.vitals.evidence import TAPERED_SHARE, Evidence, weigh
from edgevitals.vitals.interference import Interference
from edgevitals.vitals.judge.inputs import (
    CANDIDATES_BPM,
    SHAPES,
    SPAN_S,
    STEP_BPM,
    inputs_of,
)
from edgevitals.vitals.rate import (
    TOLERANCE_BPM,
    Estimate,
    Witness,
    log_ratio_at,
    summit_bpm,
    weights_at,
)
from edgevitals.vitals.spectrum import RATES_BPM, noise_floor, power_spectra

MODEL_FILE = Path(__file__).parent / "judge.onnx"
OUTPUTS = ("chances", "next_memory")
# The judge's rates are 2 bpm apart. A spectrum's own peak is finer, and is taken if this near.
FINE_BPM = 1.5
# The plain spectrum's evidence: without the first a rate is doubted, and the second is ample.
LEAST_LOG_RATIO, PLAIN_LOG_RATIO = 1, 20
PLAIN_CONFIDENCE = 0.95
QUIET_SHARE = 0.15  # of the skin's amplitude
_FLAT = np.ones(len(RATES_BPM))


def judge_graph() -> Graph:
    try:
        return Graph("judge", MODEL_FILE.read_bytes(), SHAPES)
    except OSError as error:
        raise ModelError(f"{MODEL_FILE}: {error.strerror}. Install edgevitals again.") from None


class JudgedRate:
    """The runner keeps no state, so one serves every face."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._memory = np.zeros(SHAPES["memory"], np.float32)
        self._witness = Witness()
        self._past: list[Estimate] = []

    def update(self, window: Window, views: Floats, interference: Interference) -> Estimate:
        """Take the next second's window, and ``auto``'s waveforms of it."""
        outputs = self._runner.run(inputs_of(window) | {"memory": self._memory})
        found, self._memory = (outputs[name] for name in OUTPUTS)
        chances = found[0, :-1].astype(float)
        rate_bpm = likeliest_bpm(chances)

        power = power_spectra(views[-SPAN_S * SAMPLE_RATE_HZ - 1 :], TAPERED_SHARE)
        floor = noise_floor(power)
        weights = weights_at(rate_bpm, power / floor)
        spectrum = power / floor[round(rate_bpm)] @ weights
        peak_bpm = summit_bpm(spectrum, int((spectrum * (abs(RATES_BPM - rate_bpm) <= 3)).argmax()))
        if abs(peak_bpm - rate_bpm) <= FINE_BPM:
            rate_bpm = peak_bpm
        is_inside = all(MIN_RATE_BPM - 2 <= r <= MAX_RATE_BPM + 2 for r in (rate_bpm, peak_bpm))
        confidence = chance_near(chances, rate_bpm) * is_inside
        rate_bpm = float(np.clip(rate_bpm, MIN_RATE_BPM, MAX_RATE_BPM))
        # Video unlike any that the judge has seen can fool it, so plain rules have a veto.
        is_due = window.is_grey or not self._witness.is_content(LEAST_LOG_RATIO)
        evidence = weigh(views, _FLAT, interference) if is_due else None
        confidence *= self._witness.lately(rate_bpm, evidence, LEAST_LOG_RATIO)
        if evidence and window.is_grey and is_inside and _is_plain(window, evidence, peak_bpm):
            rate_bpm = float(np.clip(peak_bpm, MIN_RATE_BPM, MAX_RATE_BPM))
            confidence = max(confidence, PLAIN_CONFIDENCE)
        confidence *= not (interference.light | interference.motion)[round(rate_bpm)]
        return self._over(window.duration_s, Estimate(rate_bpm, confidence, weights))

    def _over(self, duration_s: float, latest: Estimate) -> Estimate:
        """A window longer than the judge sees has the median of the likely rates within it."""
        self._past = [latest, *self._past[: max(round(duration_s) - SPAN_S, 0)]]
        likely_bpm = [each.rate_bpm for each in self._past if each.confidence > 0.5]
        return replace(latest, rate_bpm=statistics.median_low(likely_bpm or [latest.rate_bpm]))


def _is_plain(window: Window, evidence: Evidence, rate_bpm: float) -> bool:
    """Whether a line towers over the noise, and is on the skin alone.

    With no colour to go by and next to no noise, the judge takes such a pulse for shading.
    """
    if log_ratio_at(rate_bpm, evidence) < PLAIN_LOG_RATIO or not window.surroundings.size:
        return False
    skin, around = (
        np.median(power_spectra(patches[..., 1], 1)[round(rate_bpm)])
        for patches in (window.skin, window.surroundings)
    )
    return bool(around < QUIET_SHARE**2 * skin)


def _shares_near(rate_bpm: Floats | float) -> Floats:
    """How much of each candidate's stretch of rates is within the tolerance."""
    shares: Floats = np.clip(
        0.5 + (TOLERANCE_BPM - abs(CANDIDATES_BPM - rate_bpm)) / STEP_BPM, 0, 1
    )
    return shares


_NEAR_EACH = _shares_near(CANDIDATES_BPM[:, None])


def chance_near(chances: Floats, rate_bpm: float) -> float:
    return min(float(chances @ _shares_near(rate_bpm)), 1)


def likeliest_bpm(chances: Floats) -> float:
    """The summit within the likeliest stretch of rates."""
    summit = (chances * _NEAR_EACH[(_NEAR_EACH @ chances).argmax()]).argmax()
    around = slice(max(summit - 1, 0), summit + 2)
    return float(np.average(CANDIDATES_BPM[around], weights=chances[around] + 1e-30))

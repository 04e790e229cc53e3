"""The heart rate and its confidence in any method's waveform, from a recursive Bayesian filter.

There is a state for a visible pulse at each rate, one for a pulse that was seen and is now hidden,
and one for no pulse at all. A pulse is hard to establish and then easier to follow.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edgevitals.signals import MAX_RATE_BPM, MIN_RATE_BPM, Floats, logistic
from edgevitals.vitals.evidence import CANDIDATES_BPM, Evidence

TOLERANCE_BPM = 5
MIN_CONFIDENCE = 0.7
# The odds of a pulse that a new face starts with. Far below the truth, so that noise alone almost
# never gives a rate.
FIRST_PRIOR = 0.02
# Chances in one second.
APPEARS = 1e-4
HIDES = 0.005
RETURNS = 0.05
IS_FORGOTTEN = 0.01
JUMPS = 0.003
DRIFT_SHARE = 0.028
# Successive windows overlap, so each brings only this many seconds' worth of fresh evidence.
FRESH_S = 3.5
# Given long enough, noise adds up faint evidence. So some recent window must have had this log
# likelihood ratio by itself.
CLEAR_RATIO = 4
CLEARNESS_KEPT = 0.99
# The peak is sought within this share of the tracked rate.
SEARCH_SHARE = 0.1

_APART_BPM = abs(CANDIDATES_BPM[:, None] - CANDIDATES_BPM)
_IS_CLOSE = _APART_BPM <= TOLERANCE_BPM
_STEPS = np.exp(-_APART_BPM / (DRIFT_SHARE * CANDIDATES_BPM))
_STEPS = (1 - JUMPS) * _STEPS / _STEPS.sum(axis=0) + JUMPS / len(_STEPS)


@dataclass(frozen=True)
class Estimate:
    rate_bpm: float
    confidence: float
    view_weights: Floats  # each view's share of the evidence


class RateTracker:
    def __init__(self) -> None:
        self._visible = np.zeros(len(CANDIDATES_BPM))
        self._hidden = 0.0
        self._clearest = 0.0
        self._updates = 0

    def update(self, evidence: Evidence, duration_s: float, is_first_window: bool) -> Estimate:
        """Take the next second's window.

        While the first window is still filling, each holds all of the one before, so the filter
        starts again from it.
        """
        if is_first_window or not self._updates:
            visible = np.full(len(CANDIDATES_BPM), FIRST_PRIOR / len(CANDIDATES_BPM))
            hidden, share = 0.0, 1.0
        else:
            visible, hidden = self._predict()
            share = FRESH_S / max(duration_s, 10)
        self._updates += 1
        top = max(share * float(evidence.log_ratios.max()), 0)
        unseen = math.exp(-top)
        weighted = visible * np.exp(share * evidence.log_ratios - top)
        total = weighted.sum() + (1 - visible.sum()) * unseen
        self._visible, self._hidden = weighted / total, hidden * unseen / total
        best = min(float(evidence.log_ratios.max()), 2 * CLEAR_RATIO)
        self._clearest = max(CLEARNESS_KEPT * self._clearest, best)
        return _read_off(logistic(2 * (self._clearest - CLEAR_RATIO)) * self._visible, evidence)

    def _predict(self) -> tuple[Floats, float]:
        seen = float(self._visible.sum())
        absent = max(1 - seen - self._hidden, 0)
        arriving = (APPEARS * absent + RETURNS * self._hidden) / len(self._visible)
        visible = (1 - HIDES) * (_STEPS @ self._visible) + arriving
        return visible, (1 - RETURNS - IS_FORGOTTEN) * self._hidden + HIDES * seen


def _is_searched(rate_bpm: float) -> NDArray[np.bool_]:
    return abs(CANDIDATES_BPM - rate_bpm) <= max(SEARCH_SHARE * rate_bpm, 7)


def weights_at(rate_bpm: float, prominence: Floats) -> Floats:
    """Each view's share of the evidence for a rate, from its power over the noise at every rate."""
    highest = prominence[CANDIDATES_BPM[_is_searched(rate_bpm)]].max(axis=0)
    weights: Floats = np.maximum(highest - 1, 0.1)
    return weights / float(weights.sum())


class Witness:
    """Other evidence, held against a rate that a network finds."""

    def __init__(self) -> None:
        self._clearest = 0.0

    def is_content(self, log_ratio: float) -> bool:
        """Whether ``lately`` will be within a thousandth of 1 whatever this window says."""
        return CLEARNESS_KEPT * self._clearest > log_ratio + 3.5

    def lately(self, rate_bpm: float, other: Evidence | None, log_ratio: float) -> float:
        """Near 1 if some recent window has spoken more strongly than this for the rate found."""
        own = min(log_ratio_at(rate_bpm, other), 2 * CLEAR_RATIO) if other else 0
        self._clearest = max(CLEARNESS_KEPT * self._clearest, own)
        return float(logistic(2 * (self._clearest - log_ratio)))

    def checked(self, estimate: Estimate, other: Evidence) -> Estimate:
        """It must speak for the rate now, for none much more, and clearly of late."""
        own = log_ratio_at(estimate.rate_bpm, other)
        share = logistic(2 * own - 1) * logistic(4 + own - other.log_ratios.max())
        share *= self.lately(estimate.rate_bpm, other, CLEAR_RATIO - 1)
        return replace(estimate, confidence=float(estimate.confidence * share))


def log_ratio_at(rate_bpm: float, evidence: Evidence) -> float:
    return float(evidence.log_ratios[abs(CANDIDATES_BPM - rate_bpm) <= 3].max())


def _read_off(belief: Floats, evidence: Evidence) -> Estimate:
    """The belief says where to look; the rate is this window's own peak there, with no lag."""
    mode = np.where(_IS_CLOSE[(_IS_CLOSE @ belief).argmax()], belief, 0).argmax()
    mode_bpm = CANDIDATES_BPM[mode]
    is_near = _is_searched(mode_bpm)
    prominence = (evidence.power / evidence.floor)[CANDIDATES_BPM]
    view_weights = weights_at(mode_bpm, evidence.power / evidence.floor)
    spectrum = (evidence.power / evidence.floor[mode_bpm]) @ view_weights

    heights = spectrum[CANDIDATES_BPM]
    peak = np.where(is_near, heights, 0).argmax()
    rate_bpm = summit_bpm(spectrum, CANDIDATES_BPM[peak])

    # A rate that wandered leaves several peaks, and noise decides between two of a height.
    is_rival = ~_IS_CLOSE[peak] & (_APART_BPM[peak] <= 0.2 * mode_bpm)
    rival = (prominence @ view_weights)[is_rival].max()
    lead = math.sqrt(prominence[peak] @ view_weights) - math.sqrt(rival)
    confidence = belief[is_near].sum() * logistic(1.5 + 2 * lead)
    # The belief outlives a pulse by some seconds, so this window must not speak against it.
    confidence *= logistic(3 + 3 * evidence.log_ratios[peak])
    if not MIN_RATE_BPM - 2 <= rate_bpm <= MAX_RATE_BPM + 2:
        confidence = 0
    return Estimate(
        float(np.clip(rate_bpm, MIN_RATE_BPM, MAX_RATE_BPM)), float(confidence), view_weights
    )


def summit_bpm(spectrum: Floats, near_bpm: int) -> float:
    rates_bpm = np.arange(near_bpm - 1, near_bpm + 2)
    # The spectrum was taken of differences and then tilted back, which drags a peak downwards.
    before, top, after = np.log(spectrum[rates_bpm] * rates_bpm**2)
    bend = before - 2 * top + after
    return float(near_bpm + (np.clip((before - after) / (2 * bend), -2, 2) if bend < 0 else 0))

"""The breathing rate and its confidence, from one window of every sign of it.

Each sign's spectrum says how much better a breath at each rate explains it than noise does. The
shoulders, the head and the pulse have noises of their own, so their evidence adds up.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from edgevitals.face.body import Movement
from edgevitals.signals import (
    BREATHING_SAMPLE_RATE_HZ,
    BREATHING_TOLERANCE_BPM,
    MAX_BREATHING_BPM,
    MIN_BREATHING_BPM,
    Floats,
    band_pass,
    log_mean_exp,
    logistic,
    standardised,
)
from edgevitals.vitals.rhythm import CANDIDATES_BPM, Rhythms, change_power, find_rhythms, sizes_of

# Far below the truth, so that fidgeting alone almost never gives a rate.
PRIOR_LOG_ODDS = -2.0
# The chance that a sign shows nothing of a breath that is there.
ABSENT, ABSENT_IN_PULSE = 0.3, 0.85
# Amplitudes in face widths. A head that moves more is nodding or swaying.
LEAST_WIDTHS, MOST_HEAD_WIDTHS = 2e-4, 0.025
LEAST_SWING = 0.003
# For the pulse's rate and its size. Light changes its size too, so that alone is never enough.
MOST_CARRIED_LOG_RATIOS = (math.inf, 5.0)
# Three slow breaths show little rhythm. But a fidget moves the head more than the shoulders, so
# shoulders that rise by this much, and by this share of the head's movement, are more evidence.
HEAVING_WIDTHS, HEAVING_SHARE, HEAVING_LOG_RATIO = 0.0025, 0.7, 3.0
# Without a pulse, only shoulders that move by this much, and unlike a picture's, show life.
LIVING_WIDTHS, LIVING_RATIO = 6e-4, 1.4
# The last breath or so must be this large beside the window's, or it is being held.
RECENT_S, RECENT_SHARE = 6.0, 0.52

# The share of its evidence that the weaker of the head and the shoulders adds.
SHARED = 0.3
_FINENESS = 5
# Each doubling of the rate is as likely as any other.
_LOG_PRIOR = -np.log(CANDIDATES_BPM) - log_mean_exp(-np.log(CANDIDATES_BPM))
_IS_CLOSE = abs(CANDIDATES_BPM[:, None] - CANDIDATES_BPM) <= BREATHING_TOLERANCE_BPM


@dataclass(frozen=True)
class Signs:
    """At ``BREATHING_SAMPLE_RATE_HZ``."""

    first_tick: int
    movement: Movement
    is_alive: bool  # a pulse has been seen
    carried: Floats | None = None  # (time, 2): the pulse's rate and size
    carried_top_bpm: float = 28  # the fastest breath that they can show
    learned: Floats | None = None  # a network's waveform, which alone then gives the rate


@dataclass(frozen=True)
class Breathing:
    rate_bpm: float
    confidence: float
    first_tick: int
    waveform: Floats  # at BREATHING_SAMPLE_RATE_HZ, with a spread of 1


def estimate_breathing(signs: Signs) -> Breathing:
    shoulders, head = _body_rhythms(signs.movement)
    kinds, log_ratios = _evidence(signs, shoulders, head)
    log_ratios = log_ratios + _LOG_PRIOR
    belief = np.exp(log_ratios - log_ratios.max())
    belief /= belief.sum()
    best = int(np.where(_IS_CLOSE[(_IS_CLOSE @ belief).argmax()], belief, 0).argmax())
    waveform = _blended(kinds, best)
    rate_bpm = _centre_bpm(waveform, float(CANDIDATES_BPM[best]))

    confidence = logistic(float(log_mean_exp(log_ratios)) + PRIOR_LOG_ODDS)
    confidence *= float(belief[abs(CANDIDATES_BPM - rate_bpm) <= BREATHING_TOLERANCE_BPM].sum())
    recent_share = _recent_share(waveform, rate_bpm)
    if signs.learned is not None:
        # A network's input is normalised, so a fidget after the last breath looks as large as one.
        recent_share = min(recent_share, _recent_share(_blended([shoulders, head], best), rate_bpm))
    confidence *= logistic(20 * (recent_share - RECENT_SHARE))
    is_in_range = MIN_BREATHING_BPM - 0.5 <= rate_bpm <= MAX_BREATHING_BPM + 0.5
    if not (is_in_range and (signs.is_alive or _move_apart(shoulders, signs.movement, best))):
        confidence = 0.0
    rate_bpm = float(np.clip(rate_bpm, MIN_BREATHING_BPM, MAX_BREATHING_BPM))
    return Breathing(rate_bpm, confidence, signs.first_tick, waveform)


def _body_rhythms(movement: Movement) -> tuple[Rhythms, Rhythms]:
    """The shoulders' and the head's, where they are of a size and a direction to be breaths."""
    both = np.column_stack([movement.head, movement.shoulders])
    head, shoulders = find_rhythms(both, LEAST_WIDTHS).split(1)
    sway = sizes_of(movement.sway[:, None])
    moved = np.hypot(head.sizes, sway)
    is_heaving = shoulders.sizes > np.maximum(HEAVING_WIDTHS, HEAVING_SHARE * moved)
    is_heaving &= (shoulders.sizes < MOST_HEAD_WIDTHS) & (shoulders.log_ratios > 0)
    shoulders = replace(shoulders, log_ratios=shoulders.log_ratios + HEAVING_LOG_RATIO * is_heaving)
    return (
        shoulders.only(moved < np.maximum(shoulders.sizes, MOST_HEAD_WIDTHS)),
        head.only((head.sizes < MOST_HEAD_WIDTHS) & (head.sizes > sway)),
    )


def _evidence(signs: Signs, shoulders: Rhythms, head: Rhythms) -> tuple[list[Rhythms], Floats]:
    if signs.learned is not None:
        learned = find_rhythms(signs.learned[:, None], 0)
        return [learned], learned.log_ratios[:, 0]
    kinds = [shoulders, head]
    # The whole body's swaying is in both, so the weaker adds little.
    weaker, stronger = np.sort([_any_view(shoulders), _any_view(head)], axis=0)
    log_ratios = stronger + SHARED * weaker
    if signs.carried is not None:
        carried = find_rhythms(signs.carried, LEAST_SWING, signs.carried_top_bpm).split(1)
        for kind, most in zip(carried, MOST_CARRIED_LOG_RATIOS, strict=True):
            kinds.append(replace(kind, log_ratios=np.minimum(kind.log_ratios, most)))
            log_ratios += _any_view(kinds[-1], ABSENT_IN_PULSE)
    return kinds, log_ratios


def _any_view(kind: Rhythms, absent: float = ABSENT) -> Floats:
    shows = log_mean_exp(kind.log_ratios.T) + math.log(1 - absent)
    either: Floats = np.logaddexp(shows, math.log(absent))
    return either


def _move_apart(shoulders: Rhythms, movement: Movement, best: int) -> bool:
    """Whether the shoulders move as those of a picture, held up to the camera, could not."""
    # On a sloping edge, a sideways move passes for a rise.
    rigid = math.hypot(
        sizes_of(movement.rigid)[best].max(), sizes_of(movement.sway[:, None])[best, 0]
    )
    least = max(LIVING_RATIO * rigid, LIVING_WIDTHS)
    return bool(((shoulders.sizes[best] > least) & (shoulders.log_ratios[best] > 2)).any())


def _blended(kinds: list[Rhythms], best: int) -> Floats:
    """The views together, each turned the same way up as the clearest."""
    traces = np.hstack([kind.traces for kind in kinds])
    clearness = np.logaddexp(np.concatenate([kind.log_ratios[best] for kind in kinds]), 0)
    waves = standardised(band_pass(traces - traces.mean(axis=0), 0.06, 1, BREATHING_SAMPLE_RATE_HZ))
    agreement = waves[:, clearness.argmax()] @ waves
    return standardised(waves @ (agreement * (clearness / clearness.max()) ** 2))


def _centre_bpm(waveform: Floats, near_bpm: float) -> float:
    """The centre of the peak, since uneven breaths split it."""
    heights = change_power(waveform[:, None], _FINENESS)[:, 0] ** 2
    rates_bpm = np.arange(len(heights)) / _FINENESS
    rate_bpm = near_bpm
    for _ in range(2):
        is_near = abs(rates_bpm - rate_bpm) <= max(2, 0.1 * near_bpm)
        rate_bpm = float(np.average(rates_bpm[is_near], weights=heights[is_near]))
    return rate_bpm


def _recent_share(waveform: Floats, rate_bpm: float) -> float:
    hz = rate_bpm / 60
    count = round(max(RECENT_S, 1 / hz) * BREATHING_SAMPLE_RATE_HZ)
    changes = np.diff(band_pass(waveform, 0.01, 2 * hz, BREATHING_SAMPLE_RATE_HZ))
    return float(changes[-count:].std() / (changes.std() + 1e-12))

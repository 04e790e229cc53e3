"""What a person could mend to get a reading."""

from typing import NamedTuple

import numpy as np

from edgevitals.face.traces import Window
from edgevitals.reading import Hint
from edgevitals.signals import (
    MAX_RATE_BPM,
    MIN_RATE_BPM,
    SAMPLE_RATE_HZ,
    band_pass,
    differences,
    median,
)
from edgevitals.vitals.interference import Interference
from edgevitals.vitals.spectrum import PEAK_BAND_HZ


class _Limits(NamedTuple):
    dark_level: float  # with white at 1. Dark skin in good light stays above it, in its red
    width_px: float
    speed_widths_per_s: float


_ALWAYS, _WHEN_SILENT = _Limits(0.12, 45, 0.2), _Limits(0.2, 64, 0.02)
CLIPPED_LEVEL = 0.96
UNSTEADY_LIGHT = 0.0025  # a share of the skin's level, as large as a strong pulse
LOW_FRAME_RATE_HZ = 9.5
_BAND = slice(MIN_RATE_BPM, MAX_RATE_BPM + 1)


def scene_hints(level: float) -> set[Hint]:
    """Why a frame of this mean brightness may show no face."""
    if level < _ALWAYS.dark_level / 2:
        return {"too_dark"}
    return {"overexposed"} if level > CLIPPED_LEVEL else set()


def face_hints(
    window: Window, width_px: float, interference: Interference | None, is_silent: bool
) -> set[Hint]:
    """A fault too mild to mention beside a rate is named once there is none."""
    limits = _WHEN_SILENT if is_silent else _ALWAYS
    # Over a fifth of a second, so that jitter and the heartbeat's rocking count for little.
    steps = np.diff(window.position_widths[:: SAMPLE_RATE_HZ // 5], axis=0)
    is_moving = len(steps) > 0 and 5 * np.hypot(*steps.T).mean() > limits.speed_widths_per_s
    is_flickering = False
    if interference:
        is_lamp, is_shake = interference.light[_BAND].any(), interference.motion[_BAND].any()
        is_moving |= is_shake
        # A shake slides the surroundings over the wall, which passes for a lamp.
        is_flickering = bool(is_lamp and not is_shake)
        if not is_flickering and (is_lamp or is_silent):
            is_flickering = _shared_light(window) > UNSTEADY_LIGHT
    # A mask is not the face's brightness.
    levels = window.skin_levels[window.skin_weights >= median(window.skin_weights)]
    holds: dict[Hint, object] = {
        "too_dark": median(levels.max(axis=1)) < limits.dark_level,
        "overexposed": median(window.skin_levels[:, 1]) > CLIPPED_LEVEL,
        "face_too_small": width_px < limits.width_px,
        "motion": is_moving,
        "flicker": is_flickering,
    }
    return {hint for hint, is_so in holds.items() if is_so}


def _shared_light(window: Window) -> float:
    """The spread of the skin's changes that its surroundings explain, and its motion does not."""
    if not window.surroundings.size:
        return 0
    around = median(differences(window.surroundings[..., 1]), axis=1)
    skin = differences(window.skin[..., 1]) @ window.skin_weights / window.skin_weights.sum()
    changes = np.column_stack([skin, around, differences(window.position_widths)])
    both, moves = np.hsplit(band_pass(np.cumsum(changes, axis=0), *PEAK_BAND_HZ), 2)
    skin, around = (both - moves @ np.linalg.lstsq(moves, both, rcond=None)[0]).T
    return float(min(np.mean(skin * around) / (around.std() + 1e-9), around.std()))

"""What a person could mend to get a reading."""

import numpy as np

from edgevitals.face.traces import Window
from edgevitals.reading import Hint
from edgevitals.signals import MAX_RATE_BPM, MIN_RATE_BPM, SAMPLE_RATE_HZ
from edgevitals.vitals.interference import Interference

# Levels have white at 1. Dark skin in good light stays above the first, in its red channel.
DARK_LEVEL = 0.12
CLIPPED_LEVEL = 0.96
SMALL_FACE_PX = 45
FAST_WIDTHS_PER_S = 0.2
LOW_FRAME_RATE_HZ = 9.5
_BAND = slice(MIN_RATE_BPM, MAX_RATE_BPM + 1)


def scene_hints(level: float) -> set[Hint]:
    """Why a frame of this mean brightness may show no face."""
    if level < DARK_LEVEL / 2:
        return {"too_dark"}
    return {"overexposed"} if level > CLIPPED_LEVEL else set()


def face_hints(window: Window, width_px: float, interference: Interference | None) -> set[Hint]:
    # Over a fifth of a second, so that jitter and the heartbeat's rocking count for little.
    steps = np.diff(window.position_widths[:: SAMPLE_RATE_HZ // 5], axis=0)
    is_restless = len(steps) > 0 and 5 * np.hypot(*steps.T).mean() > FAST_WIDTHS_PER_S
    holds: dict[Hint, object] = {
        "too_dark": np.median(window.skin_levels.max(axis=1)) < DARK_LEVEL,
        "overexposed": np.median(window.skin_levels[:, 1]) > CLIPPED_LEVEL,
        "face_too_small": width_px < SMALL_FACE_PX,
        "motion": is_restless or (interference and interference.motion[_BAND].any()),
        "flicker": interference and interference.light[_BAND].any(),
    }
    return {hint for hint, is_so in holds.items() if is_so}

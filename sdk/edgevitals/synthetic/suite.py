"""The test suite: good conditions with one thing changed at a time, at each skin tone."""

from collections.abc import Iterator
from typing import Any

import numpy as np

SEED = 0
_COMMON = {"duration_s": 30.5, "width_px": 384, "height_px": 288, "face_px": 130}
_FULL_SIZE = {"width_px": 640, "height_px": 480, "face_px": 150}
# A tuple has a value for each skin tone. New conditions go last, so that no clip's number changes.
CONDITIONS: dict[str, dict[str, Any]] = {
    "plain": {},
    "slow": {"heart_rate_bpm": (50, 42, 46, 52, 44, 48)},
    "fast": {"heart_rate_bpm": (190, 130, 160, 145, 175, 135)},
    "turning": {"motion": "turning"},
    "nodding": {"motion": "nodding"},
    "talking": {"motion": "talking"},
    "drifting_light": {"light": "drifting"},
    "flickering_light": {"light": "flickering"},
    "passing_light": {"light": "passing", "background": "moving"},
    "exposure_steps": {"light": "exposure_steps"},
    "dim": {"brightness": 0.4, "noise_levels": 4},
    "mask": {"mask": ("plain", "patterned") * 3},
    "grey": {"spectrum": "grey"},
    "infrared": {"spectrum": "infrared"},
    "lost_frames": {"lost_share": 0.3},
    "mjpeg": {"codec": "mjpeg", "quantiser": 4},
    "h264_1000k": {**_FULL_SIZE, "bitrate_kbps": 1000},
    "h264_80k": {**_FULL_SIZE, "bitrate_kbps": 80},
    "photograph": {"motion": "photograph", "quantiser": (14, 18, 23, 28, 18, 23)},
    "photograph_shaken": {"motion": "shaken", "quantiser": (23, 28, 14, 18, 23, 18)},
    "photograph_flickering": {"motion": "photograph", "light": "flickering", "quantiser": 18},
}


def suite_clips() -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each clip's name, condition and settings. Its number is its place in this order."""
    rng = np.random.default_rng(SEED)
    for condition, changes in CONDITIONS.items():
        for tone in range(1, 7):
            rate_bpm, breaths_bpm = rng.uniform([55, 8], [115, 24]).round(1).tolist()
            settings: dict[str, Any] = {**_COMMON, "skin_tone": tone}
            if not condition.startswith("photograph"):
                settings |= {"heart_rate_bpm": rate_bpm, "breathing_rate_bpm": breaths_bpm}
            settings |= {k: v[tone - 1] if isinstance(v, tuple) else v for k, v in changes.items()}
            yield f"{condition}_tone{tone}", condition, settings

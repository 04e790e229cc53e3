"""A cloth mask placed by landmarks, with the face-mask paper's wide, medium coverage."""

import numpy as np

from edgevitals.synthetic.fields import Pixels, as_pixels, blotches, blurred, polygon, ramp
from edgevitals.synthetic.portrait import FACE_PX, JAW, ORIGIN, SIDE, Portrait

_TOP_EDGE = [447, 346, 197, 117, 227]
_PLAIN_BGR = [(18, 18, 18), (225, 200, 150), (232, 232, 228)]  # the paper's black; surgical; white


def draw_mask(portrait: Portrait, kind: str, rng: np.random.Generator) -> tuple[Pixels, Pixels]:
    """Its colours, and how much of each pixel it covers. It moves with the face from then on."""
    outline = ORIGIN + FACE_PX * 1.03 * portrait.points[JAW + _TOP_EDGE]
    cover = blurred(polygon((SIDE, SIDE), outline), 0.8)
    if kind == "plain":
        cloth = np.full((SIDE, SIDE, 3), _PLAIN_BGR[rng.integers(len(_PLAIN_BGR))], np.float32)
    else:
        first, second = rng.uniform(20, 235, (2, 3))
        cloth = as_pixels(first + (second - first) * _pattern(rng)[..., None])
    curved = 0.6 + 0.4 * blurred(cover, 0.12 * FACE_PX)
    return as_pixels(cloth * curved[..., None]), cover


def _pattern(rng: np.random.Generator) -> Pixels:
    """Stripes, checks, dots or blotches, at any size, angle and offset."""
    period_px = rng.uniform(0.06, 0.25) * FACE_PX
    plane = np.arange(SIDE) + 1j * np.arange(SIDE)[:, None] + rng.uniform(0, SIDE)
    phase = 2 * np.pi * plane * np.exp(1j * rng.uniform(0, np.pi)) / period_px
    across, along = np.sin(phase.real), np.sin(phase.imag)
    patterns = (
        across,
        across * along,
        across + along - 1,
        blotches(rng, plane.shape, period_px / 2),
    )
    return ramp(patterns[rng.integers(len(patterns))], -0.15, 0.15)

"""A face made of shaded ellipses, so that the demo and the tests need no photograph."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.float32]
Colour = tuple[float, float, float]

SKIN_BGR = (128, 158, 205)
_HAIR, _WALL, _SHIRT = (38, 48, 66), (176, 168, 150), (120, 84, 52)


@dataclass(frozen=True)
class Drawing:
    pixels: Pixels  # (height, width, BGR), with white at 255
    skin: Pixels  # (height, width): how much of each pixel is skin, from 0 to 1


def draw_face(
    size: tuple[int, int] = (320, 240), face_px: float = 110, skin_bgr: Colour = SKIN_BGR
) -> Drawing:
    """A head and shoulders in the middle of a picture of this width and height."""
    width, height = size
    # In face widths from the middle of the face.
    x = (np.arange(width, dtype=np.float32) - width / 2) / face_px
    y = (np.arange(height, dtype=np.float32)[:, None] - height / 2) / face_px
    pixels = np.empty((height, width, 3), np.float32)
    pixels[:] = (1 - 0.05 * np.tanh(x + y))[..., None] * _WALL
    skin = np.zeros((height, width), np.float32)

    def paint(
        centre: tuple[float, float],
        radii: tuple[float, float],
        colour: Colour | float,
        softness: float = 0.012,
        shading: float = 0.0,
    ) -> None:
        """A number for a colour is skin of that brightness."""
        distance = np.hypot((x - centre[0]) / radii[0], (y - centre[1]) / radii[1])
        cover = np.clip(0.5 + (1 - distance) * min(radii) / max(softness, 1 / face_px), 0, 1)
        bgr = np.array(colour) if isinstance(colour, tuple) else colour * np.array(skin_bgr)
        shaded = (1 - shading * np.minimum(distance, 1) ** 3)[..., None] * bgr
        pixels[:] += cover[..., None] * (shaded - pixels)
        skin[:] += cover * (float(not isinstance(colour, tuple)) - skin)

    paint((0, 1.55), (1.25, 0.75), _SHIRT, shading=0.3)
    paint((0, 0.66), (0.25, 0.36), 0.8, shading=0.2)
    paint((0, -0.25), (0.57, 0.6), _HAIR, shading=0.3)
    for side in (-1, 1):
        paint((0.5 * side, 0.02), (0.07, 0.14), 0.85, shading=0.2)
    paint((0, 0.02), (0.5, 0.67), 1.0, shading=0.25)
    for side in (-1, 1):
        paint((0.2 * side, -0.08), (0.14, 0.08), 0.8, softness=0.1)
        paint((0.22 * side, -0.215), (0.115, 0.022), _HAIR, softness=0.02)
        paint((0.2 * side, -0.078), (0.1, 0.045), _HAIR)
        paint((0.2 * side, -0.068), (0.09, 0.038), (222, 224, 228))
        paint((0.2 * side, -0.072), (0.042, 0.042), (40, 58, 84))
        paint((0.2 * side, -0.072), (0.018, 0.018), (14, 14, 14))
    paint((0, 0.17), (0.12, 0.07), 0.78, softness=0.06)
    paint((0, 0.07), (0.05, 0.13), 1.06, softness=0.06)
    for side in (-1, 1):
        paint((0.055 * side, 0.2), (0.028, 0.016), 0.4, softness=0.02)
    red, green, blue = skin_bgr[::-1]
    paint((0, 0.385), (0.17, 0.055), (0.75 * blue, 0.62 * green, 0.82 * red), softness=0.02)
    paint((0, 0.378), (0.165, 0.008), (0.35 * blue, 0.3 * green, 0.45 * red))
    return Drawing(pixels, skin)

"""Other lamps and cameras than those that a clip was made with."""

import numpy as np

from edgevitals.methods.learned.crops import Crop


def relit(crops: Crop, rng: np.random.Generator) -> Crop:
    """For the appearance alone: a normalised difference hardly depends on the light.

    Without it, attention learns one white balance's skin, and misses a face before a bright wall.
    """
    axis = np.linspace(-1, 1, crops.shape[-1])
    x, y = axis, axis[:, None]
    middle = np.exp(-(((x / 0.7) ** 2 + (y / 0.85) ** 2) ** 2))
    slope_x, slope_y, backlight = rng.normal([0, 0, -0.3], [0.35, 0.2, 0.45])
    grey = crops.mean(axis=1, keepdims=True)
    coloured = np.maximum(grey + rng.uniform(0.3, 1.3) * (crops - grey), 0)
    tint = rng.normal(0, [0.1, 0.04, 0.1])[:, None, None] * (np.ptp(crops[0], axis=0).max() > 0.01)
    light = np.exp(slope_x * x + slope_y * y + backlight * middle + tint)
    lit: Crop = (coloured * light.astype(np.float32)) ** rng.uniform(0.7, 1.4)
    return lit

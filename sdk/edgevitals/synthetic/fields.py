"""Smooth random functions of time and of place."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edgevitals.signals import Floats

Pixels = NDArray[np.float32]


def wander(
    rng: np.random.Generator, count: int, rate_hz: float, knee_hz: float, slope: float = 1.0
) -> Floats:
    """Noise with a spread of about 1, whose amplitude falls as frequency^-slope past the knee."""
    # Longer than needed, so that it does not wrap round and has its slow part.
    length = 2 * count + round(2 * rate_hz / knee_hz)
    gain = (1 + (np.fft.rfftfreq(length, 1 / rate_hz) / knee_hz) ** 2) ** (-slope / 2)
    spectrum = np.fft.rfft(rng.standard_normal(length)) * gain / np.sqrt(np.mean(gain**2))
    return np.fft.irfft(spectrum, length)[:count]


def blotches(rng: np.random.Generator, shape: tuple[int, ...], size_px: float) -> Pixels:
    """A picture with a spread of about 1, whose features are about this large."""
    height, width = shape[:2]
    coarse = rng.standard_normal((int(height / size_px) + 2, int(width / size_px) + 2), np.float32)
    return as_pixels(cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC))


def blurred(picture: NDArray[Any], sigma_px: float) -> Pixels:
    pixels = as_pixels(picture)
    if sigma_px < 0.05:
        return pixels
    return as_pixels(cv2.GaussianBlur(pixels, (0, 0), sigma_px)).reshape(pixels.shape)


def polygon(shape: tuple[int, ...], points: NDArray[np.complex128]) -> Pixels:
    """1 inside the outline and 0 outside, with a smooth edge."""
    canvas = np.zeros(shape[:2], np.uint8)
    corners = np.rint(16 * (np.column_stack([points.real, points.imag]) - 0.5)).astype(np.int32)
    cv2.fillPoly(canvas, [corners], (255,), cv2.LINE_AA, 4)
    return as_pixels(canvas) / np.float32(255)


def ramp(values: Any, start: float, end: float) -> Pixels:
    """Goes smoothly from 0 at ``start`` to 1 at ``end``."""
    share = np.clip((values - start) / (end - start), 0, 1)
    return as_pixels(share * share * (3 - 2 * share))


def as_pixels(values: Any) -> Pixels:
    return np.asarray(values, np.float32)

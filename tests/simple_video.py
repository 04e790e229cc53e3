"""The simplest video with a pulse. It shares no model with edgevitals.synthetic."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import cv2
import numpy as np
from numpy.typing import NDArray

from edgevitals.synthetic.drawn_face import Drawing, draw_face

# How strongly blood absorbs each colour, relative to green (de Haan and van Leest, 2014).
PULSE_BGR = np.array([0.69, 1.0, 0.43], np.float32)


def gentle_sway(time_s: float) -> tuple[float, float]:
    return 2.0 * math.sin(0.7 * time_s), 1.2 * math.sin(1.1 * time_s)


@dataclass
class SimpleVideo:
    """Everything that varies is a function of time in seconds."""

    rate_bpm: Callable[[float], float]
    duration_s: float = 20.0
    fps: float = 30.0
    portrait: Drawing = field(default_factory=draw_face)
    pulse_depth: float = 0.003  # of green; a real face's is 0.001 to 0.005
    harmonic: float = 0.3
    shift_px: Callable[[float], tuple[float, float]] = gentle_sway
    light: Callable[[float], float] = lambda _: 1.0
    noise: float = 2.0  # in levels of 255
    seed: int = 0

    def arrays(self) -> Iterator[tuple[NDArray[np.uint8], float]]:
        """Each BGR frame, with its time."""
        rng = np.random.default_rng(self.seed)
        height, width = self.portrait.skin.shape
        blood = self.portrait.pixels * self.portrait.skin[..., None] * PULSE_BGR
        # Each frame takes a different part of one field of noise, which is far cheaper than new.
        grain = self.noise * rng.standard_normal((2 * height, 2 * width, 3), np.float32)
        phase_rad = 0.0
        for index in range(round(self.duration_s * self.fps)):
            time_s = index / self.fps
            beat = math.sin(phase_rad) + self.harmonic * math.sin(2 * phase_rad - 0.8)
            phase_rad += 2 * math.pi * self.rate_bpm(time_s) / 60 / self.fps
            light = self.light(time_s)
            lit = cv2.addWeighted(
                self.portrait.pixels, light, blood, -light * self.pulse_depth * beat, 0
            )
            matrix = np.column_stack([np.eye(2), self.shift_px(time_s)])
            moved = cv2.warpAffine(lit, matrix, (width, height), borderMode=cv2.BORDER_REPLICATE)
            top, left = rng.integers(height), rng.integers(width)
            noisy = moved + grain[top : top + height, left : left + width]
            yield np.rint(noisy).clip(0, 255).astype(np.uint8), time_s

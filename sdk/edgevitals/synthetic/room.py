"""The room behind the person, and the light on both."""

import numpy as np

from edgevitals.synthetic.appearance import LUMA_BGR
from edgevitals.synthetic.fields import Pixels, as_pixels, blotches, blurred, ramp, wander
from edgevitals.synthetic.scene import Scene

_STREET_LAMP_BGR = np.array([0.45, 0.8, 1.0])


class Background:
    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        height, width = scene.height_px, scene.width_px
        wall = np.empty((height, width, 3), np.float32)
        wall[:] = rng.uniform(70, 190) * rng.uniform(0.85, 1.15, 3)
        for _ in range(0 if scene.background == "plain" else 25):
            left, top, across, down = (
                rng.random(4) * [width, height, width / 4, height / 3]
            ).astype(int)
            wall[top : top + down, left : left + across] = rng.uniform(25, 200) * rng.uniform(
                0.75, 1.25, 3
            )
        wall *= 1 + 0.08 * blotches(rng, wall.shape, width / 3)[..., None]
        if scene.spectrum != "colour":
            # An infrared camera brings its own lamp, which hardly reaches the wall.
            wall = (wall @ LUMA_BGR)[..., None] * np.float32(
                0.3 if scene.spectrum == "infrared" else 1
            )
        self._wall = blurred(wall, scene.blur_px + 0.006 * scene.face_px)
        self._speed_px_per_s = rng.uniform(0.1, 0.8) * width * (scene.background == "moving")

    def at(self, time_s: float) -> Pixels:
        shift_px = round(self._speed_px_per_s * time_s)
        return np.roll(self._wall, shift_px, axis=1) if shift_px else self._wall


class Light:
    """The intensity I(t), with the camera's exposure and white balance."""

    def __init__(self, scene: Scene, rng: np.random.Generator, count: int) -> None:
        time_s, scale = np.arange(count) / scene.fps, scene.light_scale

        def noise(knee_hz: float, slope: float, columns: int = 1) -> Pixels:
            return as_pixels(
                [wander(rng, count, scene.fps, knee_hz, slope) for _ in range(columns)]
            ).T

        # No lamp or sensor is quite steady.
        logs = scale * (0.006 * noise(0.2, 2) + 0.0018 * noise(0.2, 1.7, 3))
        logs += rng.normal(0, 0.03, 3)
        if scene.light == "drifting":
            logs += scale * (0.08 * noise(0.06, 2) + 0.01 * noise(0.04, 2, 3))
        elif scene.light == "flickering":
            wave = np.sin(2 * np.pi * (scene.rhythm_bpm / 60 * time_s + rng.random()))
            logs += 0.015 * scale * wave[:, None] * rng.uniform(0.8, 1.2, 3)
        elif scene.light == "exposure_steps":
            starts_s = np.cumsum(rng.uniform(3, 9, int(time_s[-1] / 3) + 1))
            levels = rng.normal(0, 0.1, (len(starts_s) + 1, 1)) + rng.normal(
                0, 0.015, (len(starts_s) + 1, 3)
            )
            logs += scale * levels[np.searchsorted(starts_s, time_s)]
        self._gains = as_pixels(scene.brightness * np.exp(logs))
        self._lamp = 0.3 * scale * _STREET_LAMP_BGR * (0.3 if scene.spectrum == "infrared" else 1)
        if scene.spectrum != "colour":
            self._gains, self._lamp = (
                self._gains @ LUMA_BGR[:, None],
                self._lamp @ LUMA_BGR[:, None],
            )

        # Street lamps cross the picture at uneven intervals.
        self._laps = (
            np.cumsum(rng.uniform(0.2, 0.6) * np.exp(0.4 * noise(0.1, 2)[:, 0])) / scene.fps
        )
        self._is_passing = scene.light == "passing"
        self._columns = np.arange(scene.width_px)[:, None] / scene.width_px

    def fall_on(self, picture: Pixels, index: int) -> None:
        gains = np.tile(self._gains[index], (len(self._columns), 1))
        if self._is_passing:
            wave = np.sin(2 * np.pi * (self._laps[index] - 0.3 * self._columns))
            gains *= 1 + self._lamp * (ramp(wave, 0.2, 1) - 0.25)
        # As whole rows, since NumPy is slow along an axis of three.
        rows = picture.reshape(len(picture), -1)
        rows *= gains.ravel()

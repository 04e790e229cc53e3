"""How the head, the face and the shoulders move, and the warp that shows it."""

from collections import defaultdict
from typing import Any

import cv2
import numpy as np

from edgevitals.face.networks import Points
from edgevitals.signals import Floats
from edgevitals.synthetic.fields import Pixels, as_pixels, ramp, wander
from edgevitals.synthetic.scene import Scene

# A value for each frame, by name. Lengths are in face widths and angles in radians.
Tracks = defaultdict[str, Floats]
MOVES = ("x", "y", "roll", "yaw", "pitch", "shoulders", "mouth")


def make_tracks(
    scene: Scene, rng: np.random.Generator, time_s: Floats, ppg: Floats, resp: Floats
) -> Tracks:
    count, scale = len(time_s), scene.motion_scale
    tracks: Tracks = defaultdict(lambda: np.zeros(count))

    def noise(knee_hz: float, slope: float) -> Floats:
        return wander(rng, count, scene.fps, knee_hz, slope)

    def rhythm(unsteadiness: float) -> Floats:
        hz = scene.rhythm_bpm / 60 * (1 + unsteadiness * noise(0.1, 2))
        return 2 * np.pi * (np.cumsum(hz) / scene.fps + rng.random())

    if scene.motion == "shaken":
        phase_rad = rhythm(0.02)
        for name, size in (("x", 0.025), ("y", 0.018), ("roll", 0.01)):
            tracks[name] = scale * size * (np.sin(phase_rad + rng.uniform(0, 7)) + noise(0.2, 2))
    if scene.is_photograph:
        return tracks

    # Nobody sits quite still, and fidgets come in bursts.
    unrest = np.exp(0.5 * noise(0.15, 2))
    for name, size in (
        ("x", 0.008),
        ("y", 0.003),
        ("roll", 0.005),
        ("yaw", 0.009),
        ("pitch", 0.009),
    ):
        tracks[name] = scale * size * (noise(0.05, 2) + 0.25 * unrest * noise(0.3, 1.7))
    for name in ("twitch_a", "twitch_b"):
        tracks[name] = scale**1.5 * 0.007 * unrest * noise(0.2, 1.9)
    tracks["blink"] = _blinks(rng, time_s)
    tracks["shoulders"] = -rng.uniform(0.003, 0.01) * resp
    # Each breath lifts the head, and each beat rocks it.
    tracks["y"] -= rng.uniform(0.0005, 0.003) * resp + rng.uniform(0, 4e-4) * ppg
    tracks["pitch"] -= rng.uniform(0, 0.003) * resp

    if scene.motion == "turning":
        tracks["yaw"] += 0.5 * np.tanh(0.5 * scale * noise(0.25, 3))
        tracks["pitch"] += 0.3 * np.tanh(0.2 * scale * noise(0.25, 3))
        tracks["roll"] += 0.03 * scale * noise(0.2, 3)
        tracks["x"] += 0.05 * scale * noise(0.15, 3)
    elif scene.motion == "nodding":
        tracks["pitch"] += 0.06 * scale * np.sin(rhythm(0.04)) * np.exp(0.25 * noise(0.2, 2))
    elif scene.motion == "talking":
        is_speaking = ramp(noise(0.3, 3), -0.9, -0.4)
        tracks["mouth"] = is_speaking * ramp(noise(3.5, 4), -0.5, 1.5).astype(float)
        for name, size in (
            ("yaw", 0.02),
            ("pitch", 0.025),
            ("twitch_a", 0.003),
            ("twitch_b", 0.006),
        ):
            tracks[name] += scale * size * is_speaking * noise(0.8, 2.5)
    return tracks


def _blinks(rng: np.random.Generator, time_s: Floats) -> Floats:
    starts_s = np.cumsum(rng.gamma(2, rng.uniform(1.2, 2.5), int(time_s[-1]) + 2) + 0.4) - 2
    since_s = time_s - np.r_[-9, starts_s][np.searchsorted(starts_s, time_s)]
    shut: Floats = np.interp(since_s, [0, 0.08, 0.13, 0.3], [0, 1, 1, 0])
    return shut


class Warp:
    """Says where in the person's picture each pixel of a frame comes from."""

    def __init__(self, scene: Scene, points: Points, origin: complex, centre: complex) -> None:
        """The nose is at ``origin`` in the picture, and at ``centre`` in the frame."""
        # The motion is smooth, so it is worked out on a coarse grid and enlarged.
        self._step = step = max(round(scene.face_px / 28), 2)
        columns, rows = (-(-side // step) + 2 for side in (scene.width_px, scene.height_px))
        self._size = (columns * step, rows * step)
        self._inside = np.s_[step : step + scene.height_px, step : step + scene.width_px]
        self._cells = as_pixels(np.dstack(np.meshgrid(np.arange(columns), np.arange(rows))))
        offset = origin - centre - (0.5 + 0.5j) * (step + 1)
        self._rest = self._cells * step + as_pixels([offset.real, offset.imag])

        x, y = np.moveaxis((self._rest + 0.5 - [origin.real, origin.imag]) / scene.face_px, 2, 0)
        head = ramp(y, 1.1, 0.6)
        # How far in front of the neck each point is.
        depth = head * (0.12 + 0.4 * np.exp(-((x / 0.5) ** 2) - (y / 0.75) ** 2))
        depth += 0.08 * np.exp(-((x / 0.1) ** 2) - ((y - points[4].imag) / 0.14) ** 2)
        rolled = 1 if scene.is_photograph else head
        lips = points[13].imag
        jaw = ramp(y, lips - 0.03, lips + 0.03) * np.exp(-((x / 0.3) ** 2)) * head
        zero = np.zeros_like(x)
        moves = {
            "x": (zero + 1, zero),
            "y": (zero, zero + 1),
            "roll": (rolled * (0.8 - y), rolled * x),
            "yaw": (depth, zero),
            "pitch": (zero, depth),
            "shoulders": (zero, 1 - head),
            "mouth": (zero, 0.045 * jaw),
        }
        in_cells = np.array([np.dstack(moves[name]) for name in MOVES]) * scene.face_px / step
        self._moves = as_pixels(in_cells).reshape(len(MOVES), -1)

    def sources(self, amounts: Pixels) -> Pixels:
        """(height, width, x and y), for these amounts of ``MOVES``."""
        forward = (amounts @ self._moves).reshape(self._cells.shape)
        back: Any = forward
        for _ in range(2):  # the move that matters is the one where the pixel came from
            back = cv2.remap(
                forward, self._cells - back, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
            )
        return as_pixels(cv2.resize(self._rest - self._step * back, self._size)[self._inside])

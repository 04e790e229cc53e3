"""The frames of a clip, as the sensor gives them."""

from collections.abc import Iterator

import cv2
import numpy as np

from edgevitals.sources.arrays import Stamped
from edgevitals.synthetic.appearance import CHANGES, make_appearance
from edgevitals.synthetic.fields import Pixels, as_pixels, blurred, wander
from edgevitals.synthetic.motion import MOVES, Warp, make_tracks
from edgevitals.synthetic.physiology import Truth
from edgevitals.synthetic.portrait import Portrait
from edgevitals.synthetic.room import Background, Light
from edgevitals.synthetic.scene import Scene

# Read noise equals the shot noise at this level.
_DARK_LEVEL = 12


def render(scene: Scene, portrait: Portrait, truth: Truth, seed: int) -> Iterator[Stamped]:
    # A stream for each part, so that changing one setting leaves the others' draws alone.
    looks, moves, room, lamp, sensor, losses = (np.random.default_rng([seed, i]) for i in range(6))
    count = round(scene.duration_s * scene.fps)
    time_s = np.arange(count) / scene.fps
    ppg, resp = (np.interp(time_s, truth.time_s, wave) for wave in (truth.ppg, truth.resp))
    tracks = make_tracks(scene, moves, time_s, ppg, resp)
    if scene.heart_rate_bpm:
        # Blood also pools and drains slowly, with the breath and with vessel tone.
        slow = 0.4 * resp + 1.2 * wander(moves, count, scene.fps, 0.06, 1.5)
        tracks["blood"] = scene.pulse_depth / np.sqrt(2) * (ppg + slow)
    changes = as_pixels([tracks[name] for name in CHANGES]).T.copy()
    amounts = as_pixels([tracks[name] for name in MOVES]).T.copy()

    person = make_appearance(portrait, scene, looks)
    room_px = np.maximum(np.subtract((scene.width_px, scene.height_px), 2.2 * scene.face_px), 0)
    x, y = room_px * room.uniform(-0.2, 0.2, 2) + (scene.width_px / 2, scene.height_px / 2)
    warp = Warp(scene, portrait.points, person.origin, complex(x, y - 0.12 * scene.face_px))
    background, light = Background(scene, room), Light(scene, lamp, count)
    is_lost = (losses.random(count) < scene.lost_share) & (time_s > 0) & (time_s < time_s[-1])

    texture, still_head = person.still.copy(), person.still[person.head]
    basis = person.changes.reshape(len(CHANGES), -1)
    channels = texture.shape[2] - 1
    noise = _Grain(scene, sensor, channels)
    for index in np.flatnonzero(~is_lost).tolist():
        np.add(
            still_head, (changes[index] @ basis).reshape(still_head.shape), out=texture[person.head]
        )
        moved = cv2.remap(
            texture,
            warp.sources(amounts[index]),
            None,
            cv2.INTER_LINEAR,
            borderMode=cv2.BORDER_REPLICATE,
        )
        *colours, cover = cv2.split(moved)
        picture = as_pixels(cv2.merge([1 - cover] * channels)).reshape(*cover.shape, channels)
        picture *= background.at(time_s[index])
        picture += as_pixels(cv2.merge(colours)).reshape(picture.shape)
        light.fall_on(picture, index)
        np.maximum(picture, 0, out=picture)
        picture += np.sqrt(picture + _DARK_LEVEL) * noise.take()
        picture = picture.clip(0, 255, out=picture)[..., 0 if channels == 1 else slice(None)]
        if scene.bits == 16:
            yield np.rint(257 * picture).astype(np.uint16), float(time_s[index])
        else:
            yield cv2.convertScaleAbs(picture), float(time_s[index])


class _Grain:
    """Each frame takes a different part of one field of noise, which is far cheaper than new."""

    def __init__(self, scene: Scene, rng: np.random.Generator, channels: int) -> None:
        self._rng = rng
        self._height, self._width = scene.height_px, scene.width_px
        shape = (self._height + 400, self._width + 400, channels)
        # Demosaicing spreads noise over neighbouring pixels and colours.
        field = rng.standard_normal(shape, np.float32) + rng.standard_normal(
            (*shape[:2], 1), np.float32
        )
        field = blurred(field, 0.6)
        # A camera's denoising leaves coarse blotches of colour.
        coarse = blurred(rng.standard_normal(shape, np.float32), 2)
        field += coarse * (0.25 * field.std() / coarse.std())
        self._field = field * np.float32(
            scene.noise_levels / np.sqrt(128 + _DARK_LEVEL) / field.std()
        )

    def take(self) -> Pixels:
        top, left = self._rng.integers(400, size=2)
        return self._field[top : top + self._height, left : left + self._width]

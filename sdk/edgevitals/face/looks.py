"""What a face has looked like lately, to tell it from one that passes it or takes its place.

This is no recognition: it holds for a few seconds, in one light and nearly one pose.
"""

from collections import deque
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from edgevitals.backends.device import Picture
from edgevitals.face.flow import ANCHORS
from edgevitals.face.networks import Mesh, Square, roll_of

Thumbnail = NDArray[np.float32]

# Correlations that under 1 in 100 pairs of different people reach, whole and in their best half.
SAME_WHOLE, SAME_HALF = 0.76, 0.86
# A face that is this much less like itself than it usually is, in every half, is another.
STRANGE_DROP = 0.33
CHANGE_DROP = 0.12
INTERVAL_S, STALE_S, CHANGE_S = 0.7, 3.0, 8.0
# Two meshes' depths differ by more than this once the head has turned by about 12 degrees.
SAME_POSE_WIDTHS = 0.045
MARGIN = 2
_SIDE = 32
_LOW, _HIGH = slice(0, _SIDE // 2), slice(_SIDE // 2, _SIDE)
_ALL = slice(0, _SIDE)
_HALVES = ((_ALL, _LOW), (_ALL, _HIGH), (_LOW, _ALL), (_HIGH, _ALL))


def thumbnail(image: Picture, mesh: Mesh, margin: int = MARGIN) -> Thumbnail:
    """The face's detail, without the broad shading that all faces share."""
    side = _SIDE + 2 * margin
    centre = complex(mesh.points[ANCHORS].mean())
    square = Square(centre, mesh.width_px * side / _SIDE, roll_of(mesh.points))
    luma = image.device.fetch(square.crop(image, side, 1)[0])
    detail = cv2.GaussianBlur(luma, (0, 0), 0.6) - cv2.GaussianBlur(luma, (0, 0), 2)
    return np.asarray(detail / max(float(luma.mean()), 1e-4), np.float32)


def correlation(wider: Thumbnail, narrower: Thumbnail) -> float:
    """From -1 to 1, at the best alignment, since two meshes disagree by a pixel or two."""
    return float(cv2.matchTemplate(wider, narrower, cv2.TM_CCOEFF_NORMED).max())


class Look(NamedTuple):
    time_s: float
    mesh: Mesh
    pixels: Thumbnail

    def likeness(self, earlier: "Look", rows: slice = _ALL, columns: slice = _ALL) -> float:
        wider = tuple(slice(each.start, each.stop + 2 * MARGIN) for each in (rows, columns))
        inner = earlier.pixels[MARGIN:-MARGIN, MARGIN:-MARGIN]
        return correlation(self.pixels[wider], inner[rows, columns])

    def best_half(self, earlier: "Look") -> float:
        """A hand or another head may be over the rest."""
        return max(self.likeness(earlier, *half) for half in _HALVES)

    def is_posed_as(self, other: "Look") -> bool:
        if self.mesh.depths_px is None or other.mesh.depths_px is None:
            return False
        own = self.mesh.depths_px / self.mesh.width_px
        return bool((own - other.mesh.depths_px / other.mesh.width_px).std() < SAME_POSE_WIDTHS)


def look_at(image: Picture, time_s: float, mesh: Mesh) -> Look:
    return Look(time_s, mesh, thumbnail(image, mesh))


class Looks:
    def __init__(self, first: Look) -> None:
        self.latest = first
        # The last look before the face stopped being like itself, while that is recent.
        self.before_change: Look | None = None
        self._kept = deque([first], maxlen=3)
        self._usual = SAME_WHOLE  # until the noise is known

    def admit(self, look: Look, is_crowded: bool) -> bool:
        """False if this is surely another face. A head that has turned cannot be judged."""
        likeness, bar = look.likeness(self.latest), self._usual - STRANGE_DROP
        is_posed, is_alike = look.is_posed_as(self.latest), likeness >= bar
        if is_posed and not is_alike and all(look.best_half(each) < bar for each in self._kept):
            return False
        if self.before_change and look.time_s - self.before_change.time_s > CHANGE_S:
            self.before_change = None
        if likeness < self._usual - CHANGE_DROP:
            self.before_change = self.before_change or self.latest
        # One that may be partly covered is kept only if there has long been no better.
        wait_s = INTERVAL_S if is_alike and not is_crowded else STALE_S
        if look.time_s - self.latest.time_s >= wait_s:
            self._usual += 0.5 * is_posed * (likeness - self._usual)
            self._kept.append(look)
            self.latest = look
        return True

    def likeness(self, look: Look) -> float:
        return max(look.likeness(each) for each in self._kept)

    def is_same(self, look: Look) -> bool:
        """Whether this is surely the same face."""
        return any(
            look.likeness(each) >= SAME_WHOLE or look.best_half(each) >= SAME_HALF
            for each in self._kept
        )

    def expected(self, time_s: float) -> complex:
        """Where the face is if it has kept its course."""
        first, last = self._kept[max(len(self._kept) - 2, 0)], self.latest
        velocity = (last.mesh.centre - first.mesh.centre) / max(last.time_s - first.time_s, 0.1)
        return last.mesh.centre + velocity * (time_s - last.time_s)

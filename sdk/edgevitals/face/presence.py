"""Whether someone whose face is out of sight, such as by a turn of the head, is still there."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from edgevitals.backends.device import Picture
from edgevitals.face.networks import FaceNetworks, Mesh
from edgevitals.face.track import Track

INTERVAL_S = 0.25
# They are gone once there has been no sign of them for this long.
PATIENCE_S = 0.8
# The neck and chest, in face widths from the middle of the face, and how far they may shift.
CORNER_WIDTHS, SIZE_WIDTHS, SHIFT_WIDTHS = -0.8 + 0.55j, 1.6 + 0.9j, 0.4
# A steering wheel may be most of what is in front of a chest. So the head's place must also keep
# this share of its contrast, and even then the body vouches for nobody for longer than this.
HEAD_CONTRAST_SHARE, LONGEST_UNSEEN_S = 0.45, 30
SAME_BODY = 0.7  # a correlation
SAME_LEVEL = 0.35  # of the logarithm
_PX_PER_WIDTH = 10


class _Body(NamedTuple):
    mesh: Mesh
    pixels: NDArray[np.float32]
    head_contrast: float


@dataclass
class _Person:
    box: tuple[int, int, int, int]
    seen_s: float
    # Some seconds apart, since the body moves too just before a face is lost.
    bodies: deque[_Body] = field(default_factory=lambda: deque(maxlen=4))
    kept_s: float = -np.inf


class Presence:
    def __init__(self, networks: FaceNetworks) -> None:
        self._networks = networks
        self._people: dict[int, _Person] = {}
        self._checked_s = -np.inf

    def update(
        self, image: Picture, time_s: float, tracks: Sequence[Track]
    ) -> dict[int, tuple[int, int, int, int]]:
        """The last box of each person who is there with no face to follow, by id."""
        for track in tracks:
            person = self._people.setdefault(track.face_id, _Person(track.box, time_s))
            person.box, person.seen_s = track.box, time_s
            if time_s - person.kept_s >= 2 * INTERVAL_S:
                person.kept_s = time_s
                person.bodies.append(_body_of(image, track.mesh))
        is_due = time_s - self._checked_s >= INTERVAL_S
        self._checked_s = time_s if is_due else self._checked_s
        unseen = {}
        for face_id in sorted(self._people.keys() - {track.face_id for track in tracks}):
            person = self._people[face_id]
            is_replaced = any(track.touches(person.bodies[-1].mesh) for track in tracks)
            if is_due and not is_replaced and self._is_there(image, time_s, person):
                person.seen_s = time_s
            if is_replaced or time_s - person.seen_s > PATIENCE_S:
                del self._people[face_id]
            else:
                unseen[face_id] = person.box
        return unseen

    def _is_there(self, image: Picture, time_s: float, person: _Person) -> bool:
        is_recent = time_s - person.kept_s < LONGEST_UNSEEN_S
        if is_recent and any(_is_unchanged(image, body) for body in person.bodies):
            return True
        # A detector bears more of a turn than the mesh does.
        mesh = person.bodies[-1].mesh
        side_px = 3 * mesh.width_px
        corner = mesh.centre - (1 + 1j) * side_px / 2
        found = self._networks.near.find(image, (corner.real, corner.imag, side_px, side_px))
        return any(abs(square.centre - mesh.centre) < mesh.width_px for square in found)


def _body_of(image: Picture, mesh: Mesh) -> _Body:
    return _Body(mesh, _chest(image, mesh, 0), _head_contrast(image, mesh))


def _head_contrast(image: Picture, mesh: Mesh) -> float:
    corner = mesh.centre - (0.8 + 1.0j) * mesh.width_px
    box = (corner.real, corner.imag, 1.6 * mesh.width_px, 1.4 * mesh.width_px)
    return float(image.luma(box, (12, 12)).std())


def _chest(image: Picture, mesh: Mesh, margin_widths: float) -> NDArray[np.float32]:
    margin = (1 + 1j) * margin_widths
    corner, size = mesh.centre + (CORNER_WIDTHS - margin) * mesh.width_px, SIZE_WIDTHS + 2 * margin
    box = (corner.real, corner.imag, size.real * mesh.width_px, size.imag * mesh.width_px)
    return image.luma(box, (round(size.real * _PX_PER_WIDTH), round(size.imag * _PX_PER_WIDTH)))


def _is_unchanged(image: Picture, body: _Body) -> bool:
    then, wider = body.pixels, _chest(image, body.mesh, SHIFT_WIDTHS)
    if then.std() < 0.005:  # there is nothing to know them by
        return False
    if _head_contrast(image, body.mesh) < HEAD_CONTRAST_SHARE * body.head_contrast:
        return False
    _, best, _, (x, y) = cv2.minMaxLoc(cv2.matchTemplate(wider, then, cv2.TM_CCOEFF_NORMED))
    now = wider[y : y + then.shape[0], x : x + then.shape[1]]
    ratios = (np.array([now.mean(), now.std()]) + 1e-3) / [then.mean() + 1e-3, then.std() + 1e-3]
    return best >= SAME_BODY and bool(abs(np.log(ratios)).max() < SAME_LEVEL)

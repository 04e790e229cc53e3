"""What one frame shows, for a program that needs more than a reading each second."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from edgevitals.backends.device import Picture
from edgevitals.backends.runner import Backend
from edgevitals.errors import UsageError
from edgevitals.face.networks import FaceNetworks, Mesh, square_around
from edgevitals.face.pose import Poser
from edgevitals.face.presence import Presence
from edgevitals.face.track import Track
from edgevitals.reading import Face, Pose

# A picture is blocked if even its sharper parts differ from their surroundings by less than this
# share of white, plus this share of its level. Whatever covers a lens is dark or out of focus.
LEAST_DETAIL, LEAST_DETAIL_SHARE = 0.004, 0.015


@dataclass(frozen=True)
class _Pixels:
    image: Picture
    meshes: dict[int, Mesh]
    watcher: "Watcher"


class Sight:
    """One frame, as ``Monitor(on_frame=...)`` gets it. Its methods work only during that call.

    Attributes:
        time_s: In seconds from the first frame, as in a reading.
        width_px, height_px: Of the upright frame.
        faces: Everyone who is followed.
    """

    def __init__(self, time_s: float, faces: tuple[Face, ...], pixels: _Pixels) -> None:
        self.time_s, self.faces = time_s, faces
        self.width_px, self.height_px = pixels.image.width, pixels.image.height
        self._pixels: _Pixels | None = pixels

    def pose(self, face_id: int) -> Pose | None:
        """The head, eyes and mouth of one of ``faces``, or None if the face cannot be made out.

        Each call runs up to three networks, and costs several times what measuring a frame does.
        """
        pixels = self._current()
        if all(face.face_id != face_id for face in self.faces):
            raise UsageError(f"face_id is {face_id!r}; give that of one of this frame's faces.")
        mesh = pixels.meshes.get(face_id)
        return pixels.watcher.pose(pixels.image, mesh) if mesh else None

    def is_blocked(self) -> bool:
        """Whether the picture is dark or featureless, as when something covers the lens."""
        pixels = self._current()
        if pixels.meshes:
            return False
        with pixels.watcher.backend.active():
            luma = pixels.image.luma((0, 0, self.width_px, self.height_px), (48, 48))
        detail = np.quantile(abs(luma - cv2.GaussianBlur(luma, (0, 0), 1)), 0.98)
        return bool(detail < LEAST_DETAIL + LEAST_DETAIL_SHARE * luma.mean())

    def _current(self) -> _Pixels:
        if self._pixels is None:
            raise UsageError("this frame is gone: ask a Sight only while on_frame has it.")
        return self._pixels


OnFrame = Callable[[Sight], object]


class Watcher:
    """Calls ``on_frame``. Make it while the back end is active, and call it while it is not."""

    def __init__(self, on_frame: OnFrame, backend: Backend, networks: FaceNetworks) -> None:
        self.backend = backend
        self._on_frame, self._networks = on_frame, networks
        self._poser, self._presence = Poser(backend), Presence(networks)

    def show(self, image: Picture, time_s: float, tracks: Sequence[Track]) -> None:
        with self.backend.active():
            unseen = self._presence.update(image, time_s, tracks)
        faces = (
            *(Face(face_id=track.face_id, box=track.box, is_visible=True) for track in tracks),
            *(Face(face_id=each, box=box, is_visible=False) for each, box in unseen.items()),
        )
        meshes = {track.face_id: track.mesh for track in tracks}
        sight = Sight(time_s, faces, _Pixels(image, meshes, self))
        try:
            self._on_frame(sight)
        finally:
            sight._pixels = None

    def pose(self, image: Picture, carried: Mesh) -> Pose | None:
        # The track is not told of this mesh, so that asking changes no reading.
        with self.backend.active():
            mesh = self._networks.mesh(image, square_around(carried.points))
            return self._poser.pose(image, mesh) if mesh else None

"""Carrying a mesh and its patches from frame to frame, by sparse optical flow on a small crop."""

import numpy as np
from numpy.typing import NDArray

from edgevitals import _kernels
from edgevitals.backends.device import Carried, Filter, Picture
from edgevitals.face.networks import Mesh, Points
from edgevitals.face.regions import patch_radius_px

# Landmarks with texture around them: brows, eye corners, nose, cheeks and mouth corners.
ANCHORS = [70, 105, 107, 336, 334, 300, 33, 133, 362, 263, 168, 197, 4, 98, 327, 118, 347, 61, 291]
SIDE = 128
FACE_WIDTHS = 1.8


class Flow:
    """Follows one face through a fixed window of the frame. Make a new one when it strays."""

    def __init__(self, image: Picture, mesh: Mesh, centres: Points) -> None:
        self.mesh, self.centres = mesh, centres  # as they have been carried
        self.middle = complex(mesh.points[ANCHORS].mean())
        side_px = FACE_WIDTHS * mesh.width_px
        self._corner = self.middle - (1 + 1j) * side_px / 2
        self._box = (self._corner.real, self._corner.imag, side_px, side_px)
        self._scale = side_px / SIDE
        # Area averaging of a box smaller than the crop would move in steps.
        self._filter: Filter = "area" if self._scale > 1 else "bilinear"
        self._points = np.concatenate([mesh.points[ANCHORS], mesh.points, centres])
        self._pixels = image.luma(self._box, (SIDE, SIDE), self._filter)
        self._before = self._pixels, mesh

    def before(self) -> tuple[Picture, Mesh]:
        """The crop of the frame before the last, and where the face was in it."""
        pixels, mesh = self._before
        within = Mesh((mesh.points - self._corner) / self._scale, mesh.width_px / self._scale)
        return Picture(_kernels.Image.grey(pixels)), within

    def advance(self, image: Picture) -> tuple[Carried | None, NDArray[np.float64]]:
        """The motion since the last frame, if it can be told, and the patches' colours."""
        self._before = self._pixels, self.mesh
        width_px, count = self.mesh.width_px, len(self.centres)
        self._pixels, motion, colours = image.follow(
            self._pixels,
            self._box,
            self._filter,
            self._points,
            (len(ANCHORS), count),
            patch_radius_px(width_px),
        )
        if motion is not None:
            self._points = points = motion.points
            self.mesh = Mesh(points[len(ANCHORS) : -count], width_px * abs(motion.turn))
            self.centres = points[-count:]
        return motion, colours

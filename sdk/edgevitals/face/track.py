"""One face, followed from frame to frame."""

import cmath
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edgevitals.backends.device import Picture
from edgevitals.face.flow import ANCHORS, Flow
from edgevitals.face.looks import Look, Looks, correlation, look_at, thumbnail
from edgevitals.face.networks import FaceNetworks, Mesh, Points, square_around
from edgevitals.face.regions import NOSE_BRIDGE, SKIN_COUNT, patch_centres, patch_colours

# The mesh runs this rarely, more rarely still if the last one found the flow right, and sooner the
# further the face has travelled.
MESH_INTERVAL_S, CALM_MESH_INTERVAL_S = 0.8, 1.6
MESH_TRAVEL_WIDTHS = 0.12
# The mesh jitters, so patches that are nearly in place are left where the flow put them.
REANCHOR_WIDTHS = 0.025
# Below this correlation between two successive frames, the face is someone else's. The bar is
# lowered while noise or fast motion already keeps one person's frames from matching.
SAME_PERSON = 0.78
SAME_PERSON_IN_MOTION = 0.45
# From the middle of a face to beyond its hair, with room for a patch.
HEAD_WIDTHS = 0.75
_DARKEST = 1e-4


@dataclass(slots=True)
class Sample:
    """What one frame showed of one face."""

    time_s: float
    colours: NDArray[np.float64]  # RGB of each patch; NaN where unseen
    # The change in their logarithm since the last frame, over the same skin. Summing these gives
    # a trace with no step where the patches were moved back onto the mesh.
    changes: NDArray[np.float64]
    shift_widths: complex  # how far the head moved since the last frame
    growth: complex  # the change in the logarithm of its size, and in its roll


class Track:
    _flow: Flow
    _log_colours: NDArray[np.float64]

    def __init__(
        self, face_id: int, image: Picture, look: Look, looks: Looks | None = None
    ) -> None:
        """A face that was hidden comes back with its ``looks``."""
        self.face_id = face_id
        self.looks = looks or Looks(look)
        self.born_s = self.meshed_s = look.time_s
        self.starts_afresh = False  # although its id is known
        self.is_crowded = False  # by another face, which may be over a part of this one
        self._frame_size = (image.width, image.height)
        self._anchor(image, look.mesh)
        self._mesh_due_s = look.time_s + MESH_INTERVAL_S
        self._travel_widths = 0.0
        self._usual_mismatch = self._last_mismatch = 0.0

    @property
    def mesh(self) -> Mesh:
        return self._flow.mesh

    @property
    def box(self) -> tuple[int, int, int, int]:
        """x, y, width and height, within the frame."""
        xy = self.mesh.points.view(float).reshape(-1, 2).clip(0, self._frame_size)
        (left, top), (right, bottom) = xy.min(axis=0), xy.max(axis=0)
        return int(left), int(top), int(right) - int(left), int(bottom) - int(top)

    def covers(self, point: complex) -> bool:
        return abs(point - self.mesh.centre) < 0.5 * self.mesh.width_px

    def touches(self, other: Mesh) -> bool:
        reach_px = 0.6 * (self.mesh.width_px + other.width_px)
        return abs(other.centre - self.mesh.centre) < reach_px

    def clear_of(self, other: Mesh, sample: Sample) -> Sample:
        """The sample without the skin that another's head is over."""
        is_covered = abs(self._flow.centres - other.centre) < HEAD_WIDTHS * other.width_px
        is_covered[SKIN_COUNT:] = False
        unseen = np.where(is_covered, np.nan, 0)[:, None]
        return replace(sample, colours=sample.colours + unseen, changes=sample.changes + unseen)

    @property
    def skin_centres(self) -> Points:
        return self._flow.centres[:SKIN_COUNT]

    def advance(self, image: Picture, time_s: float, networks: FaceNetworks) -> Sample | None:
        """Measure the next frame. None means that this face has gone."""
        before = self.mesh
        motion, colours = self._flow.advance(image)
        is_doubtful = motion is None or motion.mismatch > 1.5 * self._usual_mismatch + 0.12
        least_likeness = max(SAME_PERSON - 0.7 * self._last_mismatch, SAME_PERSON_IN_MOTION)
        self._last_mismatch = 1.0 if motion is None else motion.mismatch
        if motion is not None:
            self._usual_mismatch += 0.1 * (motion.mismatch - self._usual_mismatch)
        log_colours = _log(colours)
        changes, self._log_colours = log_colours - self._log_colours, log_colours
        shift_widths = self._shift_widths(before)
        self._travel_widths += abs(shift_widths)

        if is_doubtful or time_s >= self._mesh_due_s or self._travel_widths >= MESH_TRAVEL_WIDTHS:
            mesh = networks.mesh(image, square_around(self.mesh.points))
            if mesh is None:
                return None
            look = look_at(image, time_s, mesh)
            if is_doubtful and self._likeness_to_last_frame(image, look) < least_likeness:
                return None
            # A face that passes in front can draw the mesh after it, a little in each frame.
            if not self.looks.admit(look, self.is_crowded):
                return None
            has_drifted = self._reanchor(image, mesh)
            is_calm = not (has_drifted or is_doubtful)
            self._mesh_due_s = time_s + (CALM_MESH_INTERVAL_S if is_calm else MESH_INTERVAL_S)
            self.meshed_s, self._travel_widths = time_s, 0.0
        if motion is None:
            changes[:], shift_widths = np.nan, self._shift_widths(before)
        growth = cmath.log(motion.turn) if motion else 0j
        return Sample(time_s, colours, changes, shift_widths, growth)

    def _shift_widths(self, before: Mesh) -> complex:
        nose, last_nose = self.mesh.points.item(NOSE_BRIDGE), before.points.item(NOSE_BRIDGE)
        return (nose - last_nose) / before.width_px

    def _likeness_to_last_frame(self, image: Picture, look: Look) -> float:
        earlier = thumbnail(*self._flow.before(), 0)
        # Either the flow or the new mesh may have placed a turning face badly.
        return max(
            correlation(each, earlier) for each in (thumbnail(image, self.mesh), look.pixels)
        )

    def _reanchor(self, image: Picture, mesh: Mesh) -> bool:
        """Whether the patches had drifted from this mesh, and so were put back on it."""
        if abs(mesh.points - self.mesh.points).mean() > REANCHOR_WIDTHS * mesh.width_px:
            self._anchor(image, mesh)
            return True
        if abs(self.mesh.points[ANCHORS].mean() - self._flow.middle) > 0.05 * mesh.width_px:
            self._flow = Flow(image, self.mesh, self._flow.centres)
        return False

    def _anchor(self, image: Picture, mesh: Mesh) -> None:
        self._flow = Flow(image, mesh, patch_centres(mesh))
        self._log_colours = _log(patch_colours(image, self._flow.centres, mesh.width_px))


def _log(colours: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.log(np.maximum(colours, _DARKEST))

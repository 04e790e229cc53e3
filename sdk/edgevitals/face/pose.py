"""Where a head and its eyes point, and how open the eyes and the mouth are."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgevitals.backends.device import Picture
from edgevitals.backends.runner import Backend
from edgevitals.face.networks import SIDES, Mesh, Square, face_graph, roll_of
from edgevitals.reading import Pose

# Landmarks that the jaw does not move: on the picture's left and right, above and below.
_LEFT, _RIGHT = [33, 234, 127, 93, 70], [263, 454, 356, 323, 300]
_ABOVE, _BELOW = [151, 108, 337], [164, 167, 393]
_LIPS, _MOUTH_CORNERS = (13, 14), (61, 291)
# The outer corner first.
_EYE_CORNERS = ((33, 133), (263, 362))
# The eye model was trained on squares this many eyes wide, with the outer corner on the left.
_EYE_MARGIN = 2.3
_LOWER_LID, _UPPER_LID, _CONTOUR_CORNERS = slice(3, 6), slice(11, 14), (0, 8)
# An eyeball's radius, in widths of the eye.
_RADIUS_WIDTHS = 0.42
# Beyond this turn the nose hides the far eye.
_BOTH_EYES_DEG = 30
LEAST_EYE_PX = 6
LEAST_GAZE_OPENNESS = 0.12


class _Eye(NamedTuple):
    openness: float
    iris_widths: complex  # from between the corners: x to the picture's right, and y down


class Poser:
    def __init__(self, backend: Backend) -> None:
        self._runner = backend.load(face_graph("eye"))

    def pose(self, image: Picture, mesh: Mesh) -> Pose:
        """``mesh`` must be of this very frame."""
        assert mesh.depths_px is not None
        xyz = np.column_stack([mesh.points.real, mesh.points.imag, mesh.depths_px])
        across = (xyz[_RIGHT] - xyz[_LEFT]).mean(axis=0)
        x, y, z = np.cross((xyz[_BELOW] - xyz[_ABOVE]).mean(axis=0), across).tolist()
        yaw_deg = math.degrees(math.atan2(x, -z))
        pitch_deg = math.degrees(math.atan2(-y, math.hypot(x, z)))

        sides = (0, 1) if abs(yaw_deg) < _BOTH_EYES_DEG else (int(yaw_deg < 0),)
        eyes = [eye for side in sides if (eye := self._eye(image, mesh, xyz, side))]
        openness = gaze_yaw_deg = gaze_pitch_deg = None
        if eyes:
            openness = round(sum(eye.openness for eye in eyes) / len(eyes), 3)
        if open_eyes := [eye for eye in eyes if eye.openness >= LEAST_GAZE_OPENNESS]:
            iris = sum(eye.iris_widths for eye in open_eyes) / len(open_eyes)
            gaze_yaw_deg = round(yaw_deg + _turn_deg(iris.real), 1)
            gaze_pitch_deg = round(pitch_deg - _turn_deg(iris.imag), 1)
        return Pose(
            yaw_deg=round(yaw_deg, 1),
            pitch_deg=round(pitch_deg, 1),
            roll_deg=round(math.degrees(roll_of(mesh.points)), 1),
            eye_openness=openness,
            gaze_yaw_deg=gaze_yaw_deg,
            gaze_pitch_deg=gaze_pitch_deg,
            mouth_openness=round(_span(xyz, _LIPS) / _span(xyz, _MOUTH_CORNERS), 3),
        )

    def _eye(self, image: Picture, mesh: Mesh, xyz: NDArray[np.float64], side: int) -> _Eye | None:
        outer, inner = (complex(mesh.points[index]) for index in _EYE_CORNERS[side])
        # In depth too, so that a turned head's eye does not seem wider open.
        width_px, centre = _span(xyz, _EYE_CORNERS[side]), (outer + inner) / 2
        if width_px < LEAST_EYE_PX or not (
            0 < centre.real < image.width and 0 < centre.imag < image.height
        ):
            return None
        roll_rad = cmath.phase(outer - inner if side else inner - outer)
        pixels = Square(centre, _EYE_MARGIN * width_px, roll_rad).crop(image, SIDES["eye"], 3)
        pixels = image.device.fetch(pixels)[None, ..., :: -1 if side else 1]
        outputs = self._runner.run({"image": pixels * np.float32(0.8 / max(pixels.max(), 1e-3))})
        contour, iris = (
            outputs[name].reshape(-1, 3)[:, :2] @ [1, 1j] * (_EYE_MARGIN / SIDES["eye"])
            for name in ("contour", "iris")
        )
        gap = (contour[_LOWER_LID] - contour[_UPPER_LID]).imag.mean()
        offset = complex(iris[0] - contour[list(_CONTOUR_CORNERS)].mean())
        return _Eye(max(float(gap), 0), -offset.conjugate() if side else offset)


def _span(xyz: NDArray[np.float64], ends: tuple[int, int]) -> float:
    return float(np.linalg.norm(xyz[ends[0]] - xyz[ends[1]])) + 1e-9


def _turn_deg(offset_widths: float) -> float:
    return math.degrees(math.asin(min(max(offset_widths / _RADIUS_WIDTHS, -1), 1)))

"""MediaPipe's face detectors and mesh: what they are fed, and what their outputs mean.

Points are complex numbers, x + iy in pixels, so that turning and scaling are one multiplication.
"""

import cmath
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgevitals import _kernels
from edgevitals._kernels import Image
from edgevitals.backends import Backend, Runner
from edgevitals.errors import EdgeVitalsError

Points = NDArray[np.complex128]
Box = tuple[float, float, float, float]

# Beside the extension, which an editable install keeps apart from the Python files.
MODEL_FOLDER = Path(_kernels.__file__).parent / "models"
MESH_SIDE = 192
# The mesh was trained on a face with a quarter of its size as margin all round.
MESH_MARGIN = 1.5
EYE_CORNERS = (33, 263)
TEMPLES = (234, 454)


@dataclass(frozen=True)
class Square:
    """Where to look for a face."""

    centre: complex
    side_px: float
    roll_rad: float

    def crop(self, image: Image, side: int, channels: int) -> NDArray[np.float32]:
        corner = self.centre - (1 + 1j) * self.side_px / 2
        return _kernels.crop(
            image,
            (corner.real, corner.imag, self.side_px, self.side_px),
            (side, side),
            angle_rad=self.roll_rad,
            filter="area" if self.side_px > 2 * side else "bilinear",
            channels=channels,
        )


@dataclass(frozen=True)
class Mesh:
    points: Points  # 468 landmarks
    width_px: float  # from temple to temple, in depth too, so a turned head keeps its width


def roll_of(points: Points) -> float:
    return cmath.phase(points[EYE_CORNERS[1]] - points[EYE_CORNERS[0]])


def square_around(points: Points) -> Square:
    roll_rad = roll_of(points)
    level = points * cmath.rect(1, -roll_rad)
    low = complex(level.real.min(), level.imag.min())
    high = complex(level.real.max(), level.imag.max())
    side_px = MESH_MARGIN * max((high - low).real, (high - low).imag)
    return Square((low + high) / 2 * cmath.rect(1, roll_rad), side_px, roll_rad)


def _anchors(side: int, *grids: tuple[int, int]) -> Points:
    """Anchor centres for grids of (cells a side, anchors a cell), in the order of the outputs."""
    centres = []
    for cells, repeats in grids:
        axis = (np.arange(cells) + 0.5) * side / cells
        centres.append(np.repeat((axis + 1j * axis[:, None]).ravel(), repeats))
    return np.concatenate(centres)


def _stretched(pixels: NDArray[np.float32]) -> NDArray[np.float32]:
    """Brighten a dim picture, such as one of 10 bits held in 16, for the networks' sake."""
    brightest = float(pixels[:, ::4, ::4].max())
    if 0 < brightest < 0.7:
        pixels *= 0.7 / brightest
    return pixels.clip(0, 1, out=pixels)


class Detector:
    def __init__(self, runner: Runner, side: int, anchors: Points) -> None:
        self._runner, self._side, self._anchors = runner, side, anchors

    def find(self, image: Image, box: Box) -> list[Square]:
        """The faces in a box of the image, the most certain first."""
        x, y, width, height = box
        scale = max(width, height) / self._side
        columns, rows = max(round(width / scale), 1), max(round(height / scale), 1)
        left, top = (self._side - columns) // 2, (self._side - rows) // 2
        canvas = np.zeros((1, 3, self._side, self._side), np.float32)
        canvas[0, :, top : top + rows, left : left + columns] = _stretched(
            _kernels.crop(image, box, (columns, rows), channels=3)
        )
        outputs = self._runner.run({"image": canvas})

        logits = outputs["logits"].ravel()
        likely = np.flatnonzero(logits > 0)
        likely = likely[np.argsort(-logits[likely])]
        # Each row holds pairs: the centre, the size, the two eyes, then points we do not use.
        pairs = outputs["boxes"][0, likely].astype(float).view(complex)
        centres = (pairs[:, 0] + self._anchors[likely] - complex(left, top)) * scale + complex(x, y)
        found: list[Square] = []
        for centre, (size, eye, other_eye) in zip(centres, pairs[:, 1:4], strict=True):
            side_px = MESH_MARGIN * max(size.real, size.imag) * scale
            if side_px > 1 and all(abs(centre - s.centre) > s.side_px / 3 for s in found):
                found.append(Square(centre, side_px, cmath.phase(other_eye - eye)))
        return found


class FaceNetworks:
    def __init__(self, backend: Backend) -> None:
        def load(name: str) -> Runner:
            path = MODEL_FOLDER / f"{name}.onnx"
            if not path.is_file():
                raise EdgeVitalsError(f"The face model {path} is missing. Reinstall edgevitals.")
            return backend(path.read_bytes())

        self.near = Detector(load("detector_near"), 128, _anchors(128, (16, 2), (8, 6)))
        self.far = Detector(load("detector_far"), 192, _anchors(192, (48, 1)))
        self._mesh = load("mesh")

    def mesh(self, image: Image, square: Square) -> Mesh | None:
        """The face in the square, or None if there is none."""
        if not 8 < square.side_px < 2 * max(image.width, image.height):
            return None
        outputs = self._mesh.run({"image": _stretched(square.crop(image, MESH_SIDE, 3))[None]})
        if not outputs["logit"].item() > 0:
            return None
        xyz = outputs["landmarks"].reshape(-1, 3).astype(float) * (square.side_px / MESH_SIDE)
        centred = xyz[:, 0] + 1j * xyz[:, 1] - (1 + 1j) * square.side_px / 2
        width_px = float(np.linalg.norm(xyz[TEMPLES[0]] - xyz[TEMPLES[1]]))
        return Mesh(square.centre + centred * cmath.rect(1, square.roll_rad), width_px)

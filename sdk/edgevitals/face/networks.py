"""MediaPipe's face detectors and mesh: what they are fed, and what their outputs mean.

Points are complex numbers, x + iy in pixels, so that turning and scaling are one multiplication.
"""

import cmath
import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgevitals import _kernels
from edgevitals.backends.device import Array, Box, Device, Picture
from edgevitals.backends.runner import Backend, Graph, Runner, Tensors
from edgevitals.errors import EdgeVitalsError

Points = NDArray[np.complex128]

# Beside the extension, which an editable install keeps apart from the Python files.
MODEL_FOLDER = Path(_kernels.__file__).parent / "models"
SIDES = {"detector_near": 128, "detector_far": 192, "mesh": 192, "eye": 64}
MESH_SIDE = SIDES["mesh"]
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

    def crop(self, image: Picture, side: int, channels: int) -> Array:
        corner = self.centre - (1 + 1j) * self.side_px / 2
        return image.crop(
            (corner.real, corner.imag, self.side_px, self.side_px),
            (side, side),
            "area" if self.side_px > 2 * side else "bilinear",
            self.roll_rad,
            channels,
        )


@dataclass
class Mesh:
    points: Points  # 468 landmarks
    width_px: float  # from temple to temple, in depth too, so a turned head keeps its width
    depths_px: NDArray[np.float64] | None = None  # away from the camera, until the mesh is moved

    @functools.cached_property
    def centre(self) -> complex:
        return complex(self.points.mean())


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


def face_graph(name: str) -> Graph:
    path, side = MODEL_FOLDER / f"{name}.onnx", SIDES[name]
    if not path.is_file():
        raise EdgeVitalsError(f"The face model {path} is missing. Reinstall edgevitals.")
    return Graph(name, path.read_bytes(), {"image": (1, 3, side, side)})


def _show(runner: Runner, device: Device, pixels: Array) -> tuple[Tensors, complex]:
    """The outputs for a crop in the middle of a black input, and where its corner was."""
    canvas = runner.inputs["image"][0]
    (rows, columns), side = pixels.shape[1:], canvas.shape[1]
    left, top = (side - columns) // 2, (side - rows) // 2
    if min(rows, columns) < side:
        device.mix(canvas)
    # A dim picture, such as one of 10 bits held in 16, is brightened for the networks' sake.
    brightest = device.statistics(pixels[:, ::4, ::4]).most
    gain = 0.7 / brightest if 0 < brightest < 0.7 else 1
    middle = canvas[:, top : top + rows, left : left + columns]
    device.mix(middle, pixels, gain=gain, limits=(0, 1))
    outputs = {name: device.fetch(array) for name, array in runner.execute().items()}
    return outputs, complex(left, top)


class Detector:
    def __init__(self, backend: Backend, graph: Graph, *grids: tuple[int, int]) -> None:
        self._runner, self._side = backend.load(graph), SIDES[graph.name]
        self._anchors = _anchors(self._side, *grids)

    def find(self, image: Picture, box: Box) -> list[Square]:
        """The faces in a box of the image, the most certain first."""
        x, y, width, height = box
        scale = max(width, height) / self._side
        columns, rows = max(round(width / scale), 1), max(round(height / scale), 1)
        outputs, corner = _show(self._runner, image.device, image.crop(box, (columns, rows)))

        logits = outputs["logits"].ravel()
        likely = np.flatnonzero(logits > 0)
        likely = likely[np.argsort(-logits[likely])]
        # Each row holds pairs: the centre, the size, the two eyes, then points we do not use.
        pairs = outputs["boxes"][0, likely].astype(float).view(complex)
        centres = (pairs[:, 0] + self._anchors[likely] - corner) * scale + complex(x, y)
        found: list[Square] = []
        for centre, (size, eye, other_eye) in zip(centres, pairs[:, 1:4], strict=True):
            side_px = MESH_MARGIN * max(size.real, size.imag) * scale
            if side_px > 1 and all(abs(centre - s.centre) > s.side_px / 3 for s in found):
                found.append(Square(centre, side_px, cmath.phase(other_eye - eye)))
        return found


class FaceNetworks:
    def __init__(self, backend: Backend) -> None:
        self.near = Detector(backend, face_graph("detector_near"), (16, 2), (8, 6))
        self.far = Detector(backend, face_graph("detector_far"), (48, 1))
        self._mesh = backend.load(face_graph("mesh"))

    def mesh(self, image: Picture, square: Square) -> Mesh | None:
        """The face in the square, or None if there is none."""
        if not 8 < square.side_px < 2 * max(image.width, image.height):
            return None
        outputs, _ = _show(self._mesh, image.device, square.crop(image, MESH_SIDE, 3))
        if not outputs["logit"].item() > 0:
            return None
        xyz = outputs["landmarks"].reshape(-1, 3).astype(float) * (square.side_px / MESH_SIDE)
        centred = xyz[:, 0] + 1j * xyz[:, 1] - (1 + 1j) * square.side_px / 2
        width_px = float(np.linalg.norm(xyz[TEMPLES[0]] - xyz[TEMPLES[1]]))
        return Mesh(square.centre + centred * cmath.rect(1, square.roll_rad), width_px, xyz[:, 2])

"""Compiled pixel work. Pixels are read in place, with any strides, and the GIL is released.

Results are RGB (``channels=3``) or luma (``channels=1``) with white at 1; by default a grey
image gives one channel and a colour image three. A bad dtype raises TypeError, and a bad shape
or value ValueError. A result goes to ``out`` if that is given, which must be contiguous
and overlap no input.

``_cuda`` has the same ``Image`` and pixel kernels for arrays with a ``__cuda_array_interface__``.
There each takes a ``stream`` and needs its ``out``.
"""

from typing import Any, Literal, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Pixels: TypeAlias = NDArray[Any]
_Floats: TypeAlias = NDArray[np.float64]
_Points: TypeAlias = NDArray[np.complex128]
_Box: TypeAlias = tuple[float, float, float, float]
_Filter: TypeAlias = Literal["area", "bilinear", "bicubic"]
_Carried: TypeAlias = tuple[_Points, complex, float] | None
_Matrix: TypeAlias = Literal["bt601", "bt709", "bt2020"]

MAX_SIDE: int

@final
class Image:
    """A view of uint8, uint16 or float32 pixels. ``bits`` is the depth in use, if not all."""

    @staticmethod
    def bgr(pixels: _Pixels, *, bits: int = 0) -> Image: ...
    @staticmethod
    def rgb(red: _Pixels, green: _Pixels, blue: _Pixels, *, bits: int = 0) -> Image: ...
    @staticmethod
    def planar(pixels: _Pixels) -> Image:
        """(RGB, height, width), as ``crop`` gives."""

    @staticmethod
    def grey(pixels: _Pixels, *, bits: int = 0) -> Image: ...
    @staticmethod
    def yuv(
        y: _Pixels,
        u: _Pixels,
        v: _Pixels,
        *,
        bits: int = 0,
        matrix: _Matrix = "bt601",
        full_range: bool = False,
    ) -> Image:
        """I420, or 4:2:2 or 4:4:4: the planes' shapes tell which."""

    @staticmethod
    def nv12(
        y: _Pixels, uv: _Pixels, *, matrix: _Matrix = "bt601", full_range: bool = False
    ) -> Image: ...
    @property
    def width(self) -> int: ...
    @property
    def height(self) -> int: ...
    @property
    def channels(self) -> int: ...

def crop(
    image: Image,
    box: _Box,
    size: tuple[int, int],
    *,
    angle_rad: float = 0.0,
    filter: _Filter = "area",
    channels: int | None = None,
    out: NDArray[np.float32] | None = None,
) -> NDArray[np.float32]:
    """Resample ``box`` (x, y, width, height) to ``size`` (width, height), channels first.

    The box turns clockwise about its centre, and edge pixels repeat beyond the image. ``area`` is
    exact for an upright box; for a turned one it averages up to 16x16 bilinear samples a pixel.
    """

def frame_difference(
    previous: Image,
    current: Image,
    *,
    region: tuple[int, int, int, int] | None = None,
    clip: float = 1.0,
    channels: int | None = None,
    out: NDArray[np.float32] | None = None,
) -> NDArray[np.float32]:
    """(current - previous) / (current + previous) within ``±clip``, channels first."""

def masked_mean(
    image: Image,
    masks: NDArray[np.float32] | NDArray[np.bool_] | NDArray[np.uint8],
    origins: NDArray[np.int32] | None = None,
    *,
    threshold: float | None = None,
    inverse: bool = False,
    channels: int | None = None,
    out: tuple[NDArray[np.float64], NDArray[np.float64]] = ...,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each mask's weighted mean (regions, channels) and total weight (regions,), in one pass.

    ``masks`` is (regions, height, width), each with its corner at its (x, y) in ``origins``.
    float32 masks are soft; others, and any with a ``threshold``, count 1 where they exceed it
    (by default 0). ``inverse`` then uses 1 - weight. A mask with no weight in the image gives NaN.
    """

def patch_mean(
    image: Image,
    centres: NDArray[np.float64],
    radius_px: float,
    *,
    out: NDArray[np.float64] | None = None,
) -> NDArray[np.float64]:
    """Mean RGB under a bump at each (x, y), or NaN for one that is mostly outside the image.

    Along each axis the weight is (1 - (distance / radius)²)². ``centres`` is always the host's.
    """

def mix(
    out: NDArray[np.float32],
    first: NDArray[np.float32] | None = None,
    second: NDArray[np.float32] | None = None,
    *,
    share: float = 0,
    centre: float = 0,
    gain: float = 1,
    limits: tuple[float, float] = ...,
) -> None:
    """Write gain * (first + share * (second - first) - centre) within ``limits``, or else zeros.

    The arrays have one shape of up to four axes, and any strides. ``out`` may be either input.
    """

def statistics(
    values: NDArray[np.float32], *, out: NDArray[np.float64] | None = None
) -> NDArray[np.float64]:
    """The mean, the mean square, the least and the greatest. Any NaN makes them all NaN."""

def carry(
    previous: _Pixels, current: _Pixels, box: _Box, points: _Points, anchor_count: int
) -> _Carried:
    """Move a frame's points, x + iy, as the first few moved between two grey crops of its ``box``.

    With them come the change of size and angle, as a factor, and the mismatch: 0 if one affine
    motion explains everything, near 1 if nothing. None if too few anchors can be followed, or no
    head moves so.
    """

def follow(
    image: Image,
    previous: _Pixels,
    box: _Box,
    filter: _Filter,
    points: _Points,
    anchor_count: int,
    patch_count: int,
    radius_px: float,
) -> tuple[NDArray[np.float32], _Carried, NDArray[np.float64]]:
    """A face's work for a frame: a ``crop`` of luma, ``carry``, and ``patch_mean``, in one call.

    The patches are at the last few points, once moved, and their radius grows with the face.
    """

def moving_mean(values: _Floats, length: int) -> _Floats:
    """Along the first axis: centred, and over fewer values at the ends."""

def summed_at(changes: _Floats, places: _Floats) -> _Floats:
    """The running sum of ``changes``, in which NaN is 0, less its mean.

    Each row is the mean of that sum at the fractional indices in one row of ``places``.
    """

def fit_floor(power: _Floats, curves: _Floats) -> _Floats:
    """For each column, the three terms that make exp(curves @ terms) the noise under its peaks."""

def cell_rises(
    before: _Pixels, after: _Pixels, cell_shape: tuple[int, int], faintest: float
) -> _Floats:
    """How many pixels each cell rose, and what that leaves unexplained as a share of its level.

    The pictures have a row and a column more than their cells. Slopes fainter than ``faintest``,
    as a share of the level in a pixel, count for little.
    """

def instruction_sets() -> list[str]:
    """What this processor can run, slowest first."""

def instruction_set() -> str: ...
def select_instruction_set(name: str) -> None: ...

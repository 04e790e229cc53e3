"""Where the pixel work is done. Code written against these runs on either processor."""

from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from edgevitals import _kernels
from edgevitals._kernels import Image

Shape = tuple[int, ...]
Box = tuple[float, float, float, float]
Filter = Literal["area", "bilinear", "bicubic"]


class Array(Protocol):
    """Values in a device's memory. Whole numbers and slices index it, as in NumPy."""

    @property
    def shape(self) -> Shape: ...
    def __getitem__(self, index: Any, /) -> Any: ...


class Statistics(NamedTuple):
    mean: float
    mean_square: float
    least: float
    most: float


class Carried(NamedTuple):
    points: NDArray[np.complex128]
    turn: complex  # the change of size and of angle, as a factor
    mismatch: float  # how much of the change the motion leaves unexplained, from 0 to about 1


class Device:
    """The CPU. ``_kernels.pyi`` describes the kernels. Here an image is (RGB, row, column)."""

    kernels: Any = _kernels

    def empty(self, shape: Shape, dtype: DTypeLike = np.float32) -> Array:
        return np.empty(shape, dtype)

    def fetch(self, array: Array) -> NDArray[Any]:
        """A contiguous array's values on the host. They may share its memory."""
        return np.asarray(array)

    def upload(self, image: Image) -> Any:
        """The image as this device's kernels take it."""
        return image

    def mix(self, out: Array, *arrays: Array, **how: Any) -> Array:
        self.kernels.mix(out, *arrays, **how)
        return out

    def statistics(self, values: Array) -> Statistics:
        out = self.empty((4,), float)
        self.kernels.statistics(values, out=out)
        return Statistics(*self.fetch(out).tolist())

    def difference(self, previous: Array, current: Array, clip: float) -> Array:
        images = map(self.kernels.Image.planar, (previous, current))
        out = self.empty(current.shape)
        self.kernels.frame_difference(*images, clip=clip, out=out)
        return out

    def mean_outside(self, image: Array, masks: Array, threshold: float) -> NDArray[np.float64]:
        """Mean RGB where each mask is at most ``threshold``."""
        out = self.empty((masks.shape[0], 3), float), self.empty(masks.shape[:1], float)
        planes = self.kernels.Image.planar(image)
        self.kernels.masked_mean(planes, masks, threshold=threshold, inverse=True, out=out)
        return self.fetch(out[0])


CPU = Device()


class Picture:
    """A frame for a device's kernels. It is uploaded once, and only if one of them reads it."""

    def __init__(self, image: Image, device: Device = CPU) -> None:
        self.width, self.height = image.width, image.height
        self.device, self._image, self._resident = device, image, None

    def _uploaded(self) -> Any:
        self._resident = self._resident or self.device.upload(self._image)
        return self._resident

    def crop(
        self,
        box: Box,
        size: tuple[int, int],
        filter: Filter = "area",
        angle_rad: float = 0,
        channels: int = 3,
    ) -> Array:
        out = self.device.empty((channels, size[1], size[0]))
        self.device.kernels.crop(
            self._uploaded(),
            box,
            size,
            angle_rad=angle_rad,
            filter=filter,
            channels=channels,
            out=out,
        )
        return out

    def luma(self, box: Box, size: tuple[int, int], filter: Filter = "area") -> NDArray[np.float32]:
        """A small grey crop, on the host."""
        return self.device.fetch(self.crop(box, size, filter, channels=1)[0])

    def patch_mean(self, centres: NDArray[np.float64], radius_px: float) -> NDArray[np.float64]:
        out = self.device.empty((len(centres), 3), float)
        self.device.kernels.patch_mean(self._uploaded(), centres, radius_px, out=out)
        return self.device.fetch(out)

    def follow(
        self,
        previous: NDArray[np.float32],
        box: Box,
        filter: Filter,
        points: NDArray[np.complex128],
        counts: tuple[int, int],
        radius_px: float,
    ) -> tuple[NDArray[np.float32], Carried | None, NDArray[np.float64]]:
        """As ``_kernels.follow``, whose ``counts`` of anchors and of patches these are."""
        if self.device is CPU:
            current, found, colours = _kernels.follow(
                self._image, previous, box, filter, points, *counts, radius_px
            )
        else:  # the flow itself is always on the CPU
            current = self.luma(box, (previous.shape[1], previous.shape[0]), filter)
            found = _kernels.carry(previous, current, box, points, counts[0])
            points, turn = found[:2] if found else (points, 1)
            centres = points[-counts[1] :].view(float).reshape(-1, 2)
            colours = self.patch_mean(centres, radius_px * abs(turn))
        return current, Carried(*found) if found else None, colours

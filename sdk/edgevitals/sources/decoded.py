"""Viewing a decoded frame's planes where they lie."""

import functools
import math
import re
from typing import Any, Literal

import av
import numpy as np
from numpy.typing import NDArray

from edgevitals._kernels import MAX_SIDE, Image
from edgevitals.sources.base import check_frame_size

_PLANAR = re.compile(r"(yuvj?4(?:20|22|40|44)p|gbrp|gray)(?:(9|10|12|14|16)le)?")
# By AVColorSpace. FFmpeg itself takes an untagged video for BT.601.
_MATRICES: dict[int, Literal["bt601", "bt709", "bt2020"]] = {1: "bt709", 9: "bt2020", 10: "bt2020"}
_FULL_RANGE = 2
_BYTE, _WORD = np.dtype("u1"), np.dtype("<u2")


@functools.lru_cache
def _depth(name: str) -> int | None:
    """The bits of a sample, for a format that the kernels read."""
    planar = _PLANAR.fullmatch(name)
    return int(planar[2] or 8) if planar else 8 if name in ("bgr24", "nv12") else None


def image_from_decoded(frame: av.VideoFrame, pixel_aspect: float = 1, turn_deg: int = 0) -> Image:
    """The upright picture. Only an unusual pixel format or shape is converted, and so copied."""
    check_frame_size(frame.width, frame.height)
    quarter_turns = round(turn_deg / 90) % 4
    if 0.2 < abs(math.log(pixel_aspect)) < 1.5:  # the face models bear less than this
        frame = frame.reformat(width=min(2 * math.ceil(frame.width * pixel_aspect / 2), MAX_SIDE))
    name = frame.format.name
    if (bits := _depth(name)) is None:
        is_deep = max(component.bits for component in frame.format.components) > 8
        name, bits = ("gbrp16le", 16) if is_deep else ("bgr24", 8)
        frame = frame.reformat(format=name)
    planes, dtype = frame.planes, _BYTE if bits == 8 else _WORD

    def view(index: int, channels: int = 0) -> NDArray[Any]:
        pixels = _plane_array(planes[index], dtype, channels)
        return np.rot90(pixels, quarter_turns) if quarter_turns else pixels

    if name == "bgr24":
        return Image.bgr(view(0, 3))
    if name.startswith("gray"):
        return Image.grey(view(0), bits=bits)
    if name.startswith("gbrp"):
        return Image.rgb(view(2), view(0), view(1), bits=bits)
    matrix = _MATRICES.get(frame.colorspace, "bt601")
    full_range = frame.color_range == _FULL_RANGE or name.startswith("yuvj")
    if name == "nv12":
        return Image.nv12(view(0), view(1, 2), matrix=matrix, full_range=full_range)
    return Image.yuv(view(0), view(1), view(2), bits=bits, matrix=matrix, full_range=full_range)


def _plane_array(plane: Any, dtype: np.dtype[Any], channels: int) -> NDArray[Any]:
    shape: tuple[int, ...] = (plane.height, plane.width)
    strides: tuple[int, ...] = (plane.line_size, dtype.itemsize * (channels or 1))
    if channels:
        shape, strides = (*shape, channels), (*strides, dtype.itemsize)
    if strides[0] > 0:
        return np.ndarray(shape, dtype, plane, 0, strides)
    # By address, since a bottom-up picture has no buffer to offer.
    return np.asarray(_Pixels(plane, shape, strides, dtype.itemsize))


class _Pixels:
    """Describes a plane to NumPy, and keeps its frame alive for as long as the array."""

    def __init__(
        self, plane: Any, shape: tuple[int, ...], strides: tuple[int, ...], sample_bytes: int
    ) -> None:
        self._plane = plane
        self.__array_interface__ = {
            "version": 3,
            "data": (plane.buffer_ptr, True),
            "typestr": f"<u{sample_bytes}",
            "shape": shape,
            "strides": strides,
        }

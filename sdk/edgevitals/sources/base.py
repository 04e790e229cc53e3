"""What every source gives and has."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from threading import Event

import numpy as np

from edgevitals._kernels import MAX_SIDE, Image
from edgevitals.errors import UsageError


@dataclass(slots=True)
class Frame:
    image: Image
    time_s: float  # on the source's own clock, which may start anywhere
    is_stand_in: bool = False  # for those that a live source is not sending: it has only a time


Frames = Generator[Frame, None, None]


class Source(ABC):
    """Nothing is opened until ``frames`` is iterated, and closing that generator releases it."""

    name: str  # safe to show: it holds no password
    is_live: bool = False
    expected_duration_s: float | None = None  # known once reading starts; a header may lie
    dropped_frames: int = 0

    @abstractmethod
    def frames(self, stop: Event) -> Frames:
        """Yield frames. A source that waits for them gives up soon after ``stop`` is set."""


def check_frame_size(width: int, height: int) -> None:
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE):
        raise UsageError(
            f"the frame is {width}x{height}; each side must be 1 to {MAX_SIDE} pixels. "
            "Crop it or scale it down."
        )


def image_from_array(pixels: object) -> Image:
    """View a BGR, BGRA or grey array of 8 or 16 bits."""
    if not isinstance(pixels, np.ndarray):
        cure = " Did the capture fail?" if pixels is None else ""
        raise UsageError(f"a frame must be a NumPy array, not {type(pixels).__name__}.{cure}")
    if pixels.dtype not in (np.uint8, np.uint16):
        raise UsageError(
            f"a frame must be uint8 or uint16, not {pixels.dtype}. Scale it to that range and "
            "convert it with astype()."
        )
    if pixels.ndim == 3 and pixels.shape[2] == 1:
        pixels = pixels[..., 0]
    if pixels.ndim != 2 and (pixels.ndim != 3 or pixels.shape[2] not in (3, 4)):
        raise UsageError(
            "a frame must have shape (height, width, 3) for BGR or (height, width) for grey, "
            f"not {pixels.shape}."
        )
    check_frame_size(pixels.shape[1], pixels.shape[0])
    return Image.grey(pixels) if pixels.ndim == 2 else Image.bgr(pixels[..., :3])

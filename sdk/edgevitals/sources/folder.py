"""Folders of numbered pictures."""

import logging
import re
import statistics
from itertools import pairwise
from pathlib import Path
from threading import Event

import cv2
import numpy as np

from edgevitals._kernels import Image
from edgevitals.errors import SourceError, UsageError
from edgevitals.sources.base import Frame, Frames, Source, image_from_array
from edgevitals.sources.video import warn_of_assumed_fps

logger = logging.getLogger(__name__)

SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp")
ASSUMED_FPS = 30.0
_LAST_NUMBER = re.compile(r"(\d+(?:\.\d+)?)\D*$")
# From 1 to 250 frames a second: under a factor of 1000, so at most one unit fits.
_STEP_RANGE_S = (0.004, 1.0)
# A name that goes up by less than this counts frames, perhaps keeping every fifth or tenth.
_LEAST_STEP_MS = 11


class FrameFolder(Source):
    def __init__(self, folder: Path, fps: float | None) -> None:
        self.name = str(folder)
        self._fps = fps
        try:
            paths = [p for p in folder.iterdir() if p.suffix.lower() in SUFFIXES]
        except OSError as error:
            raise SourceError(f"{self.name} cannot be read: {error.strerror}.") from None
        self._paths = sorted((p for p in paths if not p.name.startswith(".")), key=_natural_order)
        if len(self._paths) < 2:
            raise SourceError(
                f"{self.name} is a folder with {'one frame' if self._paths else 'no frames'}. "
                f"Give a video file, or a folder of pictures ({', '.join(SUFFIXES)})."
            )

    def frames(self, stop: Event) -> Frames:
        times_s = self._times_s()
        self.expected_duration_s = times_s[-1]
        unread = 0
        for path, time_s in zip(self._paths, times_s, strict=True):
            image = _read(path)
            if image is not None:
                yield Frame(image, time_s)
            elif (unread := unread + 1) == 1:
                logger.warning("%s cannot be read; it and any others like it are skipped.", path)
        if unread == len(self._paths):
            raise SourceError(f"{self.name} holds no picture that can be read.")

    def _times_s(self) -> list[float]:
        numbers = _rising_numbers(self._paths) or list(range(len(self._paths)))
        step = statistics.median_low(b - a for a, b in pairwise(numbers))
        unit_s = None if self._fps else _time_unit_s(step)
        if unit_s is None:
            if self._fps is None:
                warn_of_assumed_fps(self.name, ASSUMED_FPS)
            # A number that is missing is a lost frame.
            unit_s = 1 / (step * (self._fps or ASSUMED_FPS))
        elif isinstance(step, int) and numbers[0] < 10**9:
            logger.warning(
                "The names in %s are taken as times, at %.4g frames a second. If they count "
                "frames, set the rate with --fps (fps= in Python).",
                self.name,
                1 / (step * unit_s),
            )
        return [(number - numbers[0]) * unit_s for number in numbers]


def _natural_order(path: Path) -> list[str | float]:
    parts = re.split(r"(\d+(?:\.\d+)?)", path.stem.lower())
    return [_number(part) if i % 2 else part for i, part in enumerate(parts)]


def _number(text: str) -> float:
    return float(text) if "." in text else int(text)  # nanoseconds outrun a float's precision


def _rising_numbers(paths: list[Path]) -> list[float] | None:
    matches = [_LAST_NUMBER.search(path.stem) for path in paths]
    numbers = [_number(match[1]) for match in matches if match]
    if len(numbers) == len(paths) and all(a < b for a, b in pairwise(numbers)):
        return numbers
    return None


def _time_unit_s(step: float) -> float | None:
    """The unit in which names this far apart are the times of a video, if there is one."""
    if isinstance(step, int) and step < _LEAST_STEP_MS:
        return None
    low_s, high_s = _STEP_RANGE_S
    return next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if low_s <= step * unit < high_s), None)


def _read(path: Path) -> Image | None:
    try:
        # Not imread, which fails on names outside the system's code page.
        encoded = np.fromfile(path, np.uint8)
        pixels = cv2.imdecode(encoded, cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
    except (OSError, cv2.error):
        return None
    try:
        return None if pixels is None else image_from_array(pixels)
    except UsageError as error:
        raise SourceError(f"{path}: {error}") from None

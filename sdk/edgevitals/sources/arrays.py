"""Frames that are already arrays."""

from collections.abc import Callable, Iterable
from threading import Event
from typing import Any

from numpy.typing import NDArray

from edgevitals.sources.base import Frame, Frames, Source, image_from_array

Stamped = tuple[NDArray[Any], float]  # BGR or grey pixels, and their time in seconds


class Arrays(Source):
    def __init__(self, name: str, read: Callable[[], Iterable[Stamped]]) -> None:
        self.name = name
        self._read = read

    def frames(self, stop: Event) -> Frames:
        for pixels, time_s in self._read():
            yield Frame(image_from_array(pixels), time_s)

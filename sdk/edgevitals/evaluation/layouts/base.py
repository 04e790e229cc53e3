"""What a layout finds, and what it looks through."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from edgevitals.errors import SourceError
from edgevitals.evaluation.reference import Reference
from edgevitals.sources import Source, find_source
from edgevitals.tables import read_text

VIDEO_SUFFIXES = {
    *(".3gp", ".avi", ".flv", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts"),
    *(".nut", ".ogv", ".ts", ".webm", ".wmv", ".y4m"),
}
_NEVER_VIDEO = {
    *(".bak", ".csv", ".h5", ".hdf5", ".html", ".jpg", ".json", ".log", ".mat", ".md", ".npy"),
    *(".npz", ".png", ".txt", ".wav", ".xlsx", ".xmp", ".zip"),
}


@dataclass(kw_only=True)
class Clip(ABC):
    """A recording with its reference. Making one reads neither, so that finding clips is quick."""

    video: Path
    reference_path: Path
    person: str
    tags: dict[str, str] = field(default_factory=dict)
    other_files: tuple[Path, ...] = ()
    has_pulse: bool = True
    fps: float | None = None  # if the user knows better than the video
    name: str = ""  # within the data set; given when it is found

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.video, self.reference_path, *self.other_files)

    @property
    def all_tags(self) -> dict[str, str]:
        return self.tags | {"person": self.person}

    def source(self) -> Source:
        return find_source(self.video, self.fps)

    @abstractmethod
    def reference(self, frame_count: int | None) -> Reference:
        """``frame_count`` is None before the video has been read."""

    def check_reference(self) -> None:
        """Fail on a bad reference before the time is spent on its video."""
        if self.has_pulse:
            self.reference(None)


@dataclass(frozen=True)
class Broken:
    """What should have been a clip."""

    path: Path
    reason: str
    files: tuple[Path, ...] = ()


Found = Iterator[Clip | Broken]


class Folder:
    """One folder's entries, found whatever the case of their letters."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith("."))
        self._by_name = {entry.name.lower(): entry for entry in self.entries}
        self._by_stem: dict[str, list[Path]] = {}
        for entry in self.entries:
            stem = entry.name if entry.is_dir() else entry.stem
            self._by_stem.setdefault(stem.lower(), []).append(entry)

    def get(self, name: str) -> Path | None:
        return self._by_name.get(name.lower())

    def matching(self, pattern: str) -> Iterator[tuple[Path, re.Match[str]]]:
        for entry in self.entries:
            if match := re.fullmatch(pattern, entry.name, re.IGNORECASE):
                yield entry, match

    def videos(self, stem: str) -> list[Path]:
        """With any extension, or a folder of frames. If there is none, a path that says so."""
        named = self._by_stem.get(stem.lower(), [])
        known = [path for path in named if path.suffix.lower() in VIDEO_SUFFIXES]
        found = known or [path for path in named if path.suffix.lower() not in _NEVER_VIDEO]
        exact = [path for path in found if stem in (path.stem, path.name)]
        return exact or found or [self.path / f"{stem}.*"]


def read_json(path: Path) -> Any:
    text = read_text(path)
    if "\ufffd" in text:
        raise SourceError(
            f"{path} is not in UTF-8, so its names would be garbled. Save it as that."
        )
    try:
        return json.loads(text)
    except ValueError as error:
        raise SourceError(f"{path} is not valid JSON: {error}.") from None
    except RecursionError:
        raise SourceError(f"{path} is nested too deeply to be read.") from None

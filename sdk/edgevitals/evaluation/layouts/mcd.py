"""MCD-rPPG: db.csv names each video, its PPG for each frame, and each frame's true time."""

import functools
import logging
import re
from contextlib import closing
from datetime import datetime
from pathlib import Path
from threading import Event

from edgevitals.errors import SourceError
from edgevitals.evaluation.layouts.base import Broken, Clip, Folder, Found
from edgevitals.evaluation.reference import Reference
from edgevitals.sources import Source
from edgevitals.sources.base import Frame, Frames
from edgevitals.tables import read_table, read_text

logger = logging.getLogger(__name__)

_TAGS = ("camera", "step", "view")
_FRAME_TIME = re.compile(
    r"\s*\d+[\s,;]+(?:(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d)([.,]\d+)?|(\d+(?:[.,]\d+)?))\s*"
)


class McdClip(Clip):
    def source(self) -> Source:
        return _Retimed(super().source(), _frame_times_s(self.other_files[0]))

    def reference(self, frame_count: int | None) -> Reference:
        # The second column is how well the sample matched its frame, not a time.
        return Reference(self.reference_path, read_table(self.reference_path, width=2).numbers(0))


def find(folder: Folder) -> Found:
    index = folder.get("db.csv")
    if index is None or folder.get("video") is None:
        return
    try:
        table = read_table(index, ("video",))
    except SourceError as error:
        yield Broken(index, str(error))
        return
    listing = functools.cache(Folder)
    for number, cells in zip(table.line_numbers, table.rows, strict=True):
        row = dict(zip(table.header, cells, strict=False))
        named = folder.path / row.get("video", "").replace("\\", "/")
        reference, meta = (
            folder.path / (row.get(kind) or f"{kind}/{named.stem}.txt").replace("\\", "/")
            for kind in ("ppg_sync", "meta")
        )
        try:
            is_renamed = not named.exists() and named.parent.is_dir()
            video = listing(named.parent).videos(named.stem)[0] if is_renamed else named
        except OSError as error:  # one bad row must not hide the others
            yield Broken(
                named, f"{index}, line {number}: its video cannot be read: {error.strerror}."
            )
            continue
        yield McdClip(
            video=video,
            reference_path=reference,
            other_files=(meta,),
            person=row.get("patient_id") or named.stem.partition("_")[0],
            tags={tag: row[tag] for tag in _TAGS if row.get(tag)},
        )


def _frame_times_s(path: Path) -> list[float]:
    """Each line has a frame's number, then a date and time or a count of seconds."""
    times_s = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if match := _FRAME_TIME.fullmatch(line):
            # No time zone is applied, so a change of summer time cannot move a frame.
            try:
                whole = datetime.fromisoformat(match[1]) if match[1] else datetime(1970, 1, 1)
            except ValueError:
                raise SourceError(f"{path}, line {number}: there is no {match[1]}.") from None
            rest_s = float((match[2] or match[3] or "0").replace(",", "."))
            times_s.append((whole - datetime(1970, 1, 1)).total_seconds() + rest_s)
        elif line.strip() and times_s:
            raise SourceError(f"{path}, line {number}: {line[:50]!r} is not a frame and a time.")
    if len(times_s) < 2 or not 0 < (times_s[-1] - times_s[0]) / len(times_s) < 1:
        raise SourceError(f"{path} does not give each frame's number and its time in seconds.")
    # The video may end at any of them, and then that time is its length.
    for frame, time_s in enumerate(times_s, 1):
        if not -1 < time_s - times_s[0] < len(times_s):
            raise SourceError(f"{path}: the time of frame {frame} is far from the others.")
    return times_s


class _Retimed(Source):
    def __init__(self, source: Source, times_s: list[float]) -> None:
        self.name = source.name
        self._source, self._times_s = source, times_s

    def frames(self, stop: Event) -> Frames:
        with closing(self._source.frames(stop)) as frames:
            for index, frame in enumerate(frames):
                if index == len(self._times_s):
                    logger.warning(
                        "%s has times for only %d frames; the rest is not scored.", self.name, index
                    )
                    return
                yield Frame(frame.image, self._times_s[index])

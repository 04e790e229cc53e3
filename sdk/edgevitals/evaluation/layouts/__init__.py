"""Finding the clips of a data set, in whichever layouts it has."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from edgevitals.errors import SourceError
from edgevitals.evaluation.layouts import cohface, mcd, mmpd, mr_nirp, own, pure, scamps, ubfc
from edgevitals.evaluation.layouts.base import VIDEO_SUFFIXES, Broken, Clip, Folder, Found
from edgevitals.sources.folder import SUFFIXES

__all__ = ["LAYOUTS", "DataSet", "find_clips"]

LAYOUTS: dict[str, Callable[[Folder], Found]] = {
    "edgevitals": own.find,
    "UBFC-rPPG 1": ubfc.find_first,
    "UBFC-rPPG 2": ubfc.find_second,
    "UBFC-Phys": ubfc.find_phys,
    "PURE": pure.find,
    "MCD-rPPG": mcd.find,
    "SCAMPS": scamps.find,
    "MMPD": mmpd.find,
    "COHFACE": cohface.find,
    "MR-NIRP": mr_nirp.find,
}
_FRAME = rf"[a-z_-]*\d+({'|'.join(map(re.escape, SUFFIXES))})"
_FEWEST_FRAMES = 30


@dataclass(frozen=True)
class DataSet:
    clips: list[Clip] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)  # why, by name


def find_clips(folder: Path, fps: float | None = None) -> DataSet:
    """Search at any depth. A video with no reference is a failure, so that none goes unnoticed."""
    root = Path(os.path.abspath(folder.expanduser()))  # noqa: PTH100 - links keep their names
    if not os.path.isdir(root):  # noqa: PTH112 - this one never raises
        problem = "is a file" if os.path.exists(root) else "does not exist"  # noqa: PTH110
        raise SourceError(f"{folder} {problem}. Give the folder that holds the data set.")
    data, claimed, videos = DataSet(), set[Path](), []
    waiting, visited = [root], set[Path]()

    def name_of(path: Path) -> str:
        return Path(os.path.relpath(path, root)).as_posix()

    while waiting:
        path = waiting.pop()
        if path in claimed or path.resolve() in visited:
            continue
        visited.add(path.resolve())
        try:
            listing = Folder(path)
            found = [(layout, each) for layout, find in LAYOUTS.items() for each in find(listing)]
            waiting += [entry for entry in listing.entries[::-1] if entry.is_dir()]
        except Exception as error:  # one bad folder must not hide the others
            reason = error.strerror if isinstance(error, OSError) else repr(error)
            data.failures[name_of(path)] = f"{path} cannot be read: {reason}."
            continue
        videos += [entry for entry in listing.entries if entry.suffix.lower() in VIDEO_SUFFIXES]
        if len(list(listing.matching(_FRAME))) >= _FEWEST_FRAMES:
            videos.append(path)
        for layout, each in found:
            if isinstance(each, Broken):
                data.failures[name_of(each.path)] = each.reason
            elif each.video in claimed:
                data.failures[name_of(each.reference_path)] = f"{each.video} has another reference."
            else:
                each.name, each.fps = name_of(each.video), fps
                each.tags = {"video": "real", "layout": layout} | each.tags
                data.clips.append(each)
            claimed.update(each.files)

    if not data.clips and not data.failures:
        public = ", ".join([*LAYOUTS][1:])
        raise SourceError(
            f"{folder} holds no clip with a reference. Put NAME{own.REFERENCE_SUFFIX}, with the "
            f"columns time_s and ppg, beside each video, or give one of {public}."
        )
    for video in videos:
        if video not in claimed:
            data.failures[name_of(video)] = (
                f"{video} has no reference. Restore its data set's own, or put "
                f"{video.stem}{own.REFERENCE_SUFFIX} beside it."
            )
    return data

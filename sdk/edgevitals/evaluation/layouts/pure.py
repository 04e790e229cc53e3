"""PURE: 01-01.json beside a folder 01-01 of Image<nanoseconds>.png, or among the pictures."""

import re

import numpy as np

from edgevitals.errors import SourceError
from edgevitals.evaluation.layouts.base import Clip, Folder, Found, read_json
from edgevitals.evaluation.reference import Reference, as_measured

_PICTURE = r"Image(\d+)\.\w+"
_MOTIONS = {
    "01": "steady",
    "02": "talking",
    "03": "slow translation",
    "04": "fast translation",
    "05": "small rotation",
    "06": "medium rotation",
}


class PureClip(Clip):
    def reference(self, frame_count: int | None) -> Reference:
        try:
            samples = read_json(self.reference_path)["/FullPackage"]
            stamps_ns = np.array([int(sample["Timestamp"]) for sample in samples], np.int64)
            ppg = np.array([sample["Value"]["waveform"] for sample in samples], float)
        except (KeyError, TypeError, ValueError, OverflowError):
            raise SourceError(
                f"{self.reference_path} has no list /FullPackage of Timestamp and Value.waveform."
            ) from None
        names = (re.fullmatch(_PICTURE, path.name, re.IGNORECASE) for path in self.video.glob("*"))
        # A video made from the pictures has lost their clock, so it starts with the sensor.
        start_ns = min((int(name[1]) for name in names if name), default=min(stamps_ns, default=0))
        # As Python's integers, which cannot overflow.
        time_s = np.array([(stamp - int(start_ns)) / 1e9 for stamp in stamps_ns.tolist()])
        path = self.reference_path
        return Reference(path, as_measured(path, "Value.waveform", ppg), time_s)


def find(folder: Folder) -> Found:
    for reference, match in folder.matching(r"((\d\d)-(\d\d))\.json"):
        tags = {"motion": _MOTIONS.get(match[3], match[3])}
        for video in [folder.path] if any(folder.matching(_PICTURE)) else folder.videos(match[1]):
            yield PureClip(video=video, reference_path=reference, person=match[2], tags=tags)

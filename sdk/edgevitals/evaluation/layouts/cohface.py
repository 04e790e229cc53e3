"""COHFACE: <person>/<0 to 3>/data.avi beside data.hdf5."""

import numpy as np

from edgevitals.evaluation.layouts.base import Clip, Folder, Found
from edgevitals.evaluation.layouts.matrices import series, series_if_any
from edgevitals.evaluation.reference import Reference, from_zero

RATE_HZ = 256


class CohfaceClip(Clip):
    def reference(self, frame_count: int | None) -> Reference:
        path = self.reference_path
        ppg = series(path, "pulse")
        if (time_s := series_if_any(path, "time")) is None:
            time_s = np.arange(len(ppg)) / RATE_HZ
        return Reference(path, ppg, from_zero(time_s), series_if_any(path, "respiration"))


def find(folder: Folder) -> Found:
    if reference := folder.get("data.hdf5"):
        person, tags = folder.path.parent.name, {"recording": folder.path.name}
        for video in folder.videos("data"):
            yield CohfaceClip(video=video, reference_path=reference, person=person, tags=tags)

"""SCAMPS: rendered avatars, each clip in one P000001.mat."""

from edgevitals.evaluation.layouts.base import Clip, Folder, Found
from edgevitals.evaluation.layouts.matrices import frames_in, series, series_if_any
from edgevitals.evaluation.reference import Reference
from edgevitals.sources import Source
from edgevitals.sources.arrays import Arrays

FPS = 30


class ScampsClip(Clip):
    def source(self) -> Source:
        # The whole scene if it is there, since the surroundings tell light from blood.
        names = ("RawFrames", "Xsub")
        return Arrays(str(self.video), lambda: frames_in(self.video, names, self.fps or FPS))

    def reference(self, frame_count: int | None) -> Reference:
        return Reference(
            self.video, series(self.video, "d_ppg"), resp=series_if_any(self.video, "d_br")
        )


def find(folder: Folder) -> Found:
    for path, match in folder.matching(r"(P\d{6})\.mat"):
        tags = {"video": "synthetic"}
        yield ScampsClip(video=path, reference_path=path, person=match[1], tags=tags)

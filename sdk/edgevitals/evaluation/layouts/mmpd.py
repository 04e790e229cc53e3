"""MMPD: each clip in one p<person>_<number>.mat."""

import numpy as np

from edgevitals.errors import EdgeVitalsError
from edgevitals.evaluation.layouts.base import Broken, Clip, Folder, Found
from edgevitals.evaluation.layouts.matrices import frames_in, open_matrices, series
from edgevitals.evaluation.reference import Reference
from edgevitals.sources import Source
from edgevitals.sources.arrays import Arrays

FPS = 30
_TAGS = {"light": "light", "motion": "motion", "skin_color": "skin_tone"}


class MmpdClip(Clip):
    def source(self) -> Source:
        return Arrays(str(self.video), lambda: frames_in(self.video, ("video",), self.fps or FPS))

    def reference(self, frame_count: int | None) -> Reference:
        return Reference(self.video, series(self.video, "GT_ppg"))


def find(folder: Folder) -> Found:
    for path, match in folder.matching(r"(p\d+)_\d+\.mat"):
        try:
            with open_matrices(path, *_TAGS) as matrices:
                values = {name: np.ravel(matrices[name]) for name in _TAGS if name in matrices}
        except EdgeVitalsError as error:
            yield Broken(path, str(error))
            continue
        tags = {name: str(v[0]).strip().removesuffix(".0") for name, v in values.items() if v.size}
        # Under the set's own name and ours, so that one breakdown serves several sets.
        tags |= {_TAGS[name]: value for name, value in tags.items()}
        yield MmpdClip(video=path, reference_path=path, person=match[1].lower(), tags=tags)

"""A clip as face tracking saw it. Far smaller than its frames, and quick to vary."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from edgevitals.backends.device import CPU, Picture
from edgevitals.backends.onnx_runtime import OnnxRuntime
from edgevitals.face.networks import FaceNetworks
from edgevitals.face.track import Sample, Track
from edgevitals.face.tracker import FaceTracker
from edgevitals.signals import Floats
from edgevitals.sources.base import Frame
from edgevitals.storage import whole_file


@dataclass(frozen=True)
class Take:
    """Each array has a row for each frame. They are those of ``Sample``, but for the last."""

    time_s: Floats
    colours: Floats
    changes: Floats
    shifts_widths: Floats  # x and y
    ppg: Floats  # all 0 with no pulse

    def samples(self) -> Iterator[Sample]:
        rows = zip(
            self.time_s.tolist(), self.colours, self.changes, self.shifts_widths, strict=True
        )
        for time_s, colours, changes, shift in rows:
            yield Sample(time_s, colours, changes, complex(*shift), 0j)

    def save(self, path: Path) -> None:
        with whole_file(path) as partial, partial.open("wb") as file:
            np.savez(file, **{name: each.astype(np.float32) for name, each in vars(self).items()})

    @classmethod
    def load(cls, path: Path) -> "Take":
        with np.load(path) as arrays:
            return cls(*(arrays[each.name].astype(float) for each in fields(cls)))


def follow(frames: Iterable[Frame], truth_time_s: Floats, ppg: Floats) -> Take | None:
    """The longest stretch of one face, if there is any face."""
    tracker = FaceTracker(FaceNetworks(OnnxRuntime()), 1)
    faces: defaultdict[Track, list[Sample]] = defaultdict(list)
    for frame in frames:
        for sample in tracker.update(Picture(frame.image, CPU), frame.time_s).values():
            faces[tracker.tracks[0]].append(sample)
    if not (samples := max(faces.values(), key=len, default=[])):
        return None
    time_s = np.array([each.time_s for each in samples])
    return Take(
        time_s,
        np.array([each.colours for each in samples]),
        np.array([each.changes for each in samples]),
        np.array([(each.shift_widths.real, each.shift_widths.imag) for each in samples]),
        np.interp(time_s, truth_time_s, ppg),
    )

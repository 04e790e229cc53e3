"""MR-NIRP: Subject<n>/<recording>/ with folders NIR, RGB and PulseOX. Each camera is a clip."""

import re
from contextlib import closing
from threading import Event

import numpy as np

from edgevitals import _kernels
from edgevitals.evaluation.layouts.base import Clip, Folder, Found
from edgevitals.evaluation.layouts.matrices import series
from edgevitals.evaluation.reference import Reference, from_zero
from edgevitals.sources import Source, find_source
from edgevitals.sources.base import Frame, Frames

FPS = 30


class NirpClip(Clip):
    def source(self) -> Source:
        frames = find_source(self.video, self.fps or (FPS if self.video.is_dir() else None))
        return _Demosaiced(frames) if self.tags["camera"] == "RGB" else frames

    def reference(self, frame_count: int | None) -> Reference:
        """The frames have no times, so the sensor is taken to start with them."""
        path = self.reference_path
        time_s = series(path, "pulseOxTime")
        return Reference(path, series(path, "pulseOxRecord"), from_zero(time_s))


def find(folder: Folder) -> Found:
    sensor = folder.get("PulseOX")
    if sensor is None or not sensor.is_dir():
        return
    reference = Folder(sensor).get("pulseOx.mat") or sensor / "pulseOx.mat"
    numbers = re.findall(r"(?i)subject(\d+)", f"{folder.path.parent.name}/{folder.path.name}")
    person = f"Subject{numbers[-1]}" if numbers else folder.path.parent.name
    recording = re.sub(r"(?i)^subject\d+_", "", folder.path.name)
    present = [(c, v) for c in ("NIR", "RGB") for v in folder.videos(c) if v.exists()]
    for camera, video in present or [("NIR", folder.path / "NIR")]:
        tags = {"camera": camera, "recording": recording}
        yield NirpClip(video=video, reference_path=reference, person=person, tags=tags)


class _Demosaiced(Source):
    """Each 2x2 cell of a raw Bayer frame becomes one pixel.

    The pattern is not recorded, so it is read from the first lit frame: the greens are the two
    sites that agree, and of the others red is the brighter in the middle, where the face is.
    """

    def __init__(self, source: Source) -> None:
        self.name = source.name
        self._source = source

    def frames(self, stop: Event) -> Frames:
        order = None
        with closing(self._source.frames(stop)) as frames:
            for frame in frames:
                if frame.image.channels == 3:
                    yield frame
                    continue
                size = (frame.image.width // 2 * 2, frame.image.height // 2 * 2)
                (raw,) = _kernels.crop(frame.image, (0, 0, *size), size)
                sites = np.array([raw[y::2, x::2] for y in (0, 1) for x in (0, 1)])
                if order is None and np.ptp(raw) > 0:
                    rows, columns = sites.shape[1:]
                    middle = sites[:, rows // 3 : 2 * rows // 3, columns // 3 : 2 * columns // 3]
                    means = middle.mean(axis=(1, 2))
                    pairs = sorted([(1, 2), (0, 3)], key=lambda pair: np.ptp(means[list(pair)]))
                    order = [*pairs[0], *sorted(pairs[1], key=means.__getitem__)]
                green, other_green, blue, red = sites[order or [1, 2, 3, 0]]
                yield Frame(_kernels.Image.rgb(red, (green + other_green) / 2, blue), frame.time_s)

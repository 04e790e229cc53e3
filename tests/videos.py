"""Making test video, and measuring it."""

import itertools
from fractions import Fraction

import av
import numpy as np

from edgevitals import Monitor
from edgevitals.synthetic.drawn_face import draw_face
from tests.simple_video import SimpleVideo

SMALL = draw_face((192, 176), 84)


def video(rate_bpm=72, duration_s=12.1, **options):
    rate = rate_bpm if callable(rate_bpm) else lambda _: rate_bpm
    return SimpleVideo(rate, duration_s, **{"portrait": SMALL, **options})


def frames(*args, **options):
    return video(*args, **options).arrays()


def push(stamped, **options):
    monitor = Monitor(**options)
    return [reading for frame, time_s in stamped for reading in monitor.process(frame, time_s)]


def rates(readings):
    return [r.heart_rate_bpm for r in readings if r.heart_rate_bpm is not None]


def assert_measures(readings, rate_bpm, from_s=10, within_bpm=1.5):
    """Every rate shown is close, and there is one for each second from ``from_s`` on."""
    late = [r for r in readings if r.time_s >= from_s]
    assert late
    assert [r.status for r in late] == ["ok"] * len(late)
    np.testing.assert_allclose(rates(late), rate_bpm, atol=within_bpm)
    np.testing.assert_allclose(rates(readings), rate_bpm, atol=3)


def write_video(
    path, stamped, codec="libx264", pix_fmt="yuv420p", options=None, fps=30, **container_options
):
    if options is None:
        options = {"crf": "12", "preset": "ultrafast"} if codec == "libx264" else {}
    with av.open(str(path), "w", **container_options) as container:
        stream = None
        for pixels, time_s in stamped:
            if stream is None:
                stream = container.add_stream(codec, fps, options={"threads": "1", **options})
                stream.height, stream.width = pixels.shape[:2]
                stream.pix_fmt = pix_fmt
            layout = "bgr24" if pixels.ndim == 3 else "gray" if pixels.itemsize == 1 else "gray16le"
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), layout)
            frame.pts, frame.time_base = round(time_s * fps), Fraction(1, fps)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def pictures_of(path, longest_side_px=480, every=1):
    """Each BGR frame of a file, made small, with its time."""
    with av.open(str(path)) as container:
        for frame in itertools.islice(container.decode(video=0), 0, None, every):
            scale = min(longest_side_px / max(frame.width, frame.height), 1)
            size = {"width": round(frame.width * scale), "height": round(frame.height * scale)}
            pixels = frame.to_ndarray(format="bgr24", interpolation="AREA", **size)
            yield np.rot90(pixels, round(frame.rotation / 90)), frame.time


def picture_at(path, time_s):
    return next(pixels for pixels, own_s in pictures_of(path) if own_s >= time_s)

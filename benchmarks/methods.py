"""What each method costs: in all, decoding included, and for one frame once it is decoded.

python benchmarks/methods.py [VIDEO]
"""

import statistics
import sys
import tempfile
import time
from threading import Event

import numpy as np

from edgevitals.methods import METHODS
from edgevitals.pipeline import Pipeline, Settings
from edgevitals.sources import find_source
from edgevitals.synthetic import Synthesizer

ROUNDS = 3


def costs_s(video: str, method: str) -> tuple[float, float, float]:
    """CPU time of all threads: the total, and a frame's median and 99th percentile."""
    began_s, frames_s, has_face = time.process_time(), [], False
    pipeline = Pipeline(Settings(method, "onnxruntime"))
    for frame in find_source(video).frames(Event()):
        start_s = time.process_time()
        measurements = pipeline.push(frame)
        frames_s.append(time.process_time() - start_s)
        has_face |= any(each.estimate for each in measurements)
    if not has_face:
        sys.exit(f"{video} shows no face for long enough, so it does not show what one costs.")
    median_s, worst_s = np.percentile(frames_s, [50, 99])
    return time.process_time() - began_s, median_s, worst_s


def main(video: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if video is None:
            clip = Synthesizer().clip(0, plain=True, duration_s=45, skin_tone=2, quantiser=18)
            video = str(clip.write(f"{folder}/clip"))
        rounds = [{method: costs_s(video, method) for method in METHODS} for _ in range(ROUNDS)]
    print("| method | CPU time over `auto`'s | a frame's median, ms | its 99th percentile, ms |")
    print("|---|---:|---:|---:|")
    for method in METHODS:
        ratio = statistics.median(each[method][0] / each["auto"][0] for each in rounds)
        _, median_ms, worst_ms = 1000 * np.median([each[method] for each in rounds], axis=0)
        print(f"| `{method}` | {ratio:.1f} | {median_ms:.2f} | {worst_ms:.0f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])

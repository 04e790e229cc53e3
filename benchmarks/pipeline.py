"""CPU time and peak memory of measuring a video, beside a bare OpenCV loop that only reads it.

Give a 640x480 H.264 file with a face, or nothing for a synthetic one.
"""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROUNDS = 5


def read_with_opencv(path: str) -> None:
    import cv2

    capture = cv2.VideoCapture(path)
    while capture.read()[0]:
        pass


def measure(path: str) -> None:
    from edgevitals import Monitor

    statuses = {reading.status for reading in Monitor(path)}
    if "ok" not in statuses:
        sys.exit(f"{path} gave no heart rate, so it does not show the cost of measuring one.")


def child(job: str, path: str) -> None:
    """Imports are left out of the time; loading the models is not."""
    import cv2  # noqa: F401

    if job == "measure":
        import onnxruntime  # noqa: F401

        import edgevitals  # noqa: F401
    start_s = time.process_time()  # of all threads
    {"read": read_with_opencv, "measure": measure}[job](path)
    cpu_s = time.process_time() - start_s
    print(json.dumps([cpu_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6]))


def in_process(*arguments: str) -> str:
    # A child's peak memory starts at its parent's, so this process imports nothing large.
    command = ["env", "ORT_DISABLE_TELEMETRY=1", sys.executable, __file__, "--child", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def prepare(short: str, long: str) -> None:
    """Make the short clip if there is none, and repeat its packets ten times for the long one."""
    import av

    from edgevitals.synthetic import Synthesizer

    if not Path(short).exists():
        made = Synthesizer().clip(0, plain=True, duration_s=60, skin_tone=2, quantiser=18)
        made.write(short.removesuffix(".mp4"))
    with av.open(long, "w") as output, av.open(short) as template:
        stream = output.add_stream_from_template(template.streams.video[0])
        for repeat in range(10):
            with av.open(short) as clip:
                ticks = repeat * (clip.streams.video[0].duration or 0)
                for packet in clip.demux(video=0):
                    if packet.pts is not None and packet.dts is not None:
                        packet.pts, packet.dts = packet.pts + ticks, packet.dts + ticks
                        packet.stream = stream
                        output.mux(packet)


def main(video: str | None = None) -> None:
    if video and not Path(video).is_file():
        sys.exit(f"{video} does not exist.")
    with tempfile.TemporaryDirectory() as folder:
        short, long = video or f"{folder}/short.mp4", f"{folder}/long.mp4"
        in_process("prepare", short, long)
        ratios = []
        for _ in range(ROUNDS):
            read_s, _ = json.loads(in_process("read", short))
            measure_s, short_mb = json.loads(in_process("measure", short))
            ratios.append(measure_s / read_s)
        _, long_mb = json.loads(in_process("measure", long))
    print(
        f"CPU time over a bare OpenCV read loop: {statistics.median(ratios):.2f} times "
        f"({min(ratios):.2f} to {max(ratios):.2f} in {ROUNDS} rounds)\n"
        f"Peak memory: {short_mb:.0f} MB, and {long_mb:.0f} MB on a clip ten times as long"
    )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--child", "prepare", short, long]:
            prepare(short, long)
        case ["--child", job, path]:
            child(job, path)
        case arguments:
            main(*arguments)

"""Hours of a live stream, as fast as it can be measured, with memory, threads and files watched.

python benchmarks/soak.py [HOURS]

Four drawn people, each with a place and a pulse of their own, come and go. A server on loopback
sends them as H.264 over HTTP, and hangs up every five minutes of video. It needs Linux.
"""

import contextlib
import http.server
import itertools
import logging
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections import Counter
from fractions import Fraction
from multiprocessing.queues import SimpleQueue
from multiprocessing.synchronize import Semaphore
from pathlib import Path

import av
import numpy as np

from edgevitals import Monitor, Reading
from edgevitals.vitals.rate import TOLERANCE_BPM

FPS, CONNECTION_S = 30, 300
TILE_PX = 176
RATES_BPM = (58, 76, 97, 128)
# From when and for how long each is there. The others' seats are then empty.
VISITS_S = ((0, 95), (70, 80), (165, 45), (200, 90))
# Frames that the server may be ahead by. Any more, and a live source rightly drops some.
LEAD_FRAMES = 12


def record(path: Path) -> None:
    from edgevitals.synthetic import Synthesizer

    scene = {"width_px": TILE_PX, "height_px": TILE_PX, "face_px": 84, "heart_rate_drift": 0}
    clips = [
        Synthesizer().clip(
            place,
            plain=True,
            codec="lossless",
            duration_s=VISITS_S[place][1],
            heart_rate_bpm=rate_bpm,
            skin_tone=1 + place % 3,
            **scene,
        )
        for place, rate_bpm in enumerate(RATES_BPM)
    ]
    visitors = [
        itertools.chain(itertools.repeat(None, FPS * start_s), (pixels for pixels, _ in clip))
        for clip, (start_s, _) in zip(clips, VISITS_S, strict=True)
    ]
    empty = np.full((TILE_PX, TILE_PX, 3), 120, np.uint8)
    with av.open(str(path), "w") as output:
        options = {"crf": "14", "preset": "veryfast", "bf": "0", "g": "60"}
        video = output.add_stream("libx264", FPS, options=options)
        video.width = video.height = 2 * TILE_PX
        for index in range(FPS * CONNECTION_S):
            tiles = [empty if (tile := next(each, None)) is None else tile for each in visitors]
            pixels = np.vstack([np.hstack(tiles[:2]), np.hstack(tiles[2:])])
            frame = av.VideoFrame.from_ndarray(pixels, "bgr24")
            frame.pts, frame.time_base = index, Fraction(1, FPS)
            output.mux(video.encode(frame))
        output.mux(video.encode())


def serve(path: Path, credit: Semaphore, ports: "SimpleQueue[int]") -> None:
    """In a process of its own, so that the figures are the monitor's alone."""
    record(path)

    class Handler(http.server.BaseHTTPRequestHandler):
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            self.send_response(200)
            self.end_headers()
            options = {"live": "1", "cluster_time_limit": "0", "flush_packets": "1"}
            with (
                contextlib.suppress(OSError, av.FFmpegError),
                av.open(str(path)) as source,
                av.open(self.wfile, "w", "matroska", container_options=options) as output,
            ):
                video = output.add_stream_from_template(source.streams.video[0])
                for packet in source.demux(video=0):
                    if packet.size:
                        credit.acquire(timeout=0.1)
                        packet.stream = video
                        output.mux(packet)

        def log_message(self, *_: object) -> None:
            pass

    server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    ports.put(server.server_port)
    server.serve_forever()


def verdict(reading: Reading) -> str | None:
    if reading.box is None or reading.status == "warming_up":
        return None
    if reading.heart_rate_bpm is None:
        return "silent"
    x, y, width, height = reading.box
    true_bpm = RATES_BPM[(x + width // 2) // TILE_PX + 2 * ((y + height // 2) // TILE_PX)]
    return "right" if abs(reading.heart_rate_bpm - true_bpm) <= TOLERANCE_BPM else "wrong"


def holdings() -> tuple[float, int, int]:
    """Resident memory in MB, threads, and open files."""
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    threads, files = (len(list(Path("/proc/self", each).iterdir())) for each in ("task", "fd"))
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6, threads, files


class Returns(logging.Handler):
    count = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.count += "is sending frames now" in record.getMessage()


def watch(monitor: Monitor, hours: float) -> None:
    logging.getLogger("edgevitals").addHandler(returns := Returns())
    columns = ("hours", "memory, MB", "threads", "open files", "faces", "reconnections")
    print("|", " | ".join([*columns, "right, %", "wrong, %"]), "|\n" + "|---:" * 8 + "|")
    began_s, row_s = time.monotonic(), 3600 * hours / 8
    next_row_s, face_id, most, verdicts = row_s, 0, (0.0, 0, 0), Counter[str | None]()
    for reading in monitor:
        verdicts[verdict(reading)] += 1
        face_id = max(face_id, reading.face_id or 0)
        memory_mb, threads, files = holdings()
        most = (max(most[0], memory_mb), max(most[1], threads), max(most[2], files))
        if reading.time_s >= next_row_s:
            scored = max(verdicts.total() - verdicts[None], 1)
            shares = (f"{100 * verdicts[each] / scored:.1f}" for each in ("right", "wrong"))
            cells = (f"{next_row_s / 3600:g}", f"{most[0]:.1f}", *most[1:], face_id, returns.count)
            print("|", " | ".join(map(str, [*cells, *shares])), "|", flush=True)
            next_row_s, most, verdicts = next_row_s + row_s, (0.0, 0, 0), Counter()
        if reading.time_s >= 3600 * hours:
            break
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    speed = 3600 * hours / (time.monotonic() - began_s)
    print(f"\nPeak memory {peak_mb:.0f} MB, {speed:.0f} times real time.", end=" ")
    print(f"{monitor.dropped_frames} frames were dropped.")


def main(hours: float = 8) -> None:
    processes = multiprocessing.get_context("spawn")
    credit = processes.BoundedSemaphore(LEAD_FRAMES)
    ports: SimpleQueue[int] = processes.SimpleQueue()

    def take(_: object) -> None:
        with contextlib.suppress(ValueError):  # the server has all the credit it may
            credit.release()

    with tempfile.TemporaryDirectory() as folder:
        arguments = (Path(folder) / "visits.mp4", credit, ports)
        processes.Process(target=serve, args=arguments, daemon=True).start()
        address = f"http://127.0.0.1:{ports.get()}/"
        with Monitor(address, max_faces=2, backend="onnxruntime", on_frame=take) as monitor:
            watch(monitor, hours)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

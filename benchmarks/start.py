"""The time from starting Python to having measured a frame, beside that of the imports alone.

python benchmarks/start.py [VIDEO]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from edgevitals.synthetic import Synthesizer

ROUNDS = 9
IMPORTS = "import numpy, cv2, av, scipy.signal, onnxruntime; print(flush=True)"
# The first frame is searched, and its face is meshed, before `on_frame` sees it.
FIRST_FRAME = """
import os, sys, edgevitals
def report(sight):
    print("" if sight.faces else "The first frame has no face.", flush=True)
    os._exit(0)
list(edgevitals.Monitor(sys.argv[1], backend="onnxruntime", on_frame=report))
"""


def wait_s(program: str, *arguments: str) -> float:
    """Until it prints an empty line."""
    command, start_s = [sys.executable, "-c", program, *arguments], time.perf_counter()
    environment = {**os.environ, "ORT_DISABLE_TELEMETRY": "1"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as child:
        assert child.stdout is not None
        if (line := child.stdout.readline()) != "\n":
            sys.exit(line or "It failed.")
        return time.perf_counter() - start_s


def main(video: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        video = video or str(
            Synthesizer().clip(0, plain=True, duration_s=2).write(f"{folder}/clip")
        )
        ratios = [wait_s(FIRST_FRAME, video) / wait_s(IMPORTS) for _ in range(ROUNDS)]
    print(
        f"To the first frame measured, over the imports alone: {statistics.median(ratios):.2f} "
        f"times ({min(ratios):.2f} to {max(ratios):.2f} in {ROUNDS} rounds)"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])

"""One library on one clip, for peers.py. It runs in that library's environment.

python benchmarks/peers_runner.py LIBRARY WARM_UP VIDEO WINDOW_S LAST_S RESULT.json
"""

import bisect
import json
import os
import re
import resource
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Protocol


class Library(Protocol):
    def measure(self, video: str) -> None:
        """All that a user would call. This is what is timed."""

    def reload(self) -> None:
        """Only the model loading that ``measure`` repeats for each video."""

    def rate_bpm(self, start_s: int, end_s: int) -> float | None:
        """In the last video measured."""


class EdgeVitals:
    def __init__(self, warm_up: str) -> None:
        import av

        self._warm_up = warm_up
        with av.open(warm_up) as clip:
            self._frame = next(clip.decode(video=0)).to_ndarray(format="bgr24")

    def measure(self, video: str) -> None:
        from edgevitals import Monitor

        readings = Monitor(video, backend="onnxruntime")  # a GPU's work would not be counted
        self._rates_bpm = {round(each.time_s): each.heart_rate_bpm for each in readings}

    def reload(self) -> None:
        from edgevitals import Monitor

        with Monitor(self._warm_up, backend="onnxruntime") as monitor:
            monitor.process(self._frame, 0)

    def rate_bpm(self, start_s: int, end_s: int) -> float | None:
        return self._rates_bpm.get(end_s)


class VitalLens:
    def __init__(self, warm_up: str) -> None:
        import vitallens  # type: ignore[import-not-found]

        self._client = vitallens.VitalLens(method="chrom", export_to_json=False)

    def measure(self, video: str) -> None:
        self._faces = self._client(video)

    def reload(self) -> None:
        pass

    def rate_bpm(self, start_s: int, end_s: int) -> float | None:
        if not self._faces or "heart_rate" not in self._faces[0]["rolling_vitals"]:
            return None
        face = self._faces[0]
        frame = bisect.bisect_right(face["time"], end_s) - 1
        return float(face["rolling_vitals"]["heart_rate"]["data"][frame])


class OpenRppg:
    def __init__(self, warm_up: str) -> None:
        import rppg  # type: ignore[import-not-found]

        self._model = rppg.Model()
        self._first_state = self._model.state

    def measure(self, video: str) -> None:
        self._model.state = self._first_state  # or the network would remember the warm-up
        self._model.process_video(video)

    def reload(self) -> None:
        with self._model:
            pass

    def rate_bpm(self, start_s: int, end_s: int) -> float | None:
        result = self._model.hr(start_s, end_s, return_hrv=False)
        return float(result["hr"]) if result and result["hr"] is not None else None


LIBRARIES: dict[str, Callable[[str], Library]] = {
    "edgevitals": EdgeVitals,
    "vitallens": VitalLens,
    "open-rppg": OpenRppg,
}


def refuse_network(event: str, _: object) -> None:
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"):
        raise RuntimeError(f"{event} was called, but this benchmark must stay on the machine.")


def cpu_time_s(work: Callable[[], None]) -> float:
    """Of all threads, and of the child processes that ended."""

    def so_far_s() -> float:
        usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        return sum(usage.ru_utime + usage.ru_stime for usage in usages)

    start_s = so_far_s()
    work()
    return so_far_s() - start_s


def peak_memory_mb() -> float:
    # Unlike ru_maxrss, this does not start at the parent's size.
    (peak_kib,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(peak_kib) * 1024 / 1e6


def main(name: str, warm_up: str, video: str, window_s: int, last_s: int, result: Path) -> None:
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    sys.addaudithook(refuse_network)
    # Thread pools that size themselves by the cores allowed then waste no time on idle threads.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    library = LIBRARIES[name](warm_up)
    library.measure(warm_up)
    reload_s = cpu_time_s(library.reload)
    cpu_s = cpu_time_s(lambda: library.measure(video)) - reload_s
    peak_mb = peak_memory_mb()
    rates_bpm = [library.rate_bpm(end_s - window_s, end_s) for end_s in range(window_s, last_s + 1)]
    result.write_text(json.dumps({"cpu_s": cpu_s, "peak_mb": peak_mb, "rates_bpm": rates_bpm}))


if __name__ == "__main__":
    name, warm_up, video, window_s, last_s, result = sys.argv[1:]
    main(name, warm_up, video, int(window_s), int(last_s), Path(result))

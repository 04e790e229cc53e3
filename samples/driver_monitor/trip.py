"""The trip's report: one page, with no picture of anyone."""

import html
import math
import os
import string
from collections import Counter, deque
from pathlib import Path

from alertness import Event

MOST_POINTS, MOST_EVENTS = 600, 500
TRENDS = {"Heart rate": "bpm", "Breathing": "a minute", "PERCLOS": "%"}
_PAGE = Path(__file__).with_name("trip.html")
_WIDTH, _HEIGHT = 720, 80


def clock(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"


class Trend:
    """The sum and count in each step of time. Steps lengthen with the trip, so it does not grow."""

    def __init__(self) -> None:
        self._step_s = 1
        self._steps: dict[int, tuple[float, int]] = {}

    def add(self, time_s: float, value: float) -> None:
        while time_s / self._step_s > MOST_POINTS:
            old, self._steps, self._step_s = self._steps, {}, 2 * self._step_s
            for index, (total, count) in old.items():
                self._include(index // 2, total, count)
        self._include(int(time_s // self._step_s), value, 1)

    def _include(self, index: int, total: float, count: int) -> None:
        old_total, old_count = self._steps.get(index, (0, 0))
        self._steps[index] = (old_total + total, old_count + count)

    def section(self, name: str, duration_s: float) -> str:
        if not self._steps:
            return f"<h2>{name}: unknown</h2>"
        means = {index: total / count for index, (total, count) in self._steps.items()}
        counts = [count for _, count in self._steps.values()]
        mean = math.fsum(total for total, _ in self._steps.values()) / sum(counts)
        low, high = 5 * (min(means.values()) // 5), 5 * (max(means.values()) // 5 + 1)
        path = ""
        for index, value in means.items():
            x, y = _WIDTH * index * self._step_s / duration_s, (high - value) / (high - low)
            point = f"{x:.1f} {_HEIGHT * y:.1f}"
            path += f"L{point}" if index - 1 in means else f"M{point}l0 0"  # gaps stay gaps
        return (
            f"<h2>{name}: {mean:.0f} {TRENDS[name]} on average "
            f"<small>known for {min(sum(counts) / duration_s, 1):.0%} of the trip</small></h2>"
            f'<svg viewBox="-30 -8 {_WIDTH + 38} {_HEIGHT + 30}" role="img" aria-label="{name}">'
            f'<path class="grid" d="M0 0H{_WIDTH}M0 {_HEIGHT}H{_WIDTH}"/><path d="{path}"/>'
            f'<text x="-6" y="4">{high:g}</text><text x="-6" y="{_HEIGHT + 4}">{low:g}</text>'
            f'<text x="{_WIDTH}" y="{_HEIGHT + 18}">{clock(duration_s)}</text></svg>'
        )


class Trip:
    def __init__(self, started: str) -> None:
        self.duration_s = 0.0
        self._started = started
        self._counts: Counter[str] = Counter()
        self._events: deque[Event] = deque(maxlen=MOST_EVENTS)
        self._trends = {name: Trend() for name in TRENDS}

    def add_event(self, event: Event) -> None:
        self._counts[event.event] += 1
        self._events.append(event)

    def add_second(self, time_s: float, *values: float | None) -> None:
        """``values`` are those of ``TRENDS``, in order."""
        self.duration_s = time_s
        for trend, value in zip(self._trends.values(), values, strict=True):
            if value is not None:
                trend.add(time_s, value)

    def write(self, path: Path, blinks: int, yawns: int) -> None:
        """Whole or not at all, since a car's power can go at any moment."""
        counts = {"duration": clock(self.duration_s), "blinks": blinks, "yawns": yawns}
        rows = [
            f"<tr><td>{clock(each.time_s)}<td>{each.event}<td>{clock(each.since_s)}"
            for each in self._events
        ]
        left_out = self._counts.total() - len(rows)
        page = string.Template(_PAGE.read_text(encoding="utf-8")).substitute(
            started=html.escape(self._started),
            counts="".join(
                f"<div><dt>{name}<dd>{count}</div>"
                for name, count in [*counts.items(), *self._counts.items()]
            ),
            trends="".join(t.section(name, self.duration_s) for name, t in self._trends.items()),
            left_out=f"the first {left_out} are not listed" if left_out else "",
            events="\n".join(rows) or '<tr><td colspan="3">None.',
        )
        partial = path.with_name(f".{os.getpid()}.partial.html")
        try:
            with partial.open("w", encoding="utf-8") as file:
                file.write(page)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

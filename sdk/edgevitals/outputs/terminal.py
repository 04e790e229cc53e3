"""Readings as people see them."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Protocol

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)
from rich.table import Column
from rich.text import Text

from edgevitals.measurement import Measurement
from edgevitals.outputs.words import ADVICE, STATUS_WORDS
from edgevitals.reading import Analysis, Reading
from edgevitals.session import Session
from edgevitals.signals import SAMPLE_RATE_HZ, Floats

_WAVE_COLUMNS = 18
_WAVE_S = 3


def plain_console(stderr: bool = False) -> Console:
    """One that leaves brackets and colons in file names alone, and does not fold lines."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def sparkline(waveform: Floats, is_unicode: bool) -> str:
    glyphs = "▁▂▃▄▅▆▇█" if is_unicode else "_.-~^"
    recent = waveform[-_WAVE_S * SAMPLE_RATE_HZ :].reshape(_WAVE_COLUMNS, -1).mean(axis=1)
    heights = (recent - recent.min()) / (np.ptp(recent) + 1e-9)
    return "".join(glyphs[int(height * len(glyphs))] for height in heights)


def reading_line(measurement: Measurement, console: Console, with_face_id: bool = False) -> Text:
    reading = measurement.reading
    minutes, seconds = divmod(int(reading.time_s), 60)
    line = Text(no_wrap=True, overflow="ellipsis")
    line.append(f"{minutes:3d}:{seconds:02d}  ", "dim")
    if with_face_id and reading.face_id is not None:
        line.append(f"face {reading.face_id}  ")
    if reading.heart_rate_bpm is None:
        line.append(STATUS_WORDS[reading.status], "yellow")
    else:
        line.append(f"{reading.heart_rate_bpm:5.1f} bpm", "bold green")
        line.append(f"  confidence {reading.heart_rate_confidence:4.0%}  ")
        if (waveform := measurement.waveform) is not None:
            line.append(sparkline(waveform, console.encoding.startswith("utf")), "red")
    if reading.breathing_rate_bpm is not None:
        line.append(f"  {reading.breathing_rate_bpm:.0f} breaths/min", "green")
    if reading.rmssd_ms is not None:
        line.append(f"  RMSSD {reading.rmssd_ms:.0f} ms (60 s)", "green")
    if reading.hints:
        line.append("  " + ", ".join(ADVICE[hint] for hint in reading.hints), "cyan")
    return line


def variability_words(result: Analysis) -> str:
    words = f"RMSSD {result.rmssd_ms:.0f} ms, SDNN {result.sdnn_ms:.0f} ms"
    if result.lf_hf_ratio is not None:
        words += f", LF/HF {result.lf_hf_ratio:.2f}"
    clean_s = sum(beat.interval_ms or 0 for beat in result.beats) / 1000
    return f"pulse-rate variability over {clean_s:.0f} s of clean beats: {words}"


def analysis_line(result: Analysis) -> Text:
    line = Text()
    if result.heart_rate_bpm is None:
        line.append(STATUS_WORDS[result.status], "yellow")
    else:
        line.append(f"{result.heart_rate_bpm:.1f} bpm", "bold green")
        line.append(
            f", confidence {result.heart_rate_confidence:.0%}, "
            f"with a live rate in {result.coverage:.0%} of seconds"
        )
    if result.breathing_rate_bpm is not None:
        line.append(f"; {result.breathing_rate_bpm:.1f} breaths a minute")
    if result.rmssd_ms is not None:
        line.append(f"; {variability_words(result)}")
    if result.hints:
        line.append(f" ({', '.join(ADVICE[hint] for hint in result.hints)})", "cyan")
    return line


class Advance(Protocol):
    def __call__(self, done: int, total: int, description: str | None = None) -> None: ...


@contextmanager
def counting_bar(description: str) -> Iterator[Advance]:
    """A bar on standard error, gone when it ends. Call the function with how many of how many."""
    console = plain_console(stderr=True)
    if not console.is_terminal:
        yield lambda done, total, description=None: None
        return
    label = TextColumn("{task.description}")
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(description, total=None)

        def advance(done: int, total: int, description: str | None = None) -> None:
            if done < progress.tasks[0].completed:
                progress.reset(task)
            progress.update(task, completed=done, total=total, description=description)

        yield advance


@contextmanager
def progress_bar(
    session: Session, console: Console, is_wanted: bool = True
) -> Iterator[Callable[[Reading], None]]:
    """A bar for a recording, gone when it ends. Call the function with each reading."""
    progress = Progress(
        TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
        disable=not (is_wanted and console.is_terminal) or session.source.is_live,
    )
    task = progress.add_task(session.source.name[-30:], total=None)

    def advance(reading: Reading) -> None:
        total_s = session.source.expected_duration_s
        progress.update(task, completed=reading.time_s, total=total_s, refresh=True)

    if progress.disable:
        yield lambda _: None
    else:
        with progress:
            yield advance


def show(session: Session, on_reading: Callable[[Reading], object] = lambda _: None) -> None:
    """Run the session: one line that updates for a live source, else a line for each reading."""
    console = plain_console()
    several = session.settings.max_faces > 1
    with closing(session.measurements()) as measurements:
        if session.source.is_live and console.is_terminal:
            opening = Text(f"Opening {session.source.name}. Ctrl-C stops.", "dim")
            with Live(opening, console=console, auto_refresh=False) as live:
                latest: list[Measurement] = []
                for measurement in measurements:
                    on_reading(measurement.reading)
                    latest = [m for m in latest if m.reading.time_s == measurement.reading.time_s]
                    latest.append(measurement)
                    lines = (reading_line(m, console, several) for m in latest)
                    live.update(Group(*lines), refresh=True)
        else:
            # On one terminal, lines and bar must go through one console to stay apart.
            bar_console = console if console.is_terminal else plain_console(stderr=True)
            with progress_bar(session, bar_console) as advance:
                for measurement in measurements:
                    on_reading(measurement.reading)
                    console.print(reading_line(measurement, console, several))
                    advance(measurement.reading)

"""Summaries as tables of text, for the terminal and the report alike."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

Figures = dict[str, Any]

# Heading, figure and format.
COLUMNS = (
    ("right", "right", ".1%"),
    ("wrong", "wrong", ".1%"),
    ("silent", "silent", ".1%"),
    ("coverage", "coverage", ".1%"),
    ("MAE", "mae_bpm", ".2f"),
    ("RMSE", "rmse_bpm", ".2f"),
    ("SD", "std_bpm", ".2f"),
    ("MAPE", "mape_percent", ".2f"),
    ("r", "pearson_r", ".3f"),
    ("SNR", "snr_db", ".1f"),
    ("wave", "waveform_mae", ".2f"),
)
LEGEND = (
    "Right is within 5 bpm, or 1.5 for breathing. Errors cover only the windows with a rate: MAE, "
    "RMSE and SD in bpm, MAPE in percent, SNR in dB; wave is the waveform's MAE."
)
_PROTOCOLS = (
    (None, "Live readings, each second from 10 s on"),
    ("windows_30s", "The waveform's spectral peak in 30 s windows"),
    ("whole_clip", "The waveform's spectral peak over each whole clip"),
)


@dataclass(frozen=True)
class Row:
    labels: list[str]
    cells: list[str]
    intervals: list[str]  # 95%, or empty


@dataclass(frozen=True)
class TextTable:
    title: str
    label_headings: list[str]
    headings: list[str]
    rows: list[Row]


def row_of(labels: list[str], figures: Figures) -> Row:
    cells, intervals = [], []
    for _, name, spec in COLUMNS:
        cells.append("-" if figures[name] is None else format(figures[name], spec))
        bounds = figures.get("intervals", {}).get(name)
        intervals.append(" to ".join(format(bound, spec) for bound in bounds) if bounds else "")
    return Row(labels, cells, intervals)


def tables_of(summaries: Sequence[Figures]) -> Iterator[TextTable]:
    """Only those that have something to show."""
    for key, title in _PROTOCOLS:
        yield from _table(
            title, ["method"], (([s["method"]], s[key] if key else s) for s in summaries)
        )
    breathing = [([s["method"]], s["breathing"]) for s in summaries]
    yield from _table("Live breathing, each second from 30 s on", ["method"], breathing)
    yield from _table(
        "The breathing waveform's spectral peak in 30 s windows",
        ["method"],
        ((names, figures["windows_30s"]) for names, figures in breathing),
    )
    yield from _pulseless(
        "Clips with no pulse", ["method"], (([s["method"]], s) for s in summaries)
    )
    for tag in dict.fromkeys(tag for summary in summaries for tag in summary["by"]):
        values = dict.fromkeys(value for s in summaries for value in s["by"].get(tag, ()))
        groups = [
            ([value, s["method"]], s["by"][tag][value])
            for value in values
            for s in summaries
            if value in s["by"].get(tag, ())
        ]
        yield from _table(f"Live readings by {tag}", [tag, "method"], groups)
        yield from _pulseless(f"Clips with no pulse, by {tag}", [tag, "method"], groups)


def _table(
    title: str, labels: list[str], groups: Iterable[tuple[list[str], Figures]]
) -> Iterator[TextTable]:
    rows = [
        row_of([*names, str(figures["count"])], figures)
        for names, figures in groups
        if figures["count"]
    ]
    if rows:
        yield TextTable(title, [*labels, "n"], [heading for heading, _, _ in COLUMNS], rows)


def _pulseless(
    title: str, labels: list[str], groups: Iterable[tuple[list[str], Figures]]
) -> Iterator[TextTable]:
    rows = [
        Row(names, [str(total), str(f["invented_s"]), f"{f['invented_s'] / total:.2%}"], [""] * 3)
        for names, f in groups
        if (total := f["pulseless_s"])
    ]
    if rows:
        yield TextTable(title, labels, ["seconds", "with a rate", "share"], rows)


def overview(summaries: Sequence[Figures]) -> list[str]:
    """What was scored and what was not, in sentences."""
    most = max(summaries, key=lambda summary: summary["clips"])
    people = len({clip["tags"]["person"] for clip in most["per_clip"]})
    lines = ["No clip could be scored."]
    if most["clips"]:
        persons = "1 person" if people == 1 else f"{people} people"
        lines = [f"Scored {clips(most['clips'])} of {most['video']} video, of {persons}."]
    if failed := len(failures_of(summaries)):
        lines.append(
            f"{clips(failed)} failed, and the figures leave {'it' if failed == 1 else 'them'} out."
        )
    seconds, windows, wholes = ((most[key] if key else most)["left_out"] for key, _ in _PROTOCOLS)
    if seconds or windows or wholes:
        lines.append(
            f"Left out for want of a reference: {seconds} live seconds, {windows} of the 30 s "
            f"windows and {wholes} of the whole clips."
        )
    if refusing := [summary for summary in summaries if summary["refused"]]:
        names = ", ".join(summary["method"] for summary in refusing)
        lines.append(
            f"{clips(refusing[0]['refused'])} with no colour: counted as silent for {names}."
        )
    return lines


def failures_of(summaries: Sequence[Figures]) -> dict[str, list[str]]:
    """Each failed clip's distinct reasons, with the methods if it did not fail alike for all."""
    methods: dict[tuple[str, str], list[str]] = {}
    for summary in summaries:
        for failure in summary["failures"]:
            methods.setdefault((failure["clip"], failure["error"]), []).append(summary["method"])
    reasons: dict[str, list[str]] = {}
    for (clip, error), names in methods.items():
        which = f" ({', '.join(names)})" if len(names) < len(summaries) else ""
        reasons.setdefault(clip, []).append(error + which)
    return reasons


def clips(count: int) -> str:
    return f"{count} clip{'s' * (count != 1)}"

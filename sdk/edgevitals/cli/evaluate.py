"""``edgevitals evaluate``"""

import functools
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from edgevitals.cli.common import (
    BackendOption,
    FpsOption,
    JobsOption,
    JsonOption,
    OverwriteReportOption,
    ReportOption,
    check_jobs,
    print_json,
    report_error,
)
from edgevitals.errors import UsageError
from edgevitals.evaluation import tabulate
from edgevitals.evaluation.layouts import find_clips
from edgevitals.evaluation.reports import check_report
from edgevitals.evaluation.run import run_all
from edgevitals.evaluation.summary import summary_of
from edgevitals.extras import require
from edgevitals.methods import METHODS
from edgevitals.outputs.terminal import counting_bar, plain_console
from edgevitals.pipeline import Settings
from edgevitals.sources import check_fps
from edgevitals.workers import run_locally, run_on_cluster


def evaluate(
    folder: Annotated[Path, typer.Argument(help="A data set: videos with a contact pulse.")],
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help=f"One of {', '.join(METHODS)}, an .onnx file, or all. Repeatable."
        ),
    ] = None,
    backend: BackendOption = "auto",
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="TAG", help="Break scores down, as by skin_tone. May be repeated."),
    ] = None,
    fps: FpsOption = None,
    report: ReportOption = None,
    overwrite: OverwriteReportOption = False,
    jobs: JobsOption = 1,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Measure again what an earlier run has measured.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Score methods against a data set's contact pulse."""
    names = (name for each in method or ["auto"] for name in (METHODS if each == "all" else [each]))
    methods = [Settings(name, backend) for name in dict.fromkeys(names)]
    check_jobs(jobs)
    check_fps(fps)
    if cluster is not None:
        require("cluster", "--cluster", "distributed")
        if jobs != 1:
            raise UsageError("give --jobs or --cluster, not both.")
    if report:
        check_report(report, overwrite)
    data = find_clips(folder, fps)
    known = sorted({tag for clip in data.clips for tag in clip.all_tags})
    if data.clips and (unknown := [tag for tag in by or [] if tag not in known]):
        raise UsageError(f"--by {unknown[0]}: these clips have the tags {', '.join(known)}.")

    if cluster is None:
        execute = functools.partial(run_locally, count=jobs)
    else:
        execute = functools.partial(run_on_cluster, address=cluster)
    counts: list[int] = []
    try:
        with counting_bar("Measuring") as advance:

            def on_progress(done: int, total: int) -> None:
                counts.append(done)
                advance(done, total)

            runs = run_all(data, methods, execute, not fresh, on_progress)
    except KeyboardInterrupt:
        report_error("interrupted. The same command goes on from here.")
        raise typer.Exit(130) from None
    if counts[0]:
        plain_console(stderr=True).print(
            f"Reused {counts[0]} of {counts[-1]} results from an earlier run.", style="dim"
        )

    summaries = [summary_of(run, by or []) for run in runs]
    failures = tabulate.failures_of(summaries)
    if json:
        for summary in summaries:
            print_json(summary)
    else:
        _show(summaries, plain_console())
    for name, reasons in failures.items():
        report_error(f"{name}: {' '.join(reasons)}")
    if report:
        from edgevitals.evaluation.reports.data_set import write_report

        write_report(report, folder.resolve().name, runs, summaries)
    if failures:
        raise typer.Exit(1)


def _show(summaries: Sequence[dict[str, Any]], console: Console) -> None:
    console.print("\n".join(tabulate.overview(summaries)))
    console.width = max(console.width, 400)  # a figure cut short would be a wrong figure
    tables = list(tabulate.tables_of(summaries))
    for each in tables:
        table = Table(box=None, pad_edge=False, padding=(0, 0, 0, 2))
        for heading in each.label_headings:
            table.add_column(Text(heading), justify="right" if heading == "n" else "left")
        # One interval fits a terminal; the report and --json have them all.
        after = each.headings.index("MAE") + 1 if "MAE" in each.headings else 0
        for heading in (*each.headings[:after], *["95%"] * bool(after), *each.headings[after:]):
            table.add_column(heading, justify="right")
        for row in each.rows:
            interval = [row.intervals[after - 1].replace(" to ", "-")] if after else []
            table.add_row(
                *map(Text, (*row.labels, *row.cells[:after], *interval, *row.cells[after:]))
            )
        console.print(f"\n{each.title}", style="bold")
        console.print(table)
    if tables:
        legend = f"{tabulate.LEGEND} 95% is the interval of the MAE, over people."
        console.print("\n" + textwrap.fill(legend, 80), style="dim")

"""``edgevitals analyze``"""

from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

from edgevitals.analysis import analyze_session
from edgevitals.cli.common import (
    BackendOption,
    FpsOption,
    JsonOption,
    MethodOption,
    MinConfidenceOption,
    ReportOption,
    print_json,
    report_error,
)
from edgevitals.errors import EdgeVitalsError
from edgevitals.evaluation.reports import check_report
from edgevitals.outputs.folders import ResultFolder
from edgevitals.outputs.masks import MaskPictures
from edgevitals.outputs.pulse_tables import PulseTables
from edgevitals.outputs.terminal import analysis_line, plain_console, progress_bar
from edgevitals.pipeline import Settings
from edgevitals.reading import Analysis
from edgevitals.session import Session
from edgevitals.sources import find_source
from edgevitals.sources.addresses import safe_to_show
from edgevitals.vitals.rate import MIN_CONFIDENCE


def analyze(
    videos: Annotated[list[str], typer.Argument(help="Video files or folders of frames.")],
    method: MethodOption = "auto",
    backend: BackendOption = "auto",
    fps: FpsOption = None,
    min_confidence: MinConfidenceOption = MIN_CONFIDENCE,
    report: ReportOption = None,
    masks: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Save a network's attention masks there, as pictures."),
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Save each waveform and its beats there, as CSV."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that exist.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Give the heart rate, breathing rate and pulse-rate variability of each whole recording."""
    settings = Settings(method, backend, min_confidence=min_confidence)
    if report:
        check_report(report, overwrite)
    folders: list[ResultFolder] = [MaskPictures(masks, method, overwrite)] if masks else []
    folders += [PulseTables(csv, overwrite)] if csv else []
    results: list[Analysis] = []
    failures: dict[str, str] = {}
    for video in videos:
        try:
            session = Session(find_source(video, fps), settings)
            for folder in folders:
                folder.begin(Path(video))
            with progress_bar(session, plain_console(stderr=True)) as advance:
                result = analyze_session(session, advance)
            for folder in folders:
                folder.write(result)
        except EdgeVitalsError as error:
            report_error(error)
            failures[safe_to_show(video)] = str(error)
            continue
        if report:
            results.append(result)
        if json:
            print_json(result.to_dict())
        else:
            plain_console().print(
                Text(f"{result.source} ({result.duration_s:.1f} s): ") + analysis_line(result)
            )
    if report and results:
        from edgevitals.evaluation.reports.recording import write_report

        write_report(report, results, failures, min_confidence)
    if failures:
        raise typer.Exit(1)

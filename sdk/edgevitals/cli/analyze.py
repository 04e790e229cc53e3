"""``edgevitals analyze``"""

from typing import Annotated

import typer
from rich.text import Text

from edgevitals.analysis import analyze_session
from edgevitals.cli.common import (
    BackendOption,
    FpsOption,
    JsonOption,
    MethodOption,
    print_json,
    report_error,
)
from edgevitals.errors import EdgeVitalsError
from edgevitals.outputs.terminal import ADVICE, STATUS_WORDS, plain_console, progress_bar
from edgevitals.pipeline import Settings
from edgevitals.reading import Analysis
from edgevitals.session import Session
from edgevitals.sources import find_source


def analyze(
    videos: Annotated[list[str], typer.Argument(help="Video files or folders of frames.")],
    method: MethodOption = "auto",
    backend: BackendOption = "auto",
    fps: FpsOption = None,
    json: JsonOption = False,
) -> None:
    """Give one heart rate for each whole recording."""
    settings = Settings(method, backend)
    has_failed = False
    for video in videos:
        try:
            session = Session(find_source(video, fps), settings)
            with progress_bar(session, plain_console(stderr=True)) as advance:
                result = analyze_session(session, advance)
        except EdgeVitalsError as error:
            report_error(error)
            has_failed = True
            continue
        if json:
            print_json(result.to_dict())
        else:
            plain_console().print(_summary(result))
    if has_failed:
        raise typer.Exit(1)


def _summary(result: Analysis) -> Text:
    line = Text(f"{result.source} ({result.duration_s:.1f} s): ")
    if result.heart_rate_bpm is None:
        line.append(STATUS_WORDS[result.status], "yellow")
    else:
        line.append(f"{result.heart_rate_bpm:.1f} bpm", "bold green")
        line.append(
            f", confidence {result.heart_rate_confidence:.0%}, "
            f"with a rate in {result.coverage:.0%} of seconds"
        )
    if result.hints:
        line.append(f" ({', '.join(ADVICE[hint] for hint in result.hints)})", "cyan")
    return line

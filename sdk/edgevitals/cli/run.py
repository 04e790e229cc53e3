"""``edgevitals run``"""

import signal
import sys
import time
from contextlib import ExitStack, closing
from threading import Event
from typing import Annotated

import typer

from edgevitals.cli.common import (
    BackendOption,
    FpsOption,
    JsonOption,
    MethodOption,
    MinConfidenceOption,
    print_json,
    report_error,
)
from edgevitals.outputs import open_output
from edgevitals.outputs.several import Outputs
from edgevitals.outputs.terminal import plain_console, progress_bar, show
from edgevitals.outputs.view import DEFAULT_HOST, DEFAULT_PORT, LiveView, board_of
from edgevitals.pipeline import Audience, Settings
from edgevitals.session import Session
from edgevitals.sources import find_source
from edgevitals.vitals.rate import MIN_CONFIDENCE


def _stop_on_signals(stop: Event, stack: ExitStack) -> None:
    """End in good order, so that the camera's settings are restored and the outputs flushed."""
    asked_s: list[float] = []

    def handle(number: int, _: object) -> None:
        asked_s.append(time.monotonic())
        if len(asked_s) == 1:
            stop.set()
        elif asked_s[-1] - asked_s[0] > 1:  # and still here, so stuck, as on a pipe nobody reads
            sys.exit(128 + number)

    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:
            stack.callback(signal.signal, number, signal.signal(number, handle))


def run(
    source: Annotated[
        str,
        typer.Argument(
            envvar="EDGEVITALS_SOURCE",
            help="A camera's number, a video, a folder of frames or an address.",
        ),
    ] = "0",
    method: MethodOption = "auto",
    backend: BackendOption = "auto",
    window: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="How much of the past a reading uses, 4 to 120."),
    ] = 10,
    max_faces: Annotated[int, typer.Option(metavar="N", help="Faces to measure, 1 to 16.")] = 1,
    fps: FpsOption = None,
    min_confidence: MinConfidenceOption = MIN_CONFIDENCE,
    output: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TARGET",
            help="Also write to a .csv or .jsonl file, mqtt://HOST/TOPIC or lsl://NAME. "
            "May be repeated.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an output file that exists.")
    ] = False,
    view: Annotated[bool, typer.Option("--view", help="Serve a live page.")] = False,
    view_host: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Where it listens. Any but loopback needs a token."),
    ] = None,
    view_port: Annotated[
        int | None, typer.Option(metavar="N", help=f"Its port. By default, {DEFAULT_PORT}.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Give a reading each second, until the source ends or Ctrl-C."""
    stop = Event()
    settings = Settings(method, backend, window, max_faces, min_confidence)
    found = find_source(source, fps)
    with ExitStack() as stack:
        _stop_on_signals(stop, stack)
        outputs = stack.enter_context(closing(Outputs(report_error)))
        for target in dict.fromkeys(output or []):
            outputs.add(open_output(target, overwrite))
        page = None
        if view or view_host is not None or view_port is not None:
            host = DEFAULT_HOST if view_host is None else view_host
            page = stack.enter_context(LiveView(host=host, port=view_port))
            print(f"The live view is at {page.url}", file=sys.stderr)
        session = Session(found, settings, stop, Audience(display=board_of(page)))
        if json:
            advance = stack.enter_context(
                progress_bar(session, plain_console(stderr=True), not sys.stdout.isatty())
            )
            for measurement in stack.enter_context(closing(session.measurements())):
                outputs.write(measurement.reading)
                print_json(measurement.reading.to_dict())
                advance(measurement.reading)
        else:
            show(session, outputs.write)
    session.warn_if_short()
    if outputs.has_failed:
        raise typer.Exit(1)

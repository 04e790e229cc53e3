"""A driver monitor: vital signs, drowsiness and distraction. Not a safety system."""

import argparse
import contextlib
import itertools
import logging
import os
import signal
import sys
from datetime import datetime
from pathlib import Path

from cabin import Cabin
from edgevitals import EdgeVitalsError, LiveView, Monitor, UsageError
from thresholds import load_thresholds
from trip import Trip

MOST_FACES = 4


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("source", nargs="?", default="0", help="a camera's number, a video or an address")
    add("--view", action="store_true", help="serve a live page")
    add("--view-host", metavar="ADDRESS", help="where the page listens; by default, loopback")
    add("--json", action="store_true", help="print only the events, as JSON Lines")
    add("--thresholds", type=Path, metavar="FILE.toml", help="changes to thresholds.toml")
    add("--report", type=Path, metavar="FILE.html", help="by default, trip_DATE_TIME.html")
    return parser.parse_args()


def report_path(given: Path | None, started: datetime) -> Path:
    """Checked now, and not at the end of the trip."""
    endings = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
    names = (Path(f"trip_{started:%Y%m%d_%H%M%S}{ending}.html") for ending in endings)
    path = given or next(name for name in names if not os.path.lexists(name))
    if os.path.lexists(path):
        raise UsageError(f"{path} already exists. Give --report another name.")
    if not os.access(path.parent, os.W_OK):
        raise UsageError(f"{path} cannot be written there. Give --report another place.")
    return path


def drive(arguments: argparse.Namespace) -> int:
    started = datetime.now()
    thresholds = load_thresholds(arguments.thresholds)
    report = report_path(arguments.report, started)
    with contextlib.ExitStack() as stack:
        view = None
        if arguments.view or arguments.view_host:
            view = stack.enter_context(LiveView(host=arguments.view_host or "127.0.0.1"))
            print(f"The live view is at {view.url}", file=sys.stderr)
        cabin = Cabin(thresholds, Trip(f"{started:%Y-%m-%d %H:%M}"), report, arguments.json, view)
        stack.callback(cabin.finish)
        monitor = Monitor(
            arguments.source, max_faces=MOST_FACES, on_frame=cabin.on_frame, view=view
        )
        signal.signal(signal.SIGTERM, lambda *_: monitor.stop())
        monitor.run(cabin.on_reading)
    return int(cabin.has_failed)


def main() -> int:
    logging.basicConfig(format="warning: %(message)s")
    try:
        return drive(parse_arguments())
    except EdgeVitalsError as error:
        print(f"error: {error}", file=sys.stderr)
    except BrokenPipeError:  # whoever was reading has gone, so spare Python's last flush
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 1


if __name__ == "__main__":
    sys.exit(main())

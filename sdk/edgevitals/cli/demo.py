"""``edgevitals demo``"""

import math
import statistics

import typer
from rich.text import Text

from edgevitals.cli.common import JsonOption, MethodOption, print_json, report_error
from edgevitals.outputs.terminal import plain_console, reading_line
from edgevitals.pipeline import Settings
from edgevitals.session import Session
from edgevitals.synthetic.video import SyntheticVideo
from edgevitals.vitals.rate import TOLERANCE_BPM

DURATION_S = 24.5


def _rate_bpm(time_s: float) -> float:
    return 72 + 6 * math.tanh((time_s - 13) / 6)


def demo(method: MethodOption = "auto", json: JsonOption = False) -> None:
    """Measure a drawn face whose pulse is known, and show the truth beside each reading."""
    settings = Settings(method)
    console = plain_console(stderr=json)
    console.print("A drawn face, with sway, sensor noise and a pulse too faint to see.\n")
    if not json:
        console.print("true rate    time  measured", style="bold")
    errors_bpm = []
    for measurement in Session(SyntheticVideo(_rate_bpm, DURATION_S), settings).measurements():
        reading = measurement.reading
        # A reading is the rate over its window, so the truth is too.
        start_s = max(reading.time_s - settings.window_s, 0)
        moments_s = (start_s + (reading.time_s - start_s) * i / 100 for i in range(101))
        true_bpm = round(statistics.fmean(map(_rate_bpm, moments_s)), 1)
        if reading.heart_rate_bpm is not None:
            errors_bpm.append(abs(reading.heart_rate_bpm - true_bpm))
        if json:
            print_json(reading.to_dict() | {"true_heart_rate_bpm": true_bpm})
        else:
            console.print(Text(f"{true_bpm:5.1f} bpm  ") + reading_line(measurement, console))

    if not errors_bpm or statistics.fmean(errors_bpm) > TOLERANCE_BPM:
        report_error(f"{method} did not find the pulse. Run `edgevitals doctor`.")
        raise typer.Exit(1)
    console.print(
        f"\nMean error {statistics.fmean(errors_bpm):.1f} bpm, on synthetic video. "
        "Next, try your camera: edgevitals run"
    )

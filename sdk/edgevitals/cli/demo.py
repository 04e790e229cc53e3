"""``edgevitals demo``"""

import statistics
from typing import Any

import numpy as np
import typer
from rich.text import Text

from edgevitals.cli.common import JsonOption, MethodOption, print_json, report_error
from edgevitals.outputs.terminal import plain_console, reading_line
from edgevitals.pipeline import Settings
from edgevitals.session import Session
from edgevitals.sources.arrays import Arrays
from edgevitals.synthetic import Synthesizer
from edgevitals.vitals.rate import TOLERANCE_BPM

SCENE: dict[str, Any] = {
    "duration_s": 24.5,
    "width_px": 320,
    "height_px": 240,
    "face_px": 120,
    "skin_tone": 2,
    "heart_rate_bpm": 72,
    "heart_rate_drift": 0.06,
    "breathing_rate_bpm": 14,
    "codec": "lossless",
}


def demo(method: MethodOption = "auto", json: JsonOption = False) -> None:
    """Measure a drawn face whose pulse is known, and show the truth beside each reading."""
    settings = Settings(method)
    console = plain_console(stderr=json)
    console.print(
        "A drawn face, with fidgets, blinks, sensor noise and a pulse too faint to see.\n"
    )
    if not json:
        console.print("true rate    time  measured", style="bold")
    errors_bpm = []
    clip = Synthesizer().clip(0, plain=True, **SCENE)
    beats_s = clip.truth.beat_times_s
    for measurement in Session(Arrays("the drawn face", lambda: clip), settings).measurements():
        reading = measurement.reading
        # A reading is the rate over its window, so the truth is too.
        start_s = reading.time_s - settings.window_s
        is_inside = (beats_s[1:] > start_s) & (beats_s[:-1] < reading.time_s)
        true_bpm = round(60 / float(np.diff(beats_s)[is_inside].mean()), 1)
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

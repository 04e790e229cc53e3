"""Live breathing on synthetic subjects from 6 to 30 a minute, and where there is none.

python benchmarks/breathing.py DATA

DATA holds the folders faces and pulse. Only people of the test split are shown.
"""

import functools
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from edgevitals.evaluation.scoring import BREATHING, peak_rate_bpm
from edgevitals.pipeline import Settings
from edgevitals.session import Session
from edgevitals.signals import SAMPLE_RATE_HZ, Floats
from edgevitals.sources.arrays import Arrays
from edgevitals.synthetic import Synthesizer
from edgevitals.workers import run_locally

METHODS = ("auto", "deepphys", "distraction")
COMMON = {"duration_s": 45.2, "fps": 15, "face_px": 90}
VIEWS = {
    "shoulders in view": {"width_px": 256, "height_px": 256},
    "head alone": {"width_px": 128, "height_px": 120},
}
RATES_BPM = {"6 to 10": (6, 8, 10), "12 to 20": (12, 16, 20), "22 to 30": (22, 26, 30)}
_synthesizer = functools.cache(Synthesizer)


def scenes() -> list[tuple[str, dict[str, Any]]]:
    """Six clips for each row, one of each skin tone."""
    rows: dict[str, list[dict[str, Any]]] = {}
    for view, size in VIEWS.items():
        for name, rates_bpm in RATES_BPM.items():
            rows[f"{view}, {name}"] = [{**size, "breathing_rate_bpm": r} for r in rates_bpm * 2]
    sizes = [*VIEWS.values()] * 3
    rows["breath held"] = [{**size, "breathing_rate_bpm": 0} for size in sizes]
    rows["photograph, swayed at 10 to 30"] = [
        {**size, "motion": "shaken", "motion_scale": 0.3, "rhythm_bpm": 10 + 4 * n}
        for n, size in enumerate(sizes)
    ]
    return [
        (
            name,
            COMMON | scene | {"skin_tone": tone, "heart_rate_bpm": pulse * ("motion" not in scene)},
        )
        for name, each in rows.items()
        for tone, pulse, scene in zip(
            (1, 3, 5, 2, 4, 6), (72, 64, 90, 58, 80, 100), each, strict=True
        )
    ]


def errors_bpm(data: Path, number: int, scene: dict[str, Any]) -> Floats:
    """By (second from 30 on, method). NaN where silent; the rate itself where there is none."""
    maker = _synthesizer(data / "faces", data / "pulse", seed=1, split="test")
    clip = maker.clip(number, plain=True, **scene)
    session = Session(Arrays("a clip", lambda: clip), Settings(METHODS[0]))
    errors = []
    for reading in (each.reading for each in session.measurements(METHODS[1:])):
        if reading.time_s >= BREATHING.live_window_s:
            times_s = reading.time_s - np.arange(0, BREATHING.live_window_s, 1 / SAMPLE_RATE_HZ)
            lungs = np.interp(times_s, clip.truth.time_s, clip.truth.resp)
            true_bpm = peak_rate_bpm(lungs, BREATHING) if lungs.any() else 0
            errors.append(abs((reading.breathing_rate_bpm or np.nan) - true_bpm))
    return np.reshape(errors, (-1, len(METHODS)))


def cell(errors: Floats) -> str:
    right, wrong = errors <= BREATHING.tolerance_bpm, errors > BREATHING.tolerance_bpm
    mae = f" ({np.nanmean(errors):.1f})" if right.any() else ""
    return f"{100 * right.mean():.0f} / {100 * wrong.mean():.1f}{mae}"


def main(data: str) -> None:
    names, settings = zip(*scenes(), strict=True)
    jobs = [functools.partial(errors_bpm, Path(data), *each) for each in enumerate(settings)]
    rows: dict[str, list[Floats]] = {name: [] for name in names}
    for place, outcome in run_locally(jobs, os.cpu_count() or 1):
        if outcome.value is None:
            sys.exit(outcome.error)
        rows[names[place]].append(outcome.value)
    print("Percent of seconds right / wrong, and the MAE of the rates shown.\n")
    print(f"| breaths a minute | {' | '.join(f'`{name}`' for name in METHODS)} |")
    print("|---|" + "---:|" * len(METHODS))
    for name, each in rows.items():
        print(f"| {name} | {' | '.join(map(cell, np.concatenate(each).T))} |")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])

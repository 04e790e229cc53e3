"""One clip through one method, by the same code as ``Monitor``."""

import functools
import hashlib
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event

import numpy as np

from edgevitals.errors import EdgeVitalsError, NeedsColourError, SourceError
from edgevitals.evaluation import scoring
from edgevitals.evaluation.layouts.base import Clip
from edgevitals.pipeline import Settings
from edgevitals.session import Session
from edgevitals.signals import SAMPLE_RATE_HZ, Floats
from edgevitals.sources.base import Frames, Source
from edgevitals.subject import WARM_UP_S
from edgevitals.vitals.stitching import Stitcher


@dataclass(frozen=True)
class Result:
    tables: dict[str, Floats] = field(default_factory=dict)  # by protocol; none with no pulse
    left_out: dict[str, int] = field(default_factory=dict)  # windows with no reference, likewise
    pulseless_s: int = 0
    invented_s: int = 0  # of those, the seconds that had a rate
    is_refused: bool = False  # the method needs colour, so every second is silent


@functools.cache
def code_fingerprint() -> str:
    """Changes whenever the package's Python does."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def measure(clip: Clip, settings: Settings, fingerprint: str) -> Result:
    if fingerprint != code_fingerprint():
        raise EdgeVitalsError("its worker has another version of edgevitals. Install the same one.")
    clip.check_reference()
    source = _Timed(clip.source())
    stitcher, rows, is_refused = Stitcher(), [], False
    try:
        with closing(Session(source, settings).measurements()) as measurements:
            for each in measurements:
                reading, best_bpm = each.reading, each.estimate and each.estimate.rate_bpm
                rows.append(
                    (
                        reading.time_s,
                        reading.heart_rate_bpm,
                        best_bpm,
                        reading.heart_rate_confidence,
                    )
                )
                # A fixed band, so that the rate tracker has no say in the waveform's figures.
                if (window := each.filtered(0.4, 6)) is not None:
                    stitcher.add(each.first_tick, window)
    except NeedsColourError:
        for _ in source.frames(Event()):
            pass
        rows = [(t + 1, None, None, 0) for t in range(int(source.times_s[-1] - source.times_s[0]))]
        stitcher, is_refused = Stitcher(), True

    seconds = np.array(rows, float).reshape(-1, 4)
    frame_times_s = np.subtract(source.times_s, source.times_s[0])
    if len(seconds) < scoring.LIVE_WINDOW_S:
        raise SourceError(
            f"{source.name} is {frame_times_s[-1]:.1f} s long. Scoring needs more than "
            f"{scoring.LIVE_WINDOW_S} s."
        )
    if not clip.has_pulse:
        shown = seconds[seconds[:, scoring.END_S] >= WARM_UP_S, scoring.SHOWN_BPM]
        return Result(
            pulseless_s=len(shown), invented_s=int(np.isfinite(shown).sum()), is_refused=is_refused
        )

    reference = clip.reference(len(frame_times_s))
    contact, is_known = reference.on_ticks(frame_times_s)
    time_s, waveform = stitcher.result()
    measured = np.full(len(contact), np.nan)
    measured[np.rint(time_s * SAMPLE_RATE_HZ).astype(int).clip(0, len(contact) - 1)] = waveform
    tables, left_out = scoring.score(seconds, scoring.Waves(measured, contact, is_known))
    if not len(tables["live"]):
        raise SourceError(
            f"{reference.path} has no unbroken {scoring.LIVE_WINDOW_S} s within its video."
        )
    return Result(tables, left_out, is_refused=is_refused)


class _Timed(Source):
    """Notes each frame's time, since some references have a sample for each frame."""

    def __init__(self, source: Source) -> None:
        self.name = source.name
        self.times_s: list[float] = []
        self._source = source

    def frames(self, stop: Event) -> Frames:
        self.times_s = []
        with closing(self._source.frames(stop)) as frames:
            for frame in frames:
                self.times_s.append(frame.time_s)
                yield frame

"""A whole recording at once."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import closing

from edgevitals.errors import SourceError, UsageError
from edgevitals.pipeline import Settings
from edgevitals.reading import Analysis, Reading, Status, ordered
from edgevitals.session import Session
from edgevitals.sources import SourceLike, find_source
from edgevitals.vitals.stitching import Stitcher

# Fewer rates than this cannot speak for the whole clip.
MIN_COVERAGE = 0.1
HINT_SHARE = 0.25


def analyze(
    source: SourceLike, *, method: str = "auto", backend: str = "auto", fps: float | None = None
) -> Analysis:
    """Measure a video file or a folder of frames from start to end.

    The arguments are those of ``Monitor``, and so are the readings.

    Raises:
        UsageError: An argument is not acceptable.
        SourceError: The recording cannot be read, or is too short to measure.
    """
    return analyze_session(Session(find_source(source, fps), Settings(method, backend)))


def analyze_session(
    session: Session, on_reading: Callable[[Reading], object] = lambda _: None
) -> Analysis:
    if session.source.is_live:
        raise UsageError(
            f"{session.source.name} is not a file or a folder. Measure a live source with "
            "`edgevitals run` or Monitor."
        )
    readings: list[Reading] = []
    waveforms: defaultdict[int | None, Stitcher] = defaultdict(Stitcher)
    with closing(session.measurements()) as measurements:
        for measurement in measurements:
            reading = measurement.reading
            readings.append(reading)
            if (window := measurement.waveform) is not None:
                waveforms[reading.face_id].add(measurement.first_tick, window)
            on_reading(reading)
    if session.shortfall:
        raise SourceError(session.shortfall)

    with_face = [r for r in readings if r.face_id is not None]
    face_ids = Counter(r.face_id for r in with_face)
    rated = Counter(r.face_id for r in with_face if r.status == "ok")
    face_id = max(face_ids, key=lambda i: (rated[i], face_ids[i]), default=None)
    own = [r for r in readings if r.face_id == face_id]
    rates_bpm = [r.heart_rate_bpm for r in own if r.heart_rate_bpm is not None]
    settled = [r for r in own if r.status != "warming_up"]

    status: Status = "low_signal" if with_face else "no_face"
    rate_bpm = None
    if rates_bpm and len(rates_bpm) >= MIN_COVERAGE * len(settled):
        status, rate_bpm = "ok", round(statistics.fmean(rates_bpm), 1)
    confidences = [r.heart_rate_confidence for r in settled if r.status == "ok" or not rate_bpm]
    hints = Counter(hint for r in own for hint in r.hints)
    first = next((i for i, r in enumerate(readings) if r.status != "warming_up"), 0)
    time_s, waveform = waveforms[face_id].result()
    return Analysis(
        source=session.source.name,
        method=session.settings.method,
        duration_s=round(session.duration_s, 3),
        status=status,
        hints=ordered({hint for hint, count in hints.items() if count >= HINT_SHARE * len(own)}),
        heart_rate_bpm=rate_bpm,
        heart_rate_confidence=round(statistics.fmean(confidences or [0]), 3),
        coverage=round(rated.total() / max(len(readings) - first, 1), 3),
        waveform=waveform,
        waveform_time_s=time_s,
        readings=tuple(readings),
    )

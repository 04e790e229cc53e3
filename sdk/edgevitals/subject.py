"""One face's stream of samples, turned into a reading each second."""

from dataclasses import dataclass

import numpy as np

from edgevitals.errors import UsageError
from edgevitals.face.traces import Traces, Window
from edgevitals.face.track import Track
from edgevitals.methods import METHODS
from edgevitals.reading import Hint, Reading, Status, ordered
from edgevitals.signals import Floats, band_pass
from edgevitals.vitals.evidence import weigh
from edgevitals.vitals.hints import face_hints
from edgevitals.vitals.interference import find_interference
from edgevitals.vitals.rate import MIN_CONFIDENCE, Estimate, RateTracker
from edgevitals.vitals.spectrum import RATES_BPM

WARM_UP_S = 6.0
# A face is found, and its window starts, a frame or a few after a whole second.
_SLACK_S = 0.4
# Below this the fastest pulses pass for slow ones.
MIN_FRAME_RATE_HZ = 6.7


@dataclass(frozen=True)
class Measurement:
    """A reading, with the waveform that it was taken from if there was one."""

    reading: Reading
    waveform: Floats | None = None  # at SAMPLE_RATE_HZ, with a spread of 1
    first_tick: int = 0


class Subject:
    def __init__(self, method: str, window_s: float) -> None:
        self.traces = Traces(window_s)
        self._method = method
        self._gain = METHODS[method].gain(RATES_BPM / 60)
        self._window_s = window_s
        self._tracker = RateTracker()

    def measure(self, time_s: float, track: Track, hints: set[Hint]) -> Measurement:
        window = self.traces.window()
        estimate = waveform = interference = None
        is_warm = self.traces.age_s >= min(WARM_UP_S, self._window_s) - _SLACK_S
        if window is not None:
            self._check_colour(window)
        if window is not None and is_warm and self._is_usable(window):
            views = METHODS[self._method].waveforms(window)
            interference = find_interference(window)
            estimate = self._tracker.update(
                weigh(views, self._gain, interference),
                window.duration_s,
                is_first_window=self.traces.age_s < self._window_s + _SLACK_S,
            )
            waveform = _blend(views, estimate)
        else:
            self._tracker = RateTracker()
        if window is not None:
            hints = hints | face_hints(window, track.mesh.width_px, interference)

        confidence = round(estimate.confidence, 3) if estimate else 0.0
        rate_bpm = (
            round(estimate.rate_bpm, 1) if estimate and confidence >= MIN_CONFIDENCE else None
        )
        status: Status = "ok"
        if rate_bpm is None:
            is_filling = self.traces.age_s < self._window_s - _SLACK_S
            status = "warming_up" if is_filling and "low_frame_rate" not in hints else "low_signal"
        reading = Reading(
            time_s=time_s,
            face_id=track.face_id,
            box=track.box,
            status=status,
            hints=ordered(hints),
            heart_rate_bpm=rate_bpm,
            heart_rate_confidence=confidence,
        )
        return Measurement(reading, waveform, window.first_tick if window else 0)

    def _is_usable(self, window: Window) -> bool:
        return window.frame_rate_hz >= MIN_FRAME_RATE_HZ and not self.traces.is_frozen

    def _check_colour(self, window: Window) -> None:
        # White or black skin has no colour either, but the cure for that is in the hints.
        is_exposed = 0.002 < np.median(window.skin_levels) < 0.95
        if METHODS[self._method].needs_colour and window.is_grey and is_exposed:
            choices = ", ".join(name for name, m in METHODS.items() if not m.needs_colour)
            raise UsageError(
                f"method {self._method!r} needs colour, and this video is grey. "
                f"Use one of {choices}."
            )


def _blend(views: Floats, estimate: Estimate) -> Floats:
    # Up to the third harmonic, for the shape of a beat; from just under the rate, to lose drift.
    hz = estimate.rate_bpm / 60 if estimate.confidence >= MIN_CONFIDENCE else 1.0
    filtered = band_pass(views, 0.6 * hz, max(3.2 * hz, 4))
    blended = filtered / (filtered.std(axis=0) + 1e-12) @ estimate.view_weights
    waveform: Floats = blended / (blended.std() + 1e-12)
    return waveform

"""One face's stream of samples, turned into a reading each second."""

from dataclasses import dataclass

import numpy as np

from edgevitals.errors import NeedsColourError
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
    """A reading, with what it was taken from if there was anything."""

    reading: Reading
    estimate: Estimate | None = None  # shown or not
    views: Floats | None = None  # the method's waveforms
    first_tick: int = 0

    @property
    def waveform(self) -> Floats | None:
        """From just under the rate, to lose drift, to the third harmonic, for a beat's shape."""
        hz = (self.reading.heart_rate_bpm or 60) / 60
        return self.filtered(0.6 * hz, max(3.2 * hz, 4))

    def filtered(self, low_hz: float, high_hz: float) -> Floats | None:
        """The views blended into one waveform at ``SAMPLE_RATE_HZ``, with a spread of 1."""
        if self.views is None or self.estimate is None:
            return None
        views = band_pass(self.views, low_hz, high_hz)
        blended = views / (views.std(axis=0) + 1e-12) @ self.estimate.view_weights
        waveform: Floats = blended / (blended.std() + 1e-12)
        return waveform


class Subject:
    def __init__(self, method: str, window_s: float) -> None:
        self.traces = Traces(window_s)
        self._method = method
        self._gain = METHODS[method].gain(RATES_BPM / 60)
        self._window_s = window_s
        self._tracker = RateTracker()

    def measure(self, time_s: float, track: Track, hints: set[Hint]) -> Measurement:
        window = self.traces.window()
        estimate = views = interference = None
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
        return Measurement(reading, estimate, views, window.first_tick if window else 0)

    def _is_usable(self, window: Window) -> bool:
        return window.frame_rate_hz >= MIN_FRAME_RATE_HZ and not self.traces.is_frozen

    def _check_colour(self, window: Window) -> None:
        # White or black skin has no colour either, but the cure for that is in the hints.
        is_exposed = 0.002 < np.median(window.skin_levels) < 0.95
        if METHODS[self._method].needs_colour and window.is_grey and is_exposed:
            choices = ", ".join(name for name, m in METHODS.items() if not m.needs_colour)
            raise NeedsColourError(
                f"method {self._method!r} needs colour, and this video is grey. "
                f"Use one of {choices}."
            )

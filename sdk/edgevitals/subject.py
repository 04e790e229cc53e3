"""One face's stream of samples, turned into a reading each second."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from edgevitals.backends.device import Picture
from edgevitals.breath import Breath
from edgevitals.face.networks import Mesh
from edgevitals.face.regions import SKIN_COUNT, patch_radius_px
from edgevitals.face.traces import Traces, Window
from edgevitals.face.track import Sample, Track
from edgevitals.heart_rate import HeartRate
from edgevitals.measurement import Measurement, Overlay, mixed
from edgevitals.methods.learned.model import Network
from edgevitals.methods.learned.stream import Masks, Stream
from edgevitals.reading import Hint, Reading, Status, ordered
from edgevitals.signals import BREATHING_WINDOW_S, Floats
from edgevitals.vitals import beats
from edgevitals.vitals.beat_trace import LastMinute, Stretch
from edgevitals.vitals.breathing import Breathing
from edgevitals.vitals.hints import face_hints
from edgevitals.vitals.interference import find_interference
from edgevitals.vitals.rate import MIN_CONFIDENCE, Estimate
from edgevitals.vitals.variability import WINDOW_S

WARM_UP_S = 6.0
# Until then silence needs no explaining.
SETTLED_S = 10.0
# A face is found, and its window starts, a frame or a few after a whole second.
_SLACK_S = 0.4
# Below this the fastest pulses pass for slow ones.
MIN_FRAME_RATE_HZ = 6.7


class Subject:
    def __init__(
        self, heart: HeartRate, networks: Sequence[Network], min_confidence: float
    ) -> None:
        self.traces = Traces(heart.window_s)
        self._skin_weights: Floats = np.ones(SKIN_COUNT)  # how much each patch counted, last time
        self._heart, self._min_confidence = heart, min_confidence
        windows_s = {"pulse": heart.window_s, "breathing": BREATHING_WINDOW_S}
        self._streams = {
            n.spec.signal: Stream(n, windows_s[n.spec.signal])
            for n in networks
            if not n.spec.reads_traces
        }
        self._beats = LastMinute()
        self._breath = Breath(self._streams.get("breathing"))

    def _masks(self) -> Masks:
        return {name: m for stream in self._streams.values() for name, m in stream.masks().items()}

    def overlay(self, track: Track) -> Overlay:
        stream = self._streams.get("pulse")
        mask = stream.masks().get("pulse_attention") if stream else None
        attention = None if stream is None or mask is None else (mask.copy(), stream.box)
        radius_px = patch_radius_px(track.mesh.width_px)
        return Overlay(
            track.face_id, track.box, track.skin_centres, radius_px, self._skin_weights, attention
        )

    def add(self, image: Picture, sample: Sample, mesh: Mesh) -> None:
        self.traces.add(sample)
        self._breath.body.add(image, sample, mesh)
        for stream in self._streams.values():
            stream.add(image, sample, mesh)

    def measure(self, time_s: float, track: Track, hints: set[Hint]) -> Measurement:
        window = self.traces.window()
        estimate = stretch = views = interference = rate_bpm = None
        is_filling = self.traces.age_s < self._heart.window_s - _SLACK_S
        if window is not None:
            self._heart.check_colour(window)
        if (
            window
            and self._is_usable(window)
            and (pair := self._heart.views(window, self._streams.get("pulse")))
        ):
            views, interference = pair[0], find_interference(window)
            is_first = self.traces.age_s < self._heart.window_s + _SLACK_S
            estimate, timed, weights = self._heart.estimate(window, pair[1], interference, is_first)
            rate_bpm = _given_bpm(estimate, self._min_confidence)
            if rate_bpm and _given_bpm(estimate, MIN_CONFIDENCE):
                wave = mixed(timed, weights, *beats.BAND_HZ)
                stretch = Stretch(
                    window.first_tick, wave, estimate.rate_bpm, self.traces.spacings_s(window)
                )
        else:
            self._heart.forget()
        if window is not None:
            is_settled = self.traces.age_s >= min(SETTLED_S, self._heart.window_s) - _SLACK_S
            is_silent = is_settled and not (rate_bpm or _given_bpm(estimate, MIN_CONFIDENCE))
            hints = hints | face_hints(window, track.mesh.width_px, interference, is_silent)

        status: Status = "ok"
        if rate_bpm is None:
            status = "warming_up" if is_filling and "low_frame_rate" not in hints else "low_signal"
        reading = Reading(
            time_s=time_s,
            face_id=track.face_id,
            box=track.box,
            status=status,
            hints=ordered(hints),
            heart_rate_bpm=rate_bpm,
            heart_rate_confidence=round(estimate.confidence, 3) if estimate else 0.0,
        )
        first_tick = window.first_tick if window else 0
        if window is not None:
            self._skin_weights = np.zeros(SKIN_COUNT)
            self._skin_weights[window.skin_places] = window.skin_weights
        measurement = Measurement(
            reading, estimate, views, first_tick, masks=self._masks(), stretch=stretch
        )
        return self._with_variability(self._with_breathing(measurement))

    def _with_breathing(self, measurement: Measurement) -> Measurement:
        reading = measurement.reading
        if (pulse := measurement.filtered(0.5, 4)) is not None:
            self._breath.add_pulse(measurement.first_tick, pulse)
        # Whether the face is alive must not depend on what the user wants shown.
        heart_bpm = _given_bpm(measurement.estimate, MIN_CONFIDENCE)
        found = self._breath.measure(reading.time_s, self.traces.age_s, heart_bpm)
        if found is None or self.traces.is_frozen:
            return measurement
        rate_bpm, confidence = _given_bpm(found, self._min_confidence), round(found.confidence, 3)
        reading = dataclasses.replace(
            reading, breathing_rate_bpm=rate_bpm, breathing_rate_confidence=confidence
        )
        return dataclasses.replace(measurement, reading=reading, breathing=found)

    def _with_variability(self, measurement: Measurement) -> Measurement:
        reading = measurement.reading
        self._beats.move_to(reading.time_s)
        self._beats.add(measurement.stretch)
        if reading.heart_rate_bpm is None or self.traces.age_s < WINDOW_S - _SLACK_S:
            return measurement
        found = self._beats.variability()
        reading = dataclasses.replace(reading, rmssd_ms=found.rmssd_ms, sdnn_ms=found.sdnn_ms)
        return dataclasses.replace(measurement, reading=reading)

    def _is_usable(self, window: Window) -> bool:
        is_warm = self.traces.age_s >= min(WARM_UP_S, self._heart.window_s) - _SLACK_S
        return is_warm and window.frame_rate_hz >= MIN_FRAME_RATE_HZ and not self.traces.is_frozen


def _given_bpm(estimate: Estimate | Breathing | None, min_confidence: float) -> float | None:
    """A confidence of exactly 0 rules a rate out, whatever the threshold."""
    if estimate and estimate.confidence > 0 and round(estimate.confidence, 3) >= min_confidence:
        return round(estimate.rate_bpm, 1)
    return None

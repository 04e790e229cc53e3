"""One face's breathing, from all that shows it."""

import math
import statistics
from collections import deque
from dataclasses import replace

import numpy as np

from edgevitals.face.body import Body
from edgevitals.methods.learned.stream import Stream
from edgevitals.signals import (
    BREATHING_SAMPLE_RATE_HZ,
    BREATHING_WINDOW_S,
    SAMPLE_RATE_HZ,
    Floats,
    standardised,
)
from edgevitals.vitals.breathing import Breathing, Signs, estimate_breathing
from edgevitals.vitals.modulation import modulations, reach_bpm
from edgevitals.vitals.stitching import Stitcher

WARM_UP_S = 19.5
# The seconds of the window that must have had a heart rate: for the face to count as alive, and
# for its pulse to be read for breathing.
ALIVE_S, CARRYING_S = 3, 10
# A second more changes little in so long a window.
RENEWAL_S = 2


class Breath:
    def __init__(self, stream: Stream | None) -> None:
        """A breathing network's ``stream`` is read in place of the movement and the pulse."""
        self.body = Body()
        self._stream = stream
        self._pulse = Stitcher()
        self._heart_rates_bpm: deque[float | None] = deque(maxlen=BREATHING_WINDOW_S)
        self._latest: Breathing | None = None

    def add_pulse(self, first_tick: int, pulse: Floats) -> None:
        self._pulse.add(first_tick, pulse)
        last_tick = first_tick + len(pulse)
        self._pulse.forget_before(min(first_tick, last_tick - BREATHING_WINDOW_S * SAMPLE_RATE_HZ))

    def measure(
        self, time_s: float, age_s: float, heart_rate_bpm: float | None
    ) -> Breathing | None:
        """Call it each second. ``age_s`` is how long the face has been followed."""
        self._heart_rates_bpm.append(heart_rate_bpm)
        if age_s < WARM_UP_S:
            self._latest = None
        elif self._latest is None or round(time_s) % RENEWAL_S == 0:
            self._latest = self._estimate(time_s, age_s)
        return self._latest

    def _estimate(self, time_s: float, age_s: float) -> Breathing | None:
        count = math.floor(min(age_s, BREATHING_WINDOW_S) * BREATHING_SAMPLE_RATE_HZ)
        first_tick = round(time_s * BREATHING_SAMPLE_RATE_HZ) - count
        times_s = (first_tick + np.arange(count)) / BREATHING_SAMPLE_RATE_HZ
        rates_bpm = [rate for rate in self._heart_rates_bpm if rate is not None]
        signs = Signs(first_tick, self.body.movement(times_s), len(rates_bpm) >= ALIVE_S)
        if self._stream is not None:
            if (waves := self._stream.waveforms(times_s)) is None:
                return None
            found = estimate_breathing(replace(signs, learned=waves[1]))
            return replace(found, waveform=standardised(waves[0]))
        if len(rates_bpm) >= CARRYING_S:
            rate_bpm = statistics.median(rates_bpm)
            carried = modulations(*self._pulse.result(), rate_bpm, times_s)
            signs = replace(signs, carried=carried, carried_top_bpm=0.85 * reach_bpm(rate_bpm))
        return estimate_breathing(signs)

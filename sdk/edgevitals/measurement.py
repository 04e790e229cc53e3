"""A reading, with what it was taken from."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from edgevitals.backends.device import Box
from edgevitals.face.networks import Points
from edgevitals.methods.learned.stream import Masks
from edgevitals.reading import Reading
from edgevitals.signals import Floats, band_pass
from edgevitals.vitals.beat_trace import Stretch
from edgevitals.vitals.breathing import Breathing
from edgevitals.vitals.rate import Estimate


def mixed(views: Floats, weights: Floats, low_hz: float, high_hz: float) -> Floats:
    """One waveform, with a spread of 1."""
    views = band_pass(views, low_hz, high_hz)
    blend = views / (views.std(axis=0) + 1e-12) @ weights
    waveform: Floats = blend / (blend.std() + 1e-12)
    return waveform


@dataclass(frozen=True)
class Overlay:
    """Where in a frame one face is measured."""

    face_id: int
    box: Box
    patches: Points
    radius_px: float
    weights: Floats  # of the patches, from 0 to 1
    attention: tuple[NDArray[np.float32], Box] | None  # a network's, and the box that it covers


@dataclass(frozen=True)
class Measurement:
    reading: Reading
    estimate: Estimate | None = None  # shown or not
    views: Floats | None = None  # the method's waveforms
    first_tick: int = 0
    breathing: Breathing | None = None  # shown or not
    masks: Masks = field(default_factory=dict)  # those of any networks
    stretch: Stretch | None = None  # to time beats on, if there is a heart rate

    @property
    def waveform(self) -> Floats | None:
        """From just under the rate, to lose drift, to the third harmonic, for a beat's shape."""
        hz = (self.reading.heart_rate_bpm or 60) / 60
        return self.filtered(0.6 * hz, max(3.2 * hz, 4))

    def filtered(self, low_hz: float, high_hz: float) -> Floats | None:
        """The views as one waveform at ``SAMPLE_RATE_HZ``."""
        if self.views is None or self.estimate is None:
            return None
        return mixed(self.views, self.estimate.view_weights, low_hz, high_hz)

"""The band-passed green channel (Verkruysse, Svaasand and Nelson, 2008)."""

from edgevitals.face.traces import Window
from edgevitals.methods.base import BAND_HZ, Method, usual_gain
from edgevitals.signals import Floats, band_pass


def waveforms(window: Window) -> Floats:
    green = window.mean_colour()[:, 1:2]
    return -band_pass(green / green.mean(), *BAND_HZ)


METHOD = Method(waveforms, needs_colour=False, gain=usual_gain)

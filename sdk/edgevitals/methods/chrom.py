"""Chrominance with alpha tuning (de Haan and Jeanne, 2013)."""

import numpy as np

from edgevitals.face.traces import Window
from edgevitals.methods.base import BAND_HZ, Method, usual_gain
from edgevitals.signals import SAMPLE_RATE_HZ, Floats, band_pass, moving_mean, tukey

INTERVAL = round(1.6 * SAMPLE_RATE_HZ)
# X = 3R - 2G and Y = 1.5R + G - 1.5B
PROJECTION = np.array([[3, 1.5], [-2, 1], [0, -1.5]])


def waveforms(window: Window) -> Floats:
    colour = window.mean_colour()
    # Filtered before it is cut up, since an interval is too short for a filter that passes 40 bpm.
    chrominance = band_pass((colour / moving_mean(colour, INTERVAL)) @ PROJECTION, *BAND_HZ)
    count, hann = len(colour), tukey(INTERVAL, 1)
    pulse = np.zeros(count)
    for start in range(-INTERVAL // 2, count, INTERVAL // 2):
        # An interval that hangs over an end takes its alpha from the nearest whole one.
        whole = min(max(start, 0), count - INTERVAL)
        x_spread, y_spread = chrominance[whole : whole + INTERVAL].std(axis=0)
        inside = np.arange(max(start, 0), min(start + INTERVAL, count))
        x, y = chrominance[inside].T
        pulse[inside] += hann[inside - start] * (x - x_spread / (y_spread + 1e-12) * y)
    return pulse[:, None]


METHOD = Method(waveforms, needs_colour=True, gain=usual_gain)

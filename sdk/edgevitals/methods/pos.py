"""The plane orthogonal to the skin (Wang, den Brinker, Stuijk and de Haan, 2017)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgevitals.face.traces import Window
from edgevitals.methods.base import Method
from edgevitals.signals import SAMPLE_RATE_HZ, Floats

INTERVAL = round(1.6 * SAMPLE_RATE_HZ)
PROJECTION = np.array([[0, 1, -1], [-2, 1, 1]])


def waveforms(window: Window) -> Floats:
    colour = window.mean_colour()
    intervals = sliding_window_view(colour, INTERVAL, axis=0)
    first, second = (PROJECTION @ (intervals / intervals.mean(axis=2, keepdims=True))).swapaxes(
        0, 1
    )
    tuned = first + (first.std(axis=1) / (second.std(axis=1) + 1e-12))[:, None] * second
    tuned -= tuned.mean(axis=1, keepdims=True)
    positions = (np.arange(len(tuned))[:, None] + np.arange(INTERVAL)).ravel()
    # The mean where the paper sums, or the window's ends, which fewer intervals reach, would fade.
    pulse: Floats = np.bincount(positions, tuned.ravel()) / np.bincount(positions)
    return -pulse[:, None]


METHOD = Method(waveforms, needs_colour=True)

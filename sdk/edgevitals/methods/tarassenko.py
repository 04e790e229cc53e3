"""Green, less the autoregressive poles that the background shares (Tarassenko and others, 2014)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edgevitals.face.traces import Window
from edgevitals.methods import green
from edgevitals.methods.base import BAND_HZ, Method, usual_gain
from edgevitals.signals import Floats, band_pass

ORDER = 9
# Fewer samples spread the band around the unit circle, where poles are told apart.
DOWNSAMPLING = 3
SAME_ANGLE_RAD = np.radians(2)
# Nearer the origin a pole only shapes the noise, and two would meet by chance.
LEAST_RADIUS = 0.97


def waveforms(window: Window) -> Floats:
    pulse = green.waveforms(window)[:, 0]
    if window.surroundings.shape[1] == 0:
        return pulse[:, None]
    background = band_pass(np.median(window.surroundings[..., 1], axis=1), *BAND_HZ)
    shared = poles(background[::DOWNSAMPLING])
    shared = shared[abs(shared) > LEAST_RADIUS]

    own = poles(pulse[::DOWNSAMPLING])
    cancelled = own[(abs(np.angle(shared / own[:, None])) < SAME_ANGLE_RAD).any(axis=1)]
    # A pole is a mode of the waveform. The ramp lets it grow, fade or be a little out of tune.
    modes = np.exp(1j * np.angle(cancelled) * np.arange(len(pulse))[:, None] / DOWNSAMPLING)
    modes = np.hstack([modes, modes * np.linspace(-1, 1, len(pulse))[:, None]])
    basis = np.hstack([modes.real, modes.imag])
    cleaned: Floats = pulse - basis @ np.linalg.lstsq(basis, pulse, rcond=None)[0]
    return cleaned[:, None]


def poles(values: Floats) -> NDArray[np.complex128]:
    """Those with a positive frequency, from a forward and backward least-squares fit."""
    runs = sliding_window_view(values, ORDER + 1)
    runs = np.concatenate([runs, runs[:, ::-1]])
    coefficients = np.linalg.lstsq(runs[:, 1:], runs[:, 0], rcond=None)[0]
    roots = np.roots(np.r_[1, -coefficients]).astype(complex)
    return roots[roots.imag > 0]


METHOD = Method(waveforms, needs_colour=False, gain=usual_gain)

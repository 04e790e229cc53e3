"""The default method: many patches, each trusted while it is quiet, seen in two colour views.

Compression destroys colour before brightness, so green is best on compressed video. Chrominance
ignores changes of light and shading, so it is best on clean video. Both are offered.
"""

import numpy as np

from edgevitals.face.traces import Window
from edgevitals.methods.base import Method
from edgevitals.signals import SAMPLE_RATE_HZ, Floats, band_pass, differences, median, moving_mean

# Blood absorbs green most, so more blood is less green.
GREEN = (0.0, -1.0, 0.0)
CHROMINANCE = (0.9, -1.0, 0.1)
# A step of exposure is one large change; a pulse's never reach this many times the mean size.
CLIP_MEANS = 4
BURST_S = 0.7
BURST_ENERGY = 1.5
# A head that moves less than this in a sample is moved by the heartbeat, which is no nuisance.
STILL_WIDTHS = 4e-4
_BAND_HZ = (0.6, 4.0)


def waveforms(window: Window) -> Floats:
    views = [GREEN] if window.is_grey else [GREEN, CHROMINANCE]
    changes = clipped(differences(window.skin @ np.transpose(views)))
    weights = _patch_weights(changes, window.skin_weights)
    combined = (changes * weights).sum(axis=1)
    moves = differences(window.position_widths) * weights[..., :1].sum(axis=1)
    combined -= _explained_by(moves, combined)
    return np.cumsum(combined - combined.mean(axis=0), axis=0)


def clipped(changes: Floats) -> Floats:
    limit = CLIP_MEANS * abs(changes).mean(axis=0) + 1e-9
    soft: Floats = limit * np.tanh(changes / limit, dtype=np.float32)
    return soft


def _patch_weights(changes: Floats, skin_weights: Floats) -> Floats:
    """Inverse variance, by (time, patch, view). They sum to 1 except during a burst of noise."""
    energy = band_pass(changes, *_BAND_HZ) ** 2
    usual = energy.mean(axis=0)
    # A patch that an encoder has frozen is quiet for the wrong reason.
    usual = np.maximum(usual, 0.25 * median(usual, axis=0) + 1e-16)
    bursts = moving_mean(energy, round(BURST_S * SAMPLE_RATE_HZ)) / BURST_ENERGY
    skin = skin_weights[:, None]
    weights: Floats = skin / np.maximum(bursts, usual) / (skin / usual).sum(axis=0)
    return weights


def _explained_by(moves: Floats, changes: Floats) -> Floats:
    """The shading that follows the head's position."""
    # Fitted on slow motion too, so that the heartbeat's own rocking does not decide the fit.
    slow_moves, slow_changes = (band_pass(x, 0.2, _BAND_HZ[1]) for x in (moves, changes))
    moments = slow_moves.T @ slow_moves
    moments += np.diag(0.1 * np.diag(moments) + len(moves) * STILL_WIDTHS**2)
    explained: Floats = moves @ np.linalg.solve(moments, slow_moves.T @ slow_changes)
    return explained


METHOD = Method(waveforms, needs_colour=False, is_judged=True)

"""From crops to what a network takes, and from its attention to an estimate of the noise."""

import math

import numpy as np
from numpy.typing import NDArray

from edgevitals import _kernels
from edgevitals.methods.learned.crops import Crop
from edgevitals.signals import Floats

Scaling = tuple[float, float]  # where differences are clipped, and their spread after that

CLIP_SPREADS = 3
# DeepPhys takes spreads over a whole video. Live, they are over about this much of the past.
MEMORY_S = 10
LEAST_SPREAD = 1e-5
ATTENTION_THRESHOLD = 0.1


class Scaler:
    def __init__(self, rate_hz: float) -> None:
        self._longest = MEMORY_S * rate_hz
        self._count = 0
        self._raw_energy = self._clipped_energy = 0.0

    def update(self, previous: Crop, crop: Crop) -> Scaling:
        self._count += 1
        share = 1 / min(self._count, self._longest)
        energies = np.square(_difference(previous, crop, 1))
        self._raw_energy += share * (float(energies.mean()) - self._raw_energy)
        limit = CLIP_SPREADS * max(math.sqrt(self._raw_energy), LEAST_SPREAD)
        clipped = float(np.minimum(energies, limit * limit).mean())
        self._clipped_energy += share * (clipped - self._clipped_energy)
        return min(limit, 1), max(math.sqrt(self._clipped_energy), LEAST_SPREAD)


def network_input(name: str, previous: Crop, crop: Crop, scaling: Scaling) -> Crop:
    """For the step from ``previous`` to ``crop``."""
    if name == "difference":
        limit, spread = scaling
        return _difference(previous, crop, limit) / np.float32(spread)
    if name == "appearance":
        standard: Crop = (previous - previous.mean()) / (previous.std() + np.float32(1e-6))
        return standard
    return crop


def _difference(previous: Crop, crop: Crop, limit: float) -> Crop:
    return _kernels.frame_difference(_image(previous), _image(crop), clip=limit)


def _image(crop: Crop) -> _kernels.Image:
    return _kernels.Image.rgb(crop[0], crop[1], crop[2])


def unit_mask(attention: NDArray[np.float32]) -> NDArray[np.float32]:
    """(height, width), running from 0 to 1."""
    mask = attention.reshape(attention.shape[-2:])
    unit: NDArray[np.float32] = (mask - mask.min()) / (np.ptp(mask) + np.float32(1e-12))
    return unit


def noise_change(previous: Crop, crop: Crop, mask: NDArray[np.float32]) -> Floats:
    """How much each colour darkened where there is no attention, as skin darkens with blood.

    Both crops go under one mask. A pixel that crossed the threshold would outweigh a pulse.
    """
    origins = np.array([[(crop.shape[i] - mask.shape[i - 1]) // 2 for i in (2, 1)]], np.int32)
    before, after = (
        _kernels.masked_mean(
            _image(each), mask[None], origins, threshold=ATTENTION_THRESHOLD, inverse=True
        )[0][0]
        for each in (previous, crop)
    )
    change: Floats = (before - after) / (before + after + 1e-6)
    return change

"""How much better a breath at each rate explains a trace than noise alone does.

Half a minute holds only a few slow breaths, too few to measure the noise beside their peak. So
whole spectra are compared, with and without a breath, over many shapes of noise (Whittle's
likelihood).
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edgevitals.signals import (
    BREATHING_SAMPLE_RATE_HZ,
    MAX_BREATHING_BPM,
    MIN_BREATHING_BPM,
    Floats,
    differences,
    log_mean_exp,
    tukey,
)

# A little beyond the range, so that a rate just outside it is not taken for one at its edge.
CANDIDATES_BPM = np.arange(MIN_BREATHING_BPM - 1, MAX_BREATHING_BPM + 3, 0.5)
BINS_BPM = np.arange(2.0, 63)
# The breaths that are tried: their power over the noise, and their second harmonic's over theirs.
STRENGTHS = np.array([6.0, 25, 120, 800])
HARMONICS = np.array([0.03, 0.6])
# Beyond this, a peak's own side lobes are the noise.
MAX_PROMINENCE = 300
WANDER = 0.04
WIDTH_BPM = 1.4
TAPERED_SHARE = 0.4
_INDEPENDENT_SHARE = 0.9  # of the bins that an untapered window would have
_PADDED_COUNT = 60 * BREATHING_SAMPLE_RATE_HZ  # so that bin i is i a minute
_BINS = BINS_BPM.astype(int)


@dataclass(frozen=True)
class Rhythms:
    """Of traces by (time, view). The others are by (candidate, view)."""

    traces: Floats
    log_ratios: Floats
    sizes: Floats

    def only(self, is_breath: NDArray[np.bool_]) -> "Rhythms":
        """Elsewhere, a trace can speak against a breath but not for one."""
        log_ratios = np.where(is_breath, self.log_ratios, np.minimum(self.log_ratios, 0))
        return replace(self, log_ratios=log_ratios)


def _noise_shapes(bpm: Floats) -> Floats:
    """Of a trace's changes: drift, fidgets and sensor noise, in various shares."""
    drift, fidgets, sensor = (bpm / 8) ** -2.0, bpm**2 / (1 + (bpm / 18) ** 2) ** 1.7 / 60, bpm**2
    slopes = [bpm**slope for slope in (-3, -2, -1, 0, 1, 2)]
    mixes = [drift + sensor / 1e4, drift + sensor / 1e3, 1 + sensor / 900]
    return np.array([*slopes, *mixes, drift + fidgets, drift + fidgets / 5])


def _line(harmonic: int) -> Floats:
    centres = harmonic * CANDIDATES_BPM[:, None]
    offsets = (BINS_BPM - centres) / np.hypot(WIDTH_BPM, 1.4 * WANDER * centres)
    line: Floats = (1 + offsets**2 / 2) ** -3
    return line


@functools.cache
def _spectra() -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The inverse and the logarithm of each, by (kind, candidate, bin), with noise alone last."""
    noise, under = _noise_shapes(BINS_BPM)[:, None], _noise_shapes(CANDIDATES_BPM)[..., None]
    lines = _line(1) + HARMONICS[:, None, None, None] * (_line(2) + 0.3 * _line(3))
    breaths = STRENGTHS[:, None, None, None, None] * lines * under
    breaths = np.concatenate([breaths, np.zeros_like(breaths[..., :1, :])], axis=-2)
    spectra = (noise + breaths).reshape(-1, *breaths.shape[-2:]).astype(np.float32)
    return 1 / spectra, np.log(spectra)


def change_power(traces: Floats, fineness: int = 1) -> Floats:
    """The spectrum of the changes, in which drift does not leak. Bin i is i / fineness a minute."""
    changes, taper = differences(traces), tukey(len(traces), TAPERED_SHARE)[:, None]
    changes = (changes - (changes * taper).sum(axis=0) / taper.sum()) * taper
    spectrum = np.fft.rfft(changes, fineness * _PADDED_COUNT, axis=0)
    power: Floats = np.square(np.abs(spectrum) * 2 / taper.sum()) + 1e-20
    return power


def sizes_of(traces: Floats, harmonic: int = 1) -> Floats:
    """The amplitude at each candidate's harmonic, by (candidate, view)."""
    rates_bpm = harmonic * CANDIDATES_BPM
    power = change_power(traces, 2)[np.rint(2 * rates_bpm).astype(int)]
    sizes: Floats = np.sqrt(power) / (2 * np.sin(np.pi * rates_bpm / _PADDED_COUNT))[:, None]
    return sizes


def find_rhythms(traces: Floats, least_size: float, top_bpm: float = BINS_BPM[-1]) -> Rhythms:
    """A rhythm under ``least_size`` counts for nothing, and the traces end at ``top_bpm``."""
    inverse, logs = _spectra()
    # Each bin's share of an independent one.
    weights = (top_bpm >= BINS_BPM) * len(traces) / _PADDED_COUNT * _INDEPENDENT_SHARE
    power = change_power(traces)[_BINS]
    power += power.max(axis=0) / MAX_PROMINENCE
    power = (power / power.mean(axis=0) * weights[:, None]).astype(np.float32)
    # Many small products. One large one would wake BLAS's threads, which then spin for a while.
    misfit = inverse @ power
    spread = logs @ weights.astype(np.float32)
    fits = log_mean_exp(-np.float32(weights.sum()) * np.log(misfit) - spread[..., None])
    log_ratios, sizes = (fits[:-1] - fits[-1]).astype(float), sizes_of(traces)
    is_blind = (sizes < least_size) | (top_bpm < CANDIDATES_BPM)[:, None]
    # A breath is larger than its harmonic. Otherwise each would be a case for half its rate.
    is_blind |= sizes < 0.7 * sizes_of(traces, harmonic=2)
    return Rhythms(traces, log_ratios, sizes).only(~is_blind)

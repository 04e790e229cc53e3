"""How much better a breath at each rate explains a trace than noise alone does.

Half a minute holds only a few slow breaths, too few to measure the noise beside their peak. So
whole spectra are compared, with and without a breath, over many shapes of noise (Whittle's
likelihood).
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgevitals.signals import (
    BREATHING_SAMPLE_RATE_HZ,
    MAX_BREATHING_BPM,
    MIN_BREATHING_BPM,
    Floats,
    log_mean_exp,
    tapered_changes,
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
_HALF_BINS = np.rint(2 * CANDIDATES_BPM).astype(int)
_CHANGE_GAINS = {k: 2 * np.sin(np.pi * k * CANDIDATES_BPM / _PADDED_COUNT)[:, None] for k in (1, 2)}


@dataclass(frozen=True)
class Rhythms:
    """Of traces by (time, view). The others are by (candidate, view)."""

    traces: Floats
    log_ratios: Floats
    sizes: Floats

    def only(self, is_breath: NDArray[np.bool_]) -> "Rhythms":
        """Elsewhere, a trace can speak against a breath but not for one."""
        log_ratios = np.where(is_breath, self.log_ratios, np.minimum(self.log_ratios, 0))
        return Rhythms(self.traces, log_ratios, self.sizes)

    def split(self, count: int) -> tuple["Rhythms", "Rhythms"]:
        """The first few views, and the rest."""
        first, rest = (
            Rhythms(self.traces[:, views], self.log_ratios[:, views], self.sizes[:, views])
            for views in (slice(count), slice(count, None))
        )
        return first, rest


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
    """Their inverses by (kind, bin, candidate), and logarithms by (kind, candidate, bin).

    The last candidate is noise alone.
    """
    noise, under = _noise_shapes(BINS_BPM)[:, None], _noise_shapes(CANDIDATES_BPM)[..., None]
    lines = _line(1) + HARMONICS[:, None, None, None] * (_line(2) + 0.3 * _line(3))
    breaths = STRENGTHS[:, None, None, None, None] * lines * under
    breaths = np.concatenate([breaths, np.zeros_like(breaths[..., :1, :])], axis=-2)
    spectra = (noise + breaths).reshape(-1, *breaths.shape[-2:]).astype(np.float32)
    return np.ascontiguousarray(1 / spectra.swapaxes(1, 2)), np.log(spectra)


def change_power(traces: Floats, fineness: int) -> Floats:
    """The spectrum of the changes, in which drift does not leak. Bin i is i / fineness a minute."""
    spectrum = np.fft.rfft(tapered_changes(traces, TAPERED_SHARE), fineness * _PADDED_COUNT, axis=0)
    power: Floats = np.square(np.abs(spectrum)) + 1e-20
    return power


def sizes_of(traces: Floats) -> Floats:
    """The amplitude at each candidate, by (candidate, view)."""
    return _sizes(change_power(traces, 2), 1)


def _sizes(fine_power: Floats, harmonic: int) -> Floats:
    sizes: Floats = np.sqrt(fine_power[harmonic * _HALF_BINS]) / _CHANGE_GAINS[harmonic]
    return sizes


@functools.lru_cache(16)
def _weighing(count: int, top_bin: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Each bin's share of an independent one, and what each spectrum's own spread then costs."""
    weights = np.float32(count / _PADDED_COUNT * _INDEPENDENT_SHARE) * (top_bin >= _BINS)
    return weights, (_spectra()[1] @ weights)[:, None]


def find_rhythms(traces: Floats, least_size: float, top_bpm: float = BINS_BPM[-1]) -> Rhythms:
    """A rhythm under ``least_size`` counts for nothing, and the traces end at ``top_bpm``."""
    weights, spread = _weighing(len(traces), int(top_bpm))
    fine_power = change_power(traces, 2)
    power = fine_power[2 * _BINS]
    power += power.max(axis=0) / MAX_PROMINENCE
    scaled = (power * (len(power) / power.sum(axis=0))).T.astype(np.float32) * weights
    # Many small products. One large one would wake BLAS's threads, which then spin for a while.
    fits = scaled @ _spectra()[0]
    np.log(fits, out=fits)
    fits *= -weights.sum()
    fits -= spread
    means = log_mean_exp(fits).T
    log_ratios, sizes = (means[:-1] - means[-1]).astype(float), _sizes(fine_power, 1)
    is_blind = (sizes < least_size) | (top_bpm < CANDIDATES_BPM)[:, None]
    # A breath is larger than its harmonic. Otherwise each would be a case for half its rate.
    is_blind |= sizes < 0.7 * _sizes(fine_power, 2)
    return Rhythms(traces, log_ratios, sizes).only(~is_blind)

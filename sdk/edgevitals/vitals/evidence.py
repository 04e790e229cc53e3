"""How much better a pulse at each rate explains one window than noise alone does."""

from dataclasses import dataclass

import numpy as np

from edgevitals.signals import MAX_RATE_BPM, MIN_RATE_BPM, SAMPLE_RATE_HZ, Floats, log_mean_exp
from edgevitals.vitals.interference import Interference
from edgevitals.vitals.spectrum import RATES_BPM, noise_floor, power_spectra

# A little beyond the range, so that a rate just outside it is not taken for one at its edge.
CANDIDATES_BPM = np.arange(MIN_RATE_BPM - 4, MAX_RATE_BPM + 7)
# The pulses that are tried: how far the rate wanders within a window, and power over noise.
WANDERS = np.array([0, 0.04, 0.09])
STRENGTHS = np.array([2.0, 4, 10, 30])
# The noise floor is an estimate, as good as the mean over about this much of the spectrum.
FLOOR_SPAN_BPM = 120
# Beyond this, a peak's own side lobes are the noise.
MAX_PROMINENCE = 200
CLEAR_PROMINENCE = 14
HARMONIC_PRIOR = 0.25
HARMONIC_SUPPORT = 1.5  # at most this many times the evidence of the rate itself
# Views share most of their noise, so each one more adds only this share of its evidence.
EXTRA_VIEW_SHARE = 0.2
ROCKING_WEIGHT = 0.5
TAPERED_SHARE = 0.25
LEAST_GAIN = 0.1
# A method's filters spread about this much of a lamp's or a shake's power over all rates.
FOREIGN_LEAKAGE = 5e-5
# A network is not linear: it mixes them with the codec's rhythms into lines at other rates.
NETWORK_LEAKAGE = 2e-3
# Skin that a codec has all but frozen is quieter than this amplitude, and what stirs in it is not
# blood, however clear it looks.
LEAST_NOISE = 1.5e-5
_TOP_BPM = 450


def _line_shapes(harmonic: int) -> Floats:
    """Weights over the spectrum, by (wander, candidate, rate)."""
    centres = harmonic * CANDIDATES_BPM[:, None]
    widths = WANDERS[:, None, None] * centres + 0.3
    shapes: Floats = np.exp(-0.5 * np.minimum(((np.arange(_TOP_BPM) - centres) / widths) ** 2, 99))
    shapes /= shapes.sum(axis=2, keepdims=True)
    return shapes


_SHAPES = {harmonic: _line_shapes(harmonic) for harmonic in (1, 2)}


@dataclass(frozen=True)
class Evidence:
    log_ratios: Floats  # of likelihoods, for each of CANDIDATES_BPM
    power: Floats  # (rate, view), less the interference
    floor: Floats  # (rate, view)


def weigh(
    waveforms: Floats, gain: Floats, interference: Interference, is_network: bool = False
) -> Evidence:
    """``gain`` is that of the filters which the waveforms have been through, at ``RATES_BPM``."""
    duration_s = len(waveforms) / SAMPLE_RATE_HZ

    def spectra(lines_bpm: Floats | None = None) -> Floats:
        tapered_share = 1 if interference.is_strong else TAPERED_SHARE
        power = power_spectra(waveforms, tapered_share, lines_bpm)
        power /= np.maximum(gain, LEAST_GAIN)[:, None] ** 2
        return power

    power = spectra()
    resolution_bpm = 60 / duration_s * (1.5 if interference.is_strong else 1)
    is_foreign = interference.light | interference.motion
    is_usable = ~is_foreign & (gain > LEAST_GAIN)
    floor = noise_floor(power, is_usable)
    if len(lines_bpm := _clear_lines_bpm(power / floor * is_usable[:, None])):
        # A slow, strong pulse has so many harmonics and side lobes that they pass for the floor.
        is_between = abs(RATES_BPM[:, None] - lines_bpm).min(axis=1) > resolution_bpm
        floor = noise_floor(spectra(lines_bpm), is_usable & is_between)
    foreign = power[CANDIDATES_BPM][is_foreign[CANDIDATES_BPM]].max(axis=0, initial=0)
    floor = np.maximum(floor, (NETWORK_LEAKAGE if is_network else FOREIGN_LEAKAGE) * foreign)
    floor = np.maximum(floor, LEAST_NOISE**2)
    is_blind = is_foreign | interference.camera | (gain <= LEAST_GAIN)
    power[is_blind] = np.minimum(power, 0.7 * floor)[is_blind]
    floor *= np.maximum((power / floor)[CANDIDATES_BPM].max(axis=0) / MAX_PROMINENCE, 1)
    power, floor = power[:_TOP_BPM], floor[:_TOP_BPM]

    first, second = (_line(power / floor, h, resolution_bpm) for h in (1, 2))
    # A harmonic supports a rate only as far as that rate shows itself and is the larger of the
    # two. Otherwise every pulse would be as good a case for half its rate.
    relative = np.sqrt(_near(power, 2) / _near(power, 1))
    is_credible = (relative < 1.3) & (first > 2)
    support = np.where(
        is_credible,
        np.minimum(second, HARMONIC_SUPPORT * first),
        np.minimum(second, np.maximum(first, 0) + 1),
    )
    support -= 2 * np.clip(relative - 0.6, 0, 1)
    views = first + np.logaddexp(support + np.log(HARMONIC_PRIOR), np.log(1 - HARMONIC_PRIOR))

    together = views.mean(axis=1) * (1 + EXTRA_VIEW_SHARE * (views.shape[1] - 1))
    log_ratios = log_mean_exp(np.array([*views.T, together]))
    return Evidence(log_ratios + _rocking_preference(interference), power, floor)


def _clear_lines_bpm(prominence: Floats) -> Floats:
    """Where a pulse could have lines, if any one line stands clear of the floor."""
    clearest = prominence.max(axis=1)
    line_bpm = CANDIDATES_BPM[clearest[CANDIDATES_BPM].argmax()]
    if clearest[line_bpm] < CLEAR_PROMINENCE:
        return np.empty(0)
    # The clearest line may be the pulse, or its second or third harmonic.
    shares = {k / n for n in (1, 2, 3) for k in (1, 2) if line_bpm / n >= CANDIDATES_BPM[0]}
    return np.array([float(line_bpm) * share for share in sorted(shares)])


def _line(prominence: Floats, harmonic: int, resolution_bpm: float) -> Floats:
    """Log likelihood ratio of a spectral line, by (candidate, view), over all its shapes."""
    mean = _SHAPES[harmonic] @ prominence
    spread_bpm = 3.5 * WANDERS[:, None, None] * harmonic * CANDIDATES_BPM[:, None]
    bins = np.hypot(1, spread_bpm / resolution_bpm)
    strength = STRENGTHS[:, None, None, None] / (harmonic * bins**0.7)
    # Power is exponential about a floor that is itself uncertain, which gives an F distribution.
    degrees = FLOOR_SPAN_BPM / resolution_bpm
    total = bins * mean / degrees
    gain = (degrees + bins) * (np.log1p(total) - np.log1p(total / (1 + strength)))
    return log_mean_exp(log_mean_exp(gain - bins * np.log1p(strength)))


def _rocking_preference(interference: Interference) -> Floats:
    """Favours the rates at which the head rocks.

    It averages to no evidence over the rates, so it helps to choose between them and cannot show
    a pulse by itself: a photograph held in a hand rocks with the holder's heart.
    """
    rocking = interference.rocking[:_TOP_BPM]
    likelihood = np.exp(ROCKING_WEIGHT * (_near(rocking, 1) + 0.5 * _near(rocking, 2)))
    preference: Floats = np.log(0.4 + 0.6 * likelihood / likelihood.mean())
    return preference


def _near(values: Floats, harmonic: int) -> Floats:
    """The local mean of a spectrum around each candidate's harmonic."""
    near: Floats = _SHAPES[harmonic][1] @ values
    return near

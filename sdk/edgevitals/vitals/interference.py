"""Rhythms on the skin that are not a pulse: those of a lamp, of the head's motion, or of a codec.

That what the skin shares with its surroundings is noise comes from Nowara, McDuff and
Veeraraghavan, "The Benefit of Distraction". These checks read the window, not a method's
waveform, so they guard every method alike.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edgevitals.face.traces import Window
from edgevitals.signals import MAX_RATE_BPM, SAMPLE_RATE_HZ, Floats, differences, median
from edgevitals.vitals.spectrum import RATES_BPM, noise_floor, power_spectra

Flags = NDArray[np.bool_]

# Amplitudes are shares of the skin's level, or of the face's width. Prominence is power over noise.
FAINTEST_PULSE = 4e-5
STRONGEST_PULSE = 0.05
STRONGEST_CODEC_RHYTHM = 8e-4
# A codec that strips the colour from the noise can strip it from a pulse fainter than this.
STRONGEST_COLOURLESS_PULSE = 0.003
LIGHT_PROMINENCE = 8
LIGHT_SHARE = 0.3
SHARED_SHARE = 0.75
SHARED_PROMINENCE = 3
# Blood changes green over red by more than this share of its change in green.
BLOOD_HUE = 0.35
# The heartbeat itself rocks a head, by between these.
ROCKING_WIDTHS = (1.5e-4, 0.003)
# Shading and blur change the skin by up to this much for each face width that it moves.
SHADING_PER_WIDTH = 1.5
# The second harmonic of a lamp or a shake can be this share of it; higher ones fall off.
HARMONIC_SHARE = 0.2
STRONGEST_SHAKE_HARMONIC = 0.002
_NEAR_BAND = slice(28, MAX_RATE_BPM + 40)
_ABOVE_PULSE_BPM = 230
# For every fourth rate, 25 such rates around it, mirrored at the ends.
_NEIGHBOURS = sliding_window_view(np.pad(np.arange(0, len(RATES_BPM), 4), 12, "reflect"), 25)


@dataclass(frozen=True)
class Interference:
    """Each array has a value for each of ``RATES_BPM``."""

    light: Flags
    motion: Flags
    camera: Flags  # from the codec or unsteady light, too faint, or too fast for the frame rate
    is_strong: bool  # enough to leak over the whole of a lightly tapered spectrum
    rocking: Floats  # the prominence of head motion of the size that a heartbeat causes


def find_interference(window: Window) -> Interference:
    colour = np.log(window.mean_colour())
    traces = [colour[:, 1], colour[:, 1] - colour[:, 0], _unrest(window)]
    power = power_spectra(np.column_stack([*traces, window.position_widths]), 1)
    power = np.column_stack([power[:, :3], _light_power(window), power[:, 3:].sum(axis=1)])
    green, hue, _, light, motion = np.sqrt(power).T
    floor = noise_floor(power)
    in_green, _, _, in_light, in_motion = (power / floor).T
    resolution_bpm = 60 / window.duration_s

    is_lamp = (in_light > LIGHT_PROMINENCE) & (light > LIGHT_SHARE * green)
    # A lamp that lights only the face is still not blood, which changes green more than red.
    keeps_colour = (floor[:, 1] > 0.5 * floor[:, 0]) & (in_green > 100)
    is_colourless = (hue < 0.08 * green) & (keeps_colour | (green > STRONGEST_COLOURLESS_PULSE))
    is_lamp |= (is_colourless & (not window.is_grey) | (green > STRONGEST_PULSE)) & (in_green > 30)

    # The nearer a shake is to the heartbeat's own size, the more it must stand out.
    least, most = ROCKING_WIDTHS
    is_shake = (motion > most / 3) & (in_motion > np.maximum(40 * most / motion, 6))
    is_shake &= green < SHADING_PER_WIDTH * motion * np.minimum(motion / most, 1) ** 2

    # A key frame is a step, whose harmonics fall no faster than their rate rises.
    step = (green * RATES_BPM)[_ABOVE_PULSE_BPM:].max() / np.maximum(RATES_BPM, 1)
    is_codec = _codec_rhythms(power[:, :3], window)
    is_codec &= ~_widen(green > np.minimum(STRONGEST_CODEC_RHYTHM, 5 * step), resolution_bpm / 2)
    is_faint = ~_widen(green > FAINTEST_PULSE, resolution_bpm)
    # Too unsteady to call flicker, but the surroundings have as much of it, and it lacks colour.
    is_shared = (light > SHARED_SHARE * green) & (hue < BLOOD_HUE * green)
    # Only a bump could pass for a pulse. A step of exposure is shared at every rate.
    is_shared &= _widen(in_green > SHARED_PROMINENCE, resolution_bpm / 2)
    is_rocking = (motion > least) & (motion < most)
    return Interference(
        light=_reach(is_lamp, green, green, resolution_bpm),
        motion=_reach(is_shake, motion, green, resolution_bpm, STRONGEST_SHAKE_HARMONIC),
        camera=is_codec | is_faint | is_shared | (30 * window.frame_rate_hz < RATES_BPM),
        is_strong=bool((in_green * (is_lamp | is_shake))[_NEAR_BAND].max() > 40),
        rocking=np.minimum(in_motion, np.where(is_rocking, 15, 1)),
    )


def _reach(
    is_cause: Flags, cause: Floats, green: Floats, resolution_bpm: float, most: float = 1
) -> Flags:
    """The rates that a rhythm can account for: its own, its harmonics, and their leakage."""
    reach = _widen(is_cause, resolution_bpm / 2)
    if not is_cause.any():
        return reach
    peaks = is_cause & (cause >= np.roll(cause, 1)) & (cause >= np.roll(cause, -1))
    for rate_bpm in np.flatnonzero(peaks[: _NEAR_BAND.stop]):
        bins = abs(RATES_BPM - rate_bpm) / resolution_bpm
        hann_envelope = 1 / np.maximum(np.pi * bins * (bins * bins - 1), 1)
        reach |= green < 1.5 * green[rate_bpm] * hann_envelope
        second = min(HARMONIC_SHARE * cause[rate_bpm], most)
        for harmonic in (2, 3, 4) if rate_bpm >= _NEAR_BAND.start else ():
            is_near = abs(RATES_BPM - harmonic * rate_bpm) <= 1.3 * resolution_bpm
            reach |= is_near & (green < second / (harmonic - 1))
    return reach


def _codec_rhythms(power: Floats, window: Window) -> Flags:
    """Key frames repeat every so many frames, with harmonics far above any that a pulse has."""
    top_bpm = 30 * min(window.frame_rate_hz, SAMPLE_RATE_HZ)
    floor = np.sort(power.T[:, _NEIGHBOURS].astype(np.float32))[..., 10].T / 0.55
    prominence = power / np.repeat(floor, 4, axis=0)[: len(power)]

    # One row for each period in frames, one column for each of its harmonics.
    periods = np.arange(3, 2.1 * min(window.frame_rate_hz, 60))[:, None]
    lines_bpm = np.rint(60 * window.frame_rate_hz / periods * np.arange(1, 33)).astype(int)
    is_high = (lines_bpm > _ABOVE_PULSE_BPM) & (lines_bpm <= top_bpm + 1) & (lines_bpm < len(power))
    counts = is_high.sum(axis=1)
    needed = 3 + 12 / np.maximum(counts, 1)
    stands_out = prominence[lines_bpm * is_high] > needed[:, None, None]
    is_comb = (2 * (stands_out & is_high[..., None]).sum(axis=1) > counts[:, None]).any(axis=1)
    lines = np.zeros(len(power), bool)
    lines[np.minimum(lines_bpm[is_comb], len(power) - 1)] = True
    return _widen(lines, 60 / window.duration_s)


def _light_power(window: Window) -> Floats:
    """The power that most of the surroundings have.

    The patches move with the head over a wall that does not, so some always change. Only light
    changes the plain ones too.
    """
    count = window.surroundings.shape[1]
    if count == 0:
        return np.full(len(RATES_BPM), 1e-20)
    return np.sort(power_spectra(window.surroundings[..., 1], 1), axis=1)[:, count // 3]


def _unrest(window: Window) -> Floats:
    """Rises by how much the patches disagree, which leaps at a codec's key frames."""
    changes = differences(np.hstack([window.skin[..., 1], window.surroundings[..., 1]]))
    sizes = abs(changes - median(changes, axis=1)[:, None])
    return np.cumsum((sizes / (sizes.mean(axis=0) + 1e-9)).mean(axis=1))


def _widen(flags: Flags, by_bpm: float) -> Flags:
    if not flags.any():
        return flags.copy()
    return np.convolve(flags, np.ones(2 * round(by_bpm) + 1), "same") > 0

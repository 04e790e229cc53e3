"""What the pulse carries of the breath: it quickens on breathing in, and its beats change size."""

import numpy as np

from edgevitals.signals import MAX_BREATHING_BPM, SAMPLE_RATE_HZ, Floats, median, tukey


def reach_bpm(rate_bpm: float) -> float:
    """The fastest breath that a pulse can carry: it samples the breath once a beat."""
    return min(0.55 * rate_bpm, MAX_BREATHING_BPM)


def modulations(time_s: Floats, pulse: Floats, rate_bpm: float, at_s: Floats) -> Floats:
    """The pulse's rate and size over (time, 2), as shares of their means."""
    count, hz = len(pulse), rate_bpm / 60
    # The fundamental and its side bands alone, with no negative frequencies.
    reach_hz = reach_bpm(rate_bpm) / 60
    gain = 1 / (1 + ((np.fft.fftfreq(2 * count, 1 / SAMPLE_RATE_HZ) - hz) / reach_hz) ** 12)
    turning = np.fft.ifft(np.fft.fft(pulse * tukey(count, 0.02), 2 * count) * gain)[:count]
    size = abs(turning) / (abs(turning).mean() + 1e-12)
    rate = np.angle(turning[1:] * turning[:-1].conj()) * SAMPLE_RATE_HZ / (2 * np.pi * hz)
    # Where the pulse fades its phase slips, and at the ends the filter has nothing to go on.
    swing = (rate - median(rate)).clip(-0.2, 0.2)
    inner = slice(SAMPLE_RATE_HZ, -SAMPLE_RATE_HZ)
    return np.column_stack(
        [np.interp(at_s, time_s[1:][inner], x[inner]) for x in (swing, size[1:])]
    )

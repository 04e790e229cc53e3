"""Small signal tools that several stages share. Time runs along the first axis.

They use NumPy alone: importing scipy.signal would cost a second and 80 MB.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Every trace is resampled to this by its timestamps, whatever the source's frame rate.
SAMPLE_RATE_HZ = 30
MIN_RATE_BPM = 40
MAX_RATE_BPM = 200
# Where noise is measured: the rates, their nearer harmonics, and some room below.
WIDE_BAND_HZ = (0.5, 5.0)


def band_pass(values: Floats, low_hz: float, high_hz: float) -> Floats:
    """Zero phase, with the gain of a third-order Butterworth filter run forwards and backwards."""
    count = len(values)
    # Mirrored, so that the two ends meet without a jump.
    spectrum = np.fft.rfft(np.concatenate([values, values[::-1]]), axis=0)
    hz = np.maximum(np.fft.rfftfreq(2 * count, 1 / SAMPLE_RATE_HZ), 1e-9)
    gain = 1 / (1 + ((hz * hz - low_hz * high_hz) / (hz * (high_hz - low_hz))) ** 6)
    return np.fft.irfft((spectrum.T * gain).T, 2 * count, axis=0)[:count]


def moving_mean(values: Floats, length: int) -> Floats:
    """Centred, and over fewer samples at the ends."""
    sums = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
    index = np.arange(len(values))
    start = np.maximum(index - length // 2, 0)
    end = np.minimum(index + (length + 1) // 2, len(values))
    means: Floats = ((sums[end] - sums[start]).T / (end - start)).T
    return means


def differences(values: Floats) -> Floats:
    """As long as ``values``, starting with 0."""
    return np.diff(values, axis=0, prepend=values[:1])


def tukey(count: int, tapered_share: float) -> Floats:
    """Flat, with cosine ends. A share of 1 is a Hann window."""
    from_end = 1 - abs(2 * (np.arange(count) + 0.5) / count - 1)
    taper: Floats = np.sin(np.pi / 2 * np.minimum(from_end / tapered_share, 1)) ** 2
    return taper

"""What a method is."""

from collections.abc import Callable
from dataclasses import dataclass

from edgevitals.face.traces import Window
from edgevitals.signals import WIDE_BAND_HZ, Floats

# The band that the published methods keep: 40 to 240 bpm.
BAND_HZ = (40 / 60, 4.0)


@dataclass(frozen=True)
class Method:
    """Turns a window into a pulse waveform that rises with blood volume.

    ``waveforms`` returns (time, view). Most methods have one view. Where there are more, each is
    an estimate of the same pulse, and the rate tracker weighs them by their evidence.
    """

    waveforms: Callable[[Window], Floats]
    needs_colour: bool
    # Where the method leaves the noise unfiltered, so that a peak can be judged against it.
    band_hz: tuple[float, float] = WIDE_BAND_HZ

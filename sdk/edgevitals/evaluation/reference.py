"""A contact sensor's waveform, brought onto the video's clock."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from edgevitals.errors import SourceError
from edgevitals.signals import SAMPLE_RATE_HZ, Floats
from edgevitals.tables import LARGEST

logger = logging.getLogger(__name__)

T = TypeVar("T")

LONGEST_GAP_S = 0.5
SLOWEST_HZ = {"pulse": 7, "breath": 2}
# A sensor that has come off repeats one value. So does a belt, for a while, between breaths.
LONGEST_FLAT_S = {"pulse": 2.0, "breath": 12.0}


@dataclass(frozen=True)
class Reference:
    path: Path
    ppg: Floats
    time_s: Floats | None = None  # from the first frame; None if sample i belongs to frame i
    resp: Floats | None = None  # how full the lungs are, at the same times
    kind: str = "pulse"  # what ``ppg`` shows

    def breathing_on_ticks(self, frame_times_s: Floats) -> tuple[Floats, Floats] | None:
        """As ``on_ticks``. None if no breathing was recorded."""
        if self.resp is None or len(np.unique(self.resp[np.isfinite(self.resp)])) < 2:
            return None
        return Reference(self.path, self.resp, self.time_s, kind="breath").on_ticks(frame_times_s)

    def on_ticks(self, frame_times_s: Floats) -> tuple[Floats, Floats]:
        """The waveform at ``SAMPLE_RATE_HZ`` over the video, and 1 where it is really known."""
        time_s, ppg = self._samples(frame_times_s)
        ticks_s = np.arange(round(frame_times_s[-1] * SAMPLE_RATE_HZ) + 1) / SAMPLE_RATE_HZ
        if time_s[0] > ticks_s[-1] or time_s[-1] < 0:
            raise SourceError(
                f"{self.path} runs from {time_s[0]:.6g} to {time_s[-1]:.6g} s, outside its video. "
                "Its times must count seconds from the first frame."
            )
        length_s = (
            time_s[-1]
            if self.time_s is not None
            else ticks_s[-1] * len(self.ppg) / len(frame_times_s)
        )
        if length_s > 1.1 * ticks_s[-1] + 1:
            logger.warning(
                "%s lasts %.0f s and its video %.0f s. If the video is not cut short, check its "
                "frame rate.",
                *(self.path, length_s, ticks_s[-1]),
            )
        # A faster sensor is averaged over each step, so that mains hum cannot fold into the band.
        count = max(round(len(time_s) / np.ptp(time_s) / SAMPLE_RATE_HZ), 1)
        offsets_s = ((np.arange(min(count, 40)) + 0.5) / min(count, 40) - 0.5) / SAMPLE_RATE_HZ
        even = np.interp(ticks_s[:, None] + offsets_s, time_s, ppg).mean(axis=1)

        changes_s = time_s[np.r_[True, np.diff(ppg) != 0]]
        is_known = _gaps_s(time_s, ticks_s) <= LONGEST_GAP_S
        is_known &= _gaps_s(changes_s, ticks_s) <= LONGEST_FLAT_S[self.kind]
        return even, is_known.astype(float)

    def _samples(self, frame_times_s: Floats) -> tuple[Floats, Floats]:
        time_s = frame_times_s[: len(self.ppg)] if self.time_s is None else self.time_s
        if self.time_s is not None and len(time_s) != len(self.ppg):
            raise SourceError(f"{self.path} has {len(time_s)} times for {len(self.ppg)} values.")
        ppg = self.ppg[: len(time_s)]
        is_number = np.isfinite(time_s + ppg)
        # Dividing by a difference between smaller numbers than these could overflow.
        time_s, ppg = (np.where(abs(x) < 1 / LARGEST, 0.0, x)[is_number] for x in (time_s, ppg))
        if len(ppg) < 2 or np.ptp(ppg) == 0:
            raise SourceError(f"{self.path} holds no {self.kind}: its waveform is flat or missing.")
        steps_s = np.diff(time_s)
        if steps_s.min() < -1 and steps_s.max() > 0:
            raise SourceError(
                f"{self.path}: time goes back after {time_s[steps_s.argmin()]:.6g} s. "
                "Keep one recording to a file, in order of time."
            )
        # Sensors deliver in bursts, so several samples may share a time.
        time_s, group = np.unique(time_s, return_inverse=True)
        step_s = np.median(np.diff(time_s)) if len(time_s) > 1 else np.inf
        if step_s > 1 / SLOWEST_HZ[self.kind]:
            raise SourceError(
                f"{self.path} has a sample every {step_s:.4g} s, too few for a {self.kind}. Its "
                "times must be in seconds, with their decimals."
            )
        return time_s, np.bincount(group, ppg) / np.bincount(group)


def unless_unusable(read: Callable[[], T]) -> T | None:
    """A fault in a clip's breathing must not cost it its pulse."""
    try:
        return read()
    except SourceError as error:
        logger.warning("%s Its breathing is left out.", error)
        return None


def as_measured(path: Path, name: str, values: ArrayLike) -> Floats:
    """In a row, with NaN for any that is missing, and safe to compute with."""
    row = np.ravel(values)
    if row.dtype.kind not in "biuf":
        raise SourceError(f"{path}: {name} must hold real numbers.")
    with np.errstate(all="ignore"):  # some NaNs signal when they are cast
        numbers: Floats = np.where(np.isfinite(row), row.astype(float), np.nan)
    if (abs(numbers) > LARGEST).any():
        raise SourceError(f"{path}: {name} has a value too large to be a measurement.")
    return numbers


def from_zero(time_s: Floats) -> Floats:
    """For a sensor that starts with the video, on a clock of its own."""
    since_s: Floats = time_s - np.fmin.reduce(time_s, initial=np.inf)
    return since_s


def _gaps_s(events_s: Floats, ticks_s: Floats) -> Floats:
    """How far apart the events on either side of each tick are."""
    bounds_s = np.r_[min(ticks_s[0], events_s[0]), events_s, max(ticks_s[-1], events_s[-1])]
    gaps_s: Floats = np.diff(bounds_s)[np.searchsorted(events_s, ticks_s)]
    return gaps_s

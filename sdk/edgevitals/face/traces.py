"""A face's recent samples, and windows of them on an even clock."""

import functools
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edgevitals._kernels import summed_at
from edgevitals.face.regions import PATCH_COUNT, SKIN_COUNT, UPPER_FACE
from edgevitals.face.track import Sample
from edgevitals.signals import SAMPLE_RATE_HZ, Floats, differences, median

# Longer than an encoder leaves every patch of a living face untouched.
FROZEN_S = 0.9
_IS_SKIN = np.arange(PATCH_COUNT) < SKIN_COUNT


@dataclass(frozen=True)
class Window:
    """Traces at ``SAMPLE_RATE_HZ``. Colours are natural logarithms of RGB, less their means."""

    first_tick: int  # the first sample's time, in samples from the first frame
    frame_rate_hz: float  # of the source
    skin: Floats  # (time, patch, channel)
    skin_places: NDArray[np.intp]  # (patch,): in SKIN_LANDMARKS, less those that are out of view
    skin_levels: Floats  # (patch, channel): mean RGB, with white at 1
    skin_weights: Floats  # (patch,): how much each looks like this face's skin, from 0 to 1
    surroundings: Floats  # (time, patch, channel), without those that cannot show a change of light
    position_widths: Floats  # (time, x and y)

    @property
    def duration_s(self) -> float:
        return len(self.skin) / SAMPLE_RATE_HZ

    @functools.cached_property
    def is_grey(self) -> bool:
        """Whether the picture has no colour, even if it is stored with three channels."""
        spread = np.ptp(self.skin_levels, axis=1) / self.skin_levels.max(axis=1)
        return bool(median(spread) < 0.004)

    def mean_colour(self) -> Floats:
        """Mean RGB over the skin, (time, channel): where the published methods start."""
        weights = self.skin_weights / self.skin_weights.sum()
        levels = (self.skin_levels * weights[:, None]).T[..., None]
        colour: Floats = (np.exp(self.skin).transpose(2, 0, 1) @ levels)[..., 0].T
        return colour

    def with_skin(self, is_kept: NDArray[np.bool_]) -> "Window":
        return replace(
            self,
            skin=self.skin[:, is_kept],
            skin_places=self.skin_places[is_kept],
            skin_levels=self.skin_levels[is_kept],
            skin_weights=self.skin_weights[is_kept],
        )

    def between(self, start: int, stop: int) -> "Window":
        return replace(
            self,
            first_tick=self.first_tick + start,
            skin=self.skin[start:stop],
            surroundings=self.surroundings[start:stop],
            position_widths=self.position_widths[start:stop],
        )


class Traces:
    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._since_s = 0.0
        self._times_s: deque[float] = deque()
        # A row for each of those times, ending at `_end`. They are moved up when the room runs out.
        self._colours = self._changes = np.empty((0, PATCH_COUNT, 3))
        self._shifts = np.empty(0, complex)
        self._end = 0

    @property
    def age_s(self) -> float:
        """How long samples have been coming without a break."""
        return self._times_s[-1] - self._since_s if self._times_s else 0.0

    @property
    def latest_s(self) -> float:
        return self._times_s[-1] if self._times_s else -np.inf

    @property
    def _rows(self) -> slice:
        return slice(self._end - len(self._times_s), self._end)

    def add(self, sample: Sample) -> None:
        times_s = self._times_s
        if not times_s:
            self._since_s = sample.time_s
        if self._end == len(self._shifts):
            room = len(times_s) // 2 + 64
            self._colours, self._changes, self._shifts = (
                np.concatenate([each[self._rows], np.empty((room, *each.shape[1:]), each.dtype)])
                for each in (self._colours, self._changes, self._shifts)
            )
            self._end = len(times_s)
        end, self._end = self._end, self._end + 1
        self._colours[end], self._changes[end] = sample.colours, sample.changes
        self._shifts[end] = sample.shift_widths
        times_s.append(sample.time_s)
        while sample.time_s - times_s[0] > self._window_s:
            times_s.popleft()

    @property
    def is_frozen(self) -> bool:
        """Whether the picture has stopped changing, as when a stream repeats its last frame."""
        for back, time_s in enumerate(reversed(self._times_s), 1):
            if (abs(self._changes[self._end - back]) > 1e-6).any():
                return False
            if self._times_s[-1] - time_s >= FROZEN_S:
                return True
        return False

    def spacings_s(self, window: Window) -> Floats:
        """The time between the frames on either side of each of its samples."""
        times_s = np.array(self._times_s)
        at_s = (window.first_tick + np.arange(len(window.skin))) / SAMPLE_RATE_HZ
        return differences(times_s)[1 + np.searchsorted(times_s[1:-1], at_s)]

    def window(self) -> Window | None:
        """The latest window, or None if there is no stretch of time or no skin in view."""
        if len(self._times_s) < 3:
            return None
        times_s = np.array(self._times_s)
        ticks = np.arange(np.ceil(times_s[0] * SAMPLE_RATE_HZ), times_s[-1] * SAMPLE_RATE_HZ + 0.5)
        levels, is_seen = _levels(self._colours[self._rows])
        skin = is_seen & _IS_SKIN
        if len(ticks) < 3 or skin.sum() < 3:
            return None
        # Black and white do not follow the light.
        floor = 0.08 * median(levels[skin, 1])
        around = is_seen & ~_IS_SKIN & (levels[:, 1] > floor) & (levels[:, 1] < 0.97)
        frame_rate_hz = float((len(times_s) - 1) / (times_s[-1] - times_s[0]))
        places = _places(times_s, frame_rate_hz, ticks)
        changes = self._changes[self._rows]
        return Window(
            first_tick=int(ticks[0]),
            frame_rate_hz=frame_rate_hz,
            skin=summed_at(changes.compress(skin, axis=1), places),
            skin_places=np.flatnonzero(skin),
            skin_levels=levels[skin],
            skin_weights=_skin_weights(levels[skin], int(skin[: len(UPPER_FACE)].sum())),
            surroundings=summed_at(changes.compress(around, axis=1), places),
            position_widths=summed_at(self._shifts[self._rows].view(float).reshape(-1, 2), places),
        )


def _levels(colours: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Each patch's mean colour, and whether it was in view nearly all the time."""
    levels = colours.sum(axis=0) / len(colours)
    is_seen = np.isfinite(levels[:, 0])
    if not is_seen.all():
        is_mostly = ~is_seen & (np.isfinite(colours[..., 0]).sum(axis=0) > 0.9 * len(colours))
        if is_mostly.any():
            levels[is_mostly] = np.nanmean(colours[:, is_mostly], axis=0)
        is_seen |= is_mostly
        levels[~is_seen] = 1
    return np.maximum(levels, 1e-4), is_seen


def _places(times_s: Floats, frame_rate_hz: float, ticks: Floats) -> Floats:
    """Where each tick falls among the frames: at several places if they come faster than ticks."""
    count = min(max(round(frame_rate_hz / SAMPLE_RATE_HZ), 1), 16)
    at_s = (ticks[:, None] + ((np.arange(count) + 0.5) / count - 0.5)) / SAMPLE_RATE_HZ
    return np.interp(at_s, times_s, np.arange(len(times_s)))


def _skin_weights(levels: Floats, upper_count: int) -> Floats:
    """The mesh is drawn over masks, hair and hands, so judge by colour what is skin.

    Skin is what has the face's own hue, whatever that is: no skin tone is assumed.
    """
    logs = np.log(levels)
    hues = logs[:, [0, 2]] - logs[:, [1]]
    # Either half of the face may be covered. Of the two, skin is the redder.
    halves = [half for half in (hues[:upper_count], hues[upper_count:]) if len(half)]
    own = max((median(half, axis=0) for half in halves), key=lambda hue: hue[0] - hue[1])
    is_like = 1 / (1 + (np.linalg.norm(hues - own, axis=1) / 0.25) ** 4)
    is_lit = np.minimum(levels[:, 1] / median(levels[:, 1]), 1)
    is_unclipped = np.clip((0.995 - levels[:, 1]) / 0.03, 0.01, 1)
    weights: Floats = is_like * is_lit * is_unclipped
    return weights

"""A face's recent samples, and windows of them on an even clock."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edgevitals.face.regions import SKIN_COUNT, UPPER_FACE
from edgevitals.face.track import Sample
from edgevitals.signals import SAMPLE_RATE_HZ, Floats

# Longer than an encoder leaves every patch of a living face untouched.
FROZEN_S = 0.9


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

    @property
    def is_grey(self) -> bool:
        """Whether the picture has no colour, even if it is stored with three channels."""
        spread = np.ptp(self.skin_levels, axis=1) / self.skin_levels.max(axis=1)
        return bool(np.median(spread) < 0.004)

    def mean_colour(self) -> Floats:
        """Mean RGB over the skin, (time, channel): where the published methods start."""
        weights = self.skin_weights / self.skin_weights.sum()
        colour: Floats = np.einsum(
            "tpc,pc->tc", np.exp(self.skin), self.skin_levels * weights[:, None]
        )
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
        self._samples: deque[Sample] = deque()
        self._since_s = 0.0

    @property
    def age_s(self) -> float:
        """How long samples have been coming without a break."""
        return self._samples[-1].time_s - self._since_s if self._samples else 0.0

    @property
    def latest_s(self) -> float:
        return self._samples[-1].time_s if self._samples else -np.inf

    def add(self, sample: Sample) -> None:
        if not self._samples:
            self._since_s = sample.time_s
        self._samples.append(sample)
        while sample.time_s - self._samples[0].time_s > self._window_s:
            self._samples.popleft()

    @property
    def is_frozen(self) -> bool:
        """Whether the picture has stopped changing, as when a stream repeats its last frame."""
        for sample in reversed(self._samples):
            if np.nanmax(abs(sample.changes), initial=0) > 1e-6:
                return False
            if self._samples[-1].time_s - sample.time_s >= FROZEN_S:
                return True
        return False

    def spacings_s(self, window: Window) -> Floats:
        """The time between the frames on either side of each of its samples."""
        times_s = np.array([sample.time_s for sample in self._samples])
        at_s = (window.first_tick + np.arange(len(window.skin))) / SAMPLE_RATE_HZ
        return np.diff(times_s)[np.searchsorted(times_s[1:-1], at_s)]

    def window(self) -> Window | None:
        """The latest window, or None if there is no stretch of time or no skin in view."""
        samples = self._samples
        if len(samples) < 3:
            return None
        times_s = np.array([sample.time_s for sample in samples])
        ticks = np.arange(np.ceil(times_s[0] * SAMPLE_RATE_HZ), times_s[-1] * SAMPLE_RATE_HZ + 0.5)
        colours = np.array([sample.colours for sample in samples])
        is_seen = np.isfinite(colours[..., 0]).mean(axis=0) > 0.9
        is_skin = np.arange(len(is_seen)) < SKIN_COUNT
        if len(ticks) < 3 or (is_seen & is_skin).sum() < 3:
            return None
        levels = np.ones(colours.shape[1:])
        levels[is_seen] = np.maximum(np.nanmean(colours[:, is_seen], axis=0), 1e-4)
        skin = is_seen & is_skin
        # Black and white do not follow the light.
        floor = 0.08 * np.median(levels[skin, 1])
        around = is_seen & ~is_skin & (levels[:, 1] > floor) & (levels[:, 1] < 0.97)

        def resampled(changes: Floats) -> Floats:
            changes[np.isnan(changes)] = 0
            trace = _resample(times_s, np.cumsum(changes, axis=0), ticks / SAMPLE_RATE_HZ)
            centred: Floats = trace - trace.mean(axis=0)
            return centred

        traces = resampled(np.array([sample.changes for sample in samples]))
        shifts = np.array([sample.shift_widths for sample in samples], complex)
        return Window(
            first_tick=int(ticks[0]),
            frame_rate_hz=(len(times_s) - 1) / (times_s[-1] - times_s[0]),
            skin=traces[:, skin],
            skin_places=np.flatnonzero(skin),
            skin_levels=levels[skin],
            skin_weights=_skin_weights(levels[skin], int(skin[: len(UPPER_FACE)].sum())),
            surroundings=traces[:, around],
            position_widths=resampled(shifts.view(float).reshape(-1, 2)),
        )


def _resample(times_s: Floats, values: Floats, grid_s: Floats) -> Floats:
    """Linear interpolation, averaged over each step where frames come faster than the grid."""
    frames_per_step = round((len(times_s) - 1) / (times_s[-1] - times_s[0]) / SAMPLE_RATE_HZ)
    count = min(max(frames_per_step, 1), 16)
    flat = values.reshape(len(values), -1)
    total = np.zeros((len(grid_s), flat.shape[1]))
    for offset_s in ((np.arange(count) + 0.5) / count - 0.5) / SAMPLE_RATE_HZ:
        position = np.interp(grid_s + offset_s, times_s, np.arange(len(times_s)))
        before = np.minimum(position.astype(int), len(times_s) - 2)
        total += flat[before] + (position - before)[:, None] * (flat[before + 1] - flat[before])
    return (total / count).reshape(len(grid_s), *values.shape[1:])


def _skin_weights(levels: Floats, upper_count: int) -> Floats:
    """The mesh is drawn over masks, hair and hands, so judge by colour what is skin.

    Skin is what has the face's own hue, whatever that is: no skin tone is assumed.
    """
    logs = np.log(levels)
    hues = logs[:, [0, 2]] - logs[:, [1]]
    # Either half of the face may be covered. Of the two, skin is the redder.
    halves = [half for half in (hues[:upper_count], hues[upper_count:]) if len(half)]
    own = max((np.median(half, axis=0) for half in halves), key=lambda hue: hue[0] - hue[1])
    is_like = 1 / (1 + (np.linalg.norm(hues - own, axis=1) / 0.25) ** 4)
    is_lit = np.minimum(levels[:, 1] / np.median(levels[:, 1]), 1)
    is_unclipped = np.clip((0.995 - levels[:, 1]) / 0.03, 0.01, 1)
    weights: Floats = is_like * is_lit * is_unclipped
    return weights

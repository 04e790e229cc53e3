"""A small, unbroken video of one face, on a network's own clock."""

import math

import numpy as np
from numpy.typing import NDArray

from edgevitals.backends.device import Array, Box, Device, Picture
from edgevitals.face.networks import Mesh, Points
from edgevitals.face.track import Sample
from edgevitals.methods.learned.spec import Spec

Crop = NDArray[np.float32]  # (RGB, side, side), with white at 1

# A jump of the box would be larger than the pulse. So it stays put while it is within this many
# face widths of its place, and otherwise glides there.
SLACK_WIDTHS = {True: 0.04, False: 0.25}  # by whether it follows the head
SIZE_SLACK = 0.08
GLIDE_S = 1.5
# The face-mask paper's margins round the landmarks, as shares of their width and height.
SIDE_MARGIN, TOP_MARGIN, BOTTOM_MARGIN = 0.05, 0.3, 0.05


class Cropper:
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._centre, self._side_px = 0j, 0.0
        self._frame_size = (0, 0)
        self._time_s = 0.0
        self._pending: list[tuple[float, Array]] = []
        self._knot: tuple[float, Array] | None = None
        self._knot_end_s = -math.inf
        self._next_tick = 0

    def take(self, image: Picture, sample: Sample, mesh: Mesh) -> list[tuple[int, Array]]:
        """The crops that this frame completes, on its device. Tick n is at n / rate_hz seconds."""
        self._place(image, sample, mesh)
        side = self._spec.side_px
        crop = image.crop(self.box, (side, side), "area" if self._side_px > side else "bilinear")
        self._pending.append((sample.time_s, crop))
        # Frames that come faster than the ticks are averaged, so that none of their light is lost.
        if (sample.time_s - self._knot_end_s) * self._spec.rate_hz < 0.7:
            return []
        times_s, crops = zip(*self._pending, strict=True)
        self._pending, self._knot_end_s = [], sample.time_s
        for count, earlier in enumerate(crops[:-1], 2):
            image.device.mix(crop, crop, earlier, share=1 / count)
        return self._ticks_until(image.device, sum(times_s) / len(times_s), crop)

    def within_crop(self, points: Points) -> Points:
        """Where points of the latest frame lie in its crop, in the crop's pixels."""
        return (points - self._corner) * self._spec.side_px / self._side_px

    @property
    def box(self) -> Box:
        """The part of the latest frame that was cropped."""
        return self._corner.real, self._corner.imag, self._side_px, self._side_px

    @property
    def _corner(self) -> complex:
        return self._centre - (1 + 1j) * self._side_px / 2

    def _place(self, image: Picture, sample: Sample, mesh: Mesh) -> None:
        spec = self._spec
        if spec.crop_widths:
            centre, side_px = mesh.centre, spec.crop_widths * mesh.width_px
        else:
            centre, side_px = _landmark_square(mesh.points)
        centre += 1j * spec.crop_drop_widths * mesh.width_px
        share = 1 - math.exp((self._time_s - sample.time_s) / GLIDE_S)
        self._time_s = sample.time_s
        if self._frame_size != (image.width, image.height):
            self._frame_size = (image.width, image.height)
            self._centre, self._side_px = centre, side_px
            return
        if spec.follows_head:
            self._centre += sample.shift_widths * mesh.width_px
            self._side_px *= math.exp(sample.growth.real)
        slack_px = SLACK_WIDTHS[spec.follows_head] * mesh.width_px
        self._centre += share * _beyond(centre - self._centre, slack_px)
        self._side_px += share * _beyond(side_px - self._side_px, SIZE_SLACK * side_px).real

    def _ticks_until(self, device: Device, time_s: float, crop: Array) -> list[tuple[int, Array]]:
        rate_hz = self._spec.rate_hz
        before, self._knot = self._knot, (time_s, crop)
        if before is None:
            self._next_tick = math.floor(time_s * rate_hz + 1e-3) + 1
            return []
        ticks = range(self._next_tick, math.floor(time_s * rate_hz + 1e-3) + 1)
        self._next_tick += len(ticks)
        start_s, start = before
        shares = {tick: (tick / rate_hz - start_s) / (time_s - start_s) for tick in ticks}
        return [
            (tick, device.mix(device.empty(crop.shape), start, crop, share=share))
            for tick, share in shares.items()
        ]


def _landmark_square(points: Points) -> tuple[complex, float]:
    """The centre and side of the square round the landmarks and their margins."""
    corner = complex(points.real.min(), points.imag.min())
    width, height = np.ptp(points.real), np.ptp(points.imag)
    centre = corner + complex(width, (1 + BOTTOM_MARGIN - TOP_MARGIN) * height) / 2
    return centre, max((1 + 2 * SIDE_MARGIN) * width, (1 + TOP_MARGIN + BOTTOM_MARGIN) * height)


def _beyond(offset: complex, slack: float) -> complex:
    return offset * max(1 - slack / (abs(offset) + 1e-9), 0)

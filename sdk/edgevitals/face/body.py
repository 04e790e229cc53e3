"""How the head and the shoulders rise and fall."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgevitals._kernels import cell_rises
from edgevitals.backends.device import Picture
from edgevitals.face.networks import Mesh
from edgevitals.face.regions import NOSE_BRIDGE
from edgevitals.face.track import Sample
from edgevitals.signals import BREATHING_SAMPLE_RATE_HZ, BREATHING_WINDOW_S, Floats

# Cells from the chin down, in face widths from the bridge of the nose. They keep still while the
# head is within STRAY_WIDTHS of where it was.
CORNER_WIDTHS, CELL_WIDTHS = -1.5 + 0.7j, 1 + 0.625j
COLUMNS, ROWS = 3, 2
STRAY_WIDTHS = 0.3
_PX_PER_WIDTH = 16
_CELL_SHAPE = (round(CELL_WIDTHS.imag * _PX_PER_WIDTH), round(CELL_WIDTHS.real * _PX_PER_WIDTH))
_CENTRES = (
    CORNER_WIDTHS
    + (np.arange(COLUMNS) + 0.5) * CELL_WIDTHS.real
    + (np.arange(ROWS)[:, None] + 0.5) * CELL_WIDTHS.imag * 1j
).ravel()
# A cell whose slopes are fainter than this share of its level, in a pixel, has nothing to follow.
_FAINTEST_SLOPE = 0.004
# A cell that changes by more than this share of its level, beyond what a shift explains, shows
# something else, such as the road going by.
MOST_MISFIT = 0.02


@dataclass(frozen=True)
class Movement:
    """In face widths over time, with up positive."""

    head: Floats  # (time,)
    sway: Floats  # (time,): the head's, sideways
    shoulders: Floats  # (time, cell); 0 for a cell that cannot be followed
    rigid: Floats  # (time, cell): what the cells would do if they were one piece with the head


class Body:
    def __init__(self) -> None:
        self._nose, self._width_px = 0j, 0.0
        self._frame_size, self._time_s = (0, 0), -np.inf
        self._pixels = np.empty(0, np.float32)
        self._shift = self._growth = 0j
        self._totals = np.zeros(2 * len(_CENTRES))  # of the rises in pixels, then of the misfits
        self._rows: deque[Floats] = deque()  # the time, the head's shift and growth, the totals

    def add(self, image: Picture, sample: Sample, mesh: Mesh) -> None:
        self._shift += sample.shift_widths
        self._growth += sample.growth
        if (sample.time_s - self._time_s) * BREATHING_SAMPLE_RATE_HZ < 0.9:
            return
        self._time_s = sample.time_s
        nose = complex(mesh.points[NOSE_BRIDGE])
        is_same_size = self._frame_size == (image.width, image.height)
        if is_same_size:
            before, self._pixels = self._pixels, self._crop(image)
            self._totals += cell_rises(before, self._pixels, _CELL_SHAPE, _FAINTEST_SLOPE).ravel()
        strayed_px = abs(nose - self._nose) + abs(mesh.width_px - self._width_px)
        if not is_same_size or strayed_px > STRAY_WIDTHS * mesh.width_px:
            self._nose, self._width_px = nose, mesh.width_px
            self._frame_size = (image.width, image.height)
            self._pixels = self._crop(image)
        head = (self._shift.real, self._shift.imag, self._growth.real, self._growth.imag)
        self._rows.append(np.array([sample.time_s, *head, *self._totals.tolist()]))
        while sample.time_s - self._rows[0][0] > BREATHING_WINDOW_S + 1:
            self._rows.popleft()

    def _crop(self, image: Picture) -> NDArray[np.float32]:
        corner, cell = self._nose + CORNER_WIDTHS * self._width_px, CELL_WIDTHS * self._width_px
        box = (corner.real, corner.imag, COLUMNS * cell.real, ROWS * cell.imag)
        # One pixel more, since slopes are taken between pixels.
        size = (COLUMNS * _CELL_SHAPE[1] + 1, ROWS * _CELL_SHAPE[0] + 1)
        return image.luma(box, size)

    def movement(self, times_s: Floats) -> Movement:
        own_s, *columns = np.array(self._rows).T
        x, y, size, turn, *totals = (np.interp(times_s, own_s, column) for column in columns)
        rigid = y[:, None] + size[:, None] * _CENTRES.imag + turn[:, None] * _CENTRES.real
        rises, misfits = np.split(np.transpose(totals), 2, axis=1)
        is_followed = np.diff(misfits, axis=0).mean(axis=0) < MOST_MISFIT
        return Movement(-y, x, rises * is_followed / _PX_PER_WIDTH, -rigid)

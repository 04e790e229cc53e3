"""Holding a V4L2 camera's exposure and white balance still, since their hunting hides a pulse."""

import logging
from collections import deque
from dataclasses import dataclass
from threading import Lock

import cv2
import numpy as np
from numpy.typing import NDArray

logger = logging.getLogger(__name__)

SETTLE_S = 1.0
SETTLED_CHANGE = 0.03
# How long a new setting may take to show, and how far it may move the picture.
VERIFY_S = 0.7
LOCK_CHANGE = 0.15
# Past this the light has really changed, and the camera must be allowed to follow.
RELOCK_CHANGE = 0.5
_DARKEST_LEVEL = 0.04


@dataclass(frozen=True)
class _Control:
    name: str
    mode: int
    manual: float
    value: int


_CONTROLS = (
    _Control("exposure", cv2.CAP_PROP_AUTO_EXPOSURE, 1, cv2.CAP_PROP_EXPOSURE),
    _Control("white balance", cv2.CAP_PROP_AUTO_WB, 0, cv2.CAP_PROP_WB_TEMPERATURE),
)


class ExposureLock:
    """Locks each automatic control once the picture has settled, and checks that it took.

    Many cameras report a stale value while automatic, so that locking makes the picture jump.
    Such a control is given back to the camera.
    """

    def __init__(self, capture: cv2.VideoCapture) -> None:
        self._capture = capture
        self._guard = Lock()
        # OpenCV gives -1 for a control that the driver lacks. One already manual is the user's.
        self._waiting = [c for c in _CONTROLS if capture.get(c.mode) not in (-1, c.manual)]
        self._locked: dict[_Control, float] = {}  # with the mode to go back to
        self._on_trial: tuple[_Control, float] | None = None
        self._recent: deque[tuple[float, NDArray[np.float64]]] = deque()
        self._reference = np.zeros(3)

    def update(self, time_s: float, colour: NDArray[np.float64]) -> None:
        """Take the mean colour of each frame, with white at 1."""
        level = np.log(np.maximum(colour, _DARKEST_LEVEL))
        with self._guard:
            change = float(abs(level - self._reference).max())
            if self._on_trial is not None:
                control, since_s = self._on_trial
                if time_s - since_s >= VERIFY_S:
                    self._on_trial = None
                    if change > LOCK_CHANGE:
                        logger.info("Locking the %s changed the picture; undone.", control.name)
                        self._unlock(control)
            elif self._locked and change > RELOCK_CHANGE:
                self._waiting = [*self._locked, *self._waiting]
                self._unlock(*self._locked)
            elif self._waiting and self._has_settled(time_s, level):
                self._reference = level
                self._lock(self._waiting.pop(0), time_s)

    def restore(self) -> None:
        """Leave the camera as it was found. Safe from any thread, and more than once."""
        with self._guard:
            self._waiting, self._on_trial = [], None
            self._unlock(*self._locked)

    def _has_settled(self, time_s: float, level: NDArray[np.float64]) -> bool:
        self._recent.append((time_s, level))
        if time_s - self._recent[0][0] < SETTLE_S:
            return False
        spread = np.ptp([past for _, past in self._recent], axis=0).max()
        self._recent.popleft()
        return bool(spread < SETTLED_CHANGE)

    def _lock(self, control: _Control, time_s: float) -> None:
        mode, value = self._capture.get(control.mode), self._capture.get(control.value)
        if not self._capture.set(control.mode, control.manual):
            logger.info("The camera's %s cannot be locked.", control.name)
            return
        self._locked[control] = mode
        if value > 0:
            self._capture.set(control.value, value)
        self._on_trial = control, time_s

    def _unlock(self, *controls: _Control) -> None:
        for control in controls:
            self._capture.set(control.mode, self._locked.pop(control))
        self._recent.clear()

"""Reading a source that does not wait for us, and may go away."""

import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from threading import Condition, Event, Thread

import numpy as np

from edgevitals.errors import SourceError
from edgevitals.sources.base import Frame, Frames, Source, image_from_array

logger = logging.getLogger(__name__)

# A short queue rides out a slow frame; anything older is dropped, so delay cannot build up.
MAX_DELAY_S = 0.5
MAX_QUEUED_FRAMES = 16
# After this long with no frame, time goes on without any, so that no rate is left standing.
STALL_S = 2.0
FIRST_FRAME_S = 30.0
RETRY_LIMITS_S = (0.25, 8.0)
# A connection must last this long before the back-off starts afresh.
STEADY_S = 10.0
LEAP_S = 10.0
# Two connections' clocks cannot be joined finely, so no window may span both.
_LEAST_GAP_S = 1.0
_POLL_S = 0.05
_JOIN_S = 0.5
_NO_IMAGE = image_from_array(np.zeros((1, 1), np.uint8))


class LateError(SourceError):
    """The source has not answered yet, and still may."""


def read_on_thread(source: Source, capture: Callable[[], Frames], stop: Event) -> Frames:
    """Yield the freshest frames of ``capture``, counting the rest in ``source.dropped_frames``.

    Once a live source has given a frame, ``capture`` is called again whenever it fails.
    """
    reader = _Reader(source, capture, stop)
    thread = Thread(target=reader.pump, name="edgevitals-source", daemon=True)
    thread.start()
    try:
        yield from reader.frames()
    finally:
        reader.abandoned.set()
        thread.join(_JOIN_S)  # a driver may block for longer; the thread cleans up when it wakes
        if source.dropped_frames:
            logger.warning(
                "%d frames from %s were dropped because they were not taken in time.",
                source.dropped_frames,
                source.name,
            )


class _Reader:
    def __init__(self, source: Source, capture: Callable[[], Frames], stop: Event) -> None:
        self.abandoned = Event()
        self._source, self._capture, self._stop = source, capture, stop
        self._queue: deque[Frame] = deque()
        self._changed, self._ended = Condition(), Event()
        self._failure: Exception | None = None
        self._arrived_s = time.monotonic()
        # On the clock of the frames: the newest that came, and the last that was stood in for.
        self._newest_s: float | None = None
        self._stood_in_s: float | None = None
        self._complaint = ""

    @property
    def _is_over(self) -> bool:
        return self.abandoned.is_set() or self._stop.is_set()

    def pump(self) -> None:
        try:
            self._stay_connected()
        except Exception as error:
            self._failure = error
        finally:
            self._ended.set()

    def _stay_connected(self) -> None:
        wait_s, longest_s = RETRY_LIMITS_S
        while not self._is_over:
            began_s = time.monotonic()
            try:
                self._read()
                return
            except SourceError as error:
                is_lost = self._newest_s is not None and self._source.is_live
                if not (is_lost or isinstance(error, LateError)):
                    raise
                self._complain(f"{error} Trying again.")
            if self._arrived_s - began_s > STEADY_S:
                wait_s = RETRY_LIMITS_S[0]
            self.abandoned.wait(wait_s)
            wait_s = min(2 * wait_s, longest_s)

    def _read(self) -> None:
        offset_s = None
        with closing(self._capture()) as frames:
            for frame in frames:
                if self._is_over:
                    return
                if offset_s is None or self._has_leapt(frame.time_s + offset_s):
                    offset_s = self._offset_s(frame.time_s)
                self._offer(Frame(frame.image, frame.time_s + offset_s))

    def _has_leapt(self, time_s: float) -> bool:
        """As a camera's clock does when it is set."""
        if self._newest_s is None or not self._source.is_live:
            return False
        return time_s - self._newest_s > time.monotonic() - self._arrived_s + LEAP_S

    def _offset_s(self, first_s: float) -> float:
        """What carries a new connection's clock on from the last, by the time that has passed."""
        if self._newest_s is None:
            return 0.0
        return self._newest_s + max(time.monotonic() - self._arrived_s, _LEAST_GAP_S) - first_s

    def _offer(self, frame: Frame) -> None:
        source, queue = self._source, self._queue
        with self._changed:
            while not source.is_live and queue and not self.abandoned.is_set():
                self._changed.wait(_POLL_S)
            self._newest_s, self._arrived_s = frame.time_s, time.monotonic()
            # A backlog that comes after a stall is of seconds that have been reported.
            if self._stood_in_s is not None and frame.time_s <= self._stood_in_s:
                source.dropped_frames += 1
                return
            queue.append(frame)
            while len(queue) > MAX_QUEUED_FRAMES or frame.time_s - queue[0].time_s > MAX_DELAY_S:
                queue.popleft()
                source.dropped_frames += 1
            self._changed.notify()
        if self._complaint:
            self._complaint = ""
            logger.warning("%s is sending frames now.", source.name)

    def _complain(self, message: str) -> None:
        if message != self._complaint and not self._is_over:
            self._complaint = message
            logger.warning("%s", message)

    def frames(self) -> Frames:
        while not self._stop.is_set():
            has_ended = self._ended.is_set()
            with self._changed:
                is_ready = self._changed.wait_for(lambda: self._queue, _POLL_S)
                frame = self._queue.popleft() if is_ready else self._stand_in()
                self._changed.notify()
            if has_ended and not is_ready:
                if self._failure:
                    raise self._failure
                return
            if frame is not None:
                yield frame

    def _stand_in(self) -> Frame | None:
        name, waited_s = self._source.name, time.monotonic() - self._arrived_s
        if self._newest_s is None:
            if waited_s > FIRST_FRAME_S:
                raise SourceError(
                    f"{name} has sent no frame in {FIRST_FRAME_S:g} s. Check its connection."
                )
            return None
        if waited_s < STALL_S or not self._source.is_live:
            return None
        if not self._complaint:
            self._complain(f"{name} has stalled. Waiting for it.")
        if self._stood_in_s is not None and self._newest_s + waited_s <= self._stood_in_s:
            return None
        self._stood_in_s = self._newest_s + waited_s
        return Frame(_NO_IMAGE, self._stood_in_s, is_stand_in=True)

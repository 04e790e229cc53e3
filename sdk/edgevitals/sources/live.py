"""Reading a source that does not wait for us."""

import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from threading import Condition, Event, Thread

from edgevitals.errors import SourceError
from edgevitals.sources.base import Frame, Frames, Source

logger = logging.getLogger(__name__)

# A short queue rides out a slow frame; anything older is dropped, so delay cannot build up.
MAX_DELAY_S = 0.5
MAX_QUEUED_FRAMES = 16
STALL_S = 15.0
_POLL_S = 0.05
_JOIN_S = 0.7


def read_on_thread(source: Source, capture: Callable[[], Frames], stop: Event) -> Frames:
    """Yield the freshest frames of ``capture``, counting the rest in ``source.dropped_frames``."""
    queue: deque[Frame] = deque()
    changed, abandoned, ended = Condition(), Event(), Event()
    failures: list[Exception] = []

    def offer(frame: Frame) -> None:
        with changed:
            while not source.is_live and queue and not abandoned.is_set():
                changed.wait(_POLL_S)
            queue.append(frame)
            while len(queue) > MAX_QUEUED_FRAMES or frame.time_s - queue[0].time_s > MAX_DELAY_S:
                queue.popleft()
                source.dropped_frames += 1
            changed.notify()

    def pump() -> None:
        try:
            with closing(capture()) as frames:
                for frame in frames:
                    if abandoned.is_set() or stop.is_set():
                        break
                    offer(frame)
        except Exception as error:
            failures.append(error)
        finally:
            ended.set()

    thread = Thread(target=pump, name="edgevitals-source", daemon=True)
    thread.start()
    try:
        waiting_since_s = time.monotonic()
        while not stop.is_set():
            has_ended = ended.is_set()
            with changed:
                frame = queue.popleft() if changed.wait_for(lambda: queue, _POLL_S) else None
                changed.notify()
            if frame is not None:
                yield frame
                waiting_since_s = time.monotonic()
            elif failures:
                raise failures[0]
            elif has_ended:
                return
            elif time.monotonic() - waiting_since_s > STALL_S:
                raise SourceError(
                    f"{source.name} has sent no frame for {STALL_S:g} s. Check its connection."
                )
    finally:
        abandoned.set()
        thread.join(_JOIN_S)  # a driver may block for longer; the thread cleans up when it wakes
        if source.dropped_frames:
            logger.warning(
                "%d frames from %s were dropped because they were not taken in time.",
                source.dropped_frames,
                source.name,
            )

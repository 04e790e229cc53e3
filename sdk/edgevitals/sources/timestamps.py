"""Turning the times that sources claim into times that only go forward."""

import heapq
import logging
from collections import deque
from collections.abc import Iterable, Iterator
from typing import TypeVar

logger = logging.getLogger(__name__)

T = TypeVar("T")

# Further back than this is a restarted clock, not a frame out of order.
RESTART_S = 1.0
# Enough to sort the times of a B-frame pyramid that a container gave in decoding order.
LOOKAHEAD_FRAMES = 5


def mend(
    stamped: Iterable[tuple[T, float | None]], nominal_step_s: float
) -> Iterator[tuple[T, float]]:
    """Give each decoded picture a later time than the one before.

    A decoder gives pictures in the right order, so times out of order are sorted among them.
    A missing or repeated time is placed a usual step after the last. Gaps stay gaps.
    """
    pictures: deque[T] = deque()
    times_s: list[float] = []
    steps_s: deque[float] = deque(maxlen=15)
    last_s: float | None = None
    offset_s = former_offset_s = 0.0

    def step_s() -> float:
        return sorted(steps_s)[len(steps_s) // 2] if steps_s else nominal_step_s

    def release() -> tuple[T, float]:
        nonlocal last_s
        time_s = heapq.heappop(times_s)
        if last_s is not None and time_s <= last_s:
            later = [t for t in times_s if t > last_s]
            # Share the room before the next known time among the frames that must fit in it.
            crowd = len(times_s) - len(later) + 2
            time_s = last_s + (min(step_s(), (min(later) - last_s) / crowd) if later else step_s())
        if last_s is not None:
            steps_s.append(time_s - last_s)
        last_s = time_s
        return pictures.popleft(), time_s

    previous_claim_s: float | None = None
    for picture, claim_s in stamped:
        if claim_s is None:
            time_s = max(times_s) + step_s() if times_s else 0.0
            if previous_claim_s is None and not times_s:
                offset_s = float("nan")  # set by the first time that the source does give
        else:
            if times_s and claim_s != previous_claim_s:
                middle_s = sorted(times_s)[(len(times_s) - 1) // 2]
                expected_s = middle_s + (len(times_s) // 2 + 1) * step_s()
                if not claim_s + offset_s >= expected_s - RESTART_S:
                    former_offset_s, offset_s = offset_s, expected_s - claim_s
                elif abs(claim_s + former_offset_s - expected_s) < RESTART_S:
                    offset_s = former_offset_s  # what looked like a restart was one stray time
            time_s, previous_claim_s = claim_s + offset_s, claim_s
        pictures.append(picture)
        heapq.heappush(times_s, time_s)
        if len(pictures) > LOOKAHEAD_FRAMES:
            yield release()
    while pictures:
        yield release()


class Clock:
    """Seconds since the first frame, for frames that are measured as they come."""

    def __init__(self) -> None:
        self._origin_s: float | None = None
        self._last_s = -1.0
        self._has_warned = False

    def elapsed_s(self, time_s: float) -> float | None:
        """The frame's time, or None for a frame that is no later than the last."""
        if self._origin_s is None:
            self._origin_s = time_s
        # To the microsecond, so that rounding cannot move a frame across a whole second.
        elapsed_s = round(time_s - self._origin_s, 6)
        if elapsed_s < self._last_s - RESTART_S:
            # How long passed is unknown, so leave a gap that no window spans.
            elapsed_s = self._last_s + RESTART_S
            self._origin_s = time_s - elapsed_s
            logger.warning("The frames' clock went back; measuring starts afresh.")
        elif elapsed_s <= self._last_s:
            if not self._has_warned:
                logger.warning("Frames whose time_s is no later than the last are skipped.")
                self._has_warned = True
            return None
        self._last_s = elapsed_s
        return elapsed_s

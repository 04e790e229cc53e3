"""One pass of a source through a pipeline."""

import logging
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from threading import Event

from edgevitals.backends.runner import Stopped
from edgevitals.errors import UsageError
from edgevitals.measurement import Measurement
from edgevitals.pipeline import NOBODY, Audience, Pipeline, Settings
from edgevitals.sources import Source
from edgevitals.subject import WARM_UP_S

logger = logging.getLogger(__name__)


class Session:
    def __init__(
        self,
        source: Source,
        settings: Settings,
        stop: Event | None = None,
        audience: Audience = NOBODY,
    ) -> None:
        self.source = source
        self.settings = settings
        self.duration_s = 0.0
        self._stop = stop or Event()
        self._audience = audience
        self._is_too_short = False

    def measurements(self, other_methods: Sequence[str] = ()) -> Generator[Measurement, None, None]:
        """Open the source and measure it to its end, or until stopped."""
        if self._stop.is_set():
            return
        try:
            pipeline = Pipeline(self.settings, other_methods, self._stop, self._audience)
        except Stopped:
            return
        if display := self._audience.display:
            display.begin(self.source.name, self.settings.method)
        began_s = None
        with closing(pipeline), closing(self.source.frames(self._stop)) as frames:
            for frame in frames:
                try:
                    measurements = pipeline.push(frame)
                except UsageError as error:
                    raise type(error)(f"{self.source.name}: {error}") from None
                # The last frame lasts as long as the others.
                count = pipeline.frame_count
                self.duration_s = pipeline.elapsed_s * count / max(count - 1, 1)
                for measurement in measurements:
                    if not self._stop.is_set():
                        yield measurement
                # A recording that is being watched plays at its own speed.
                if display and not self.source.is_live:
                    began_s = began_s or time.monotonic()
                    self._sleep_until(began_s + pipeline.elapsed_s)
                if self._stop.is_set():
                    return
        self._is_too_short = pipeline.elapsed_s < self._least_s and not self._stop.is_set()

    def _sleep_until(self, until_s: float) -> None:
        # Not Event.wait, which holds a lock that a signal handler's stop() would wait on for ever.
        while (left_s := until_s - time.monotonic()) > 0 and not self._stop.is_set():
            time.sleep(min(left_s, 0.1))

    @property
    def _least_s(self) -> float:
        return min(WARM_UP_S, self.settings.window_s)

    @property
    def shortfall(self) -> str | None:
        """What to tell the user if the source ended before a rate was possible."""
        if not self._is_too_short:
            return None
        return (
            f"{self.source.name} is {self.duration_s:.1f} s long, too short to measure. It needs "
            f"more than {self._least_s:g} s of a face, and 15 s or more is best."
        )

    def warn_if_short(self) -> None:
        if self.shortfall:
            logger.warning("%s", self.shortfall)

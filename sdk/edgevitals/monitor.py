"""Live readings from a camera, a recording, or frames that you push."""

import contextlib
import math
import os
import weakref
from collections.abc import Callable, Generator, Iterator
from numbers import Real
from threading import Event, Lock
from typing import Any

from numpy.typing import NDArray

from edgevitals.backends.runner import Stopped
from edgevitals.errors import UsageError
from edgevitals.methods import method_name
from edgevitals.outputs.view import LiveView, board_of
from edgevitals.pipeline import Audience, Pipeline, Settings
from edgevitals.reading import Reading
from edgevitals.session import Session
from edgevitals.sight import Sight
from edgevitals.sources import Frame, SourceLike, find_source
from edgevitals.sources.base import image_from_array
from edgevitals.vitals.rate import MIN_CONFIDENCE


class Monitor:
    """Gives a ``Reading`` for each face and each whole second of source time.

    Iterate over it, call ``run``, or push frames of your own to ``process``.

    Args:
        source: A video file, a folder of frames, an ``rtsp://`` or ``http://`` address,
            ``/dev/video2`` or a camera's number. By default, camera 0. It is opened only when read.
        camera: A camera's number, in place of ``source``.
        method: ``auto``, a published method's name, or the path of an exported ``.onnx`` model.
        backend: What runs the networks: ``auto``, ``onnxruntime`` on the CPU, or ``tensorrt``
            or ``tensorrt_fp16`` on an NVIDIA GPU, which then does the pixel work too.
        window_s: How much of the past each reading uses, from 4 to 120 s.
        max_faces: How many faces to measure at once, from 1 to 16.
        fps: The frame rate of a recording whose timestamps are missing or wrong.
        min_confidence: A heart or breathing rate is given only if it is at least this likely to
            be right, from 0 to 1.
        on_frame: Called with a ``Sight`` of each frame, on the thread that measures.
        view: A ``LiveView`` to show the video and readings on. A recording then plays in real time.

    Raises:
        UsageError: An argument is not acceptable.
        SourceError: The source does not exist or, once it is read, cannot be.
        BackendError: TensorRT was asked for and cannot be used, or the GPU failed while in use.
    """

    def __init__(
        self,
        source: SourceLike | None = None,
        *,
        camera: int | None = None,
        method: str | os.PathLike[str] = "auto",
        backend: str = "auto",
        window_s: float = 10.0,
        max_faces: int = 1,
        fps: float | None = None,
        min_confidence: float = MIN_CONFIDENCE,
        on_frame: Callable[[Sight], object] | None = None,
        view: LiveView | None = None,
    ) -> None:
        if source is not None and camera is not None:
            raise UsageError("give a source or a camera, not both.")
        self._settings = Settings(method_name(method), backend, window_s, max_faces, min_confidence)
        if not (on_frame is None or callable(on_frame)):
            raise UsageError(f"on_frame is {on_frame!r}; give a function that takes a Sight.")
        self._audience = Audience(on_frame, board_of(view))
        self._source = find_source((camera or 0) if source is None else source, fps)
        self._stop = Event()
        self._pushed: Pipeline | None = None
        self._pushing = Lock()
        self._iterators: weakref.WeakSet[Generator[Reading, None, None]] = weakref.WeakSet()

    @property
    def dropped_frames(self) -> int:
        """How many frames of a live source were dropped because they were not taken in time."""
        return self._source.dropped_frames

    def __iter__(self) -> Iterator[Reading]:
        iterator = self._readings()
        self._iterators.add(iterator)
        return iterator

    def _readings(self) -> Generator[Reading, None, None]:
        session = Session(self._source, self._settings, self._stop, self._audience)
        with contextlib.closing(session.measurements()) as measurements:
            for measurement in measurements:
                yield measurement.reading
        session.warn_if_short()

    def run(self, on_reading: Callable[[Reading], object] | None = None) -> None:
        """Measure until the source ends, ``stop`` is called, or Ctrl-C is pressed.

        Each reading goes to ``on_reading``, on this thread. Without it they show in the terminal.
        """
        with contextlib.suppress(KeyboardInterrupt):
            if on_reading is None:
                from edgevitals.outputs.terminal import show  # spares other programs Rich's import

                session = Session(self._source, self._settings, self._stop, self._audience)
                show(session)
                session.warn_if_short()
                return
            with contextlib.closing(self._readings()) as readings:
                for reading in readings:
                    on_reading(reading)

    def stop(self) -> None:
        """End ``run`` or an iteration, from any thread. A stopped monitor measures no more."""
        self._stop.set()
        # If `process` is under way, even in the code that a signal interrupted, this is left to it.
        if self._pushing.acquire(blocking=False):
            try:
                pushed, self._pushed = self._pushed, None
                if pushed is not None:
                    pushed.close()
            finally:
                self._pushing.release()

    def process(self, frame: NDArray[Any], time_s: float) -> list[Reading]:
        """Measure a frame of your own, and return the readings that it completes: usually none.

        Args:
            frame: BGR, BGRA or grey; uint8 or uint16. It is not kept.
            time_s: When it was captured, in seconds on any steady clock.
        """
        if not (isinstance(time_s, Real) and math.isfinite(time_s)):
            raise UsageError(f"time_s is {time_s!r}; give the frame's time in seconds.")
        image = image_from_array(frame)
        try:
            with self._pushing:
                if self._stop.is_set():
                    return []
                self._pushed = self._pushed or Pipeline(
                    self._settings, (), self._stop, self._audience
                )
                return [m.reading for m in self._pushed.push(Frame(image, float(time_s)))]
        except Stopped:
            return []
        finally:
            if self._stop.is_set():
                self.stop()

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        for iterator in list(self._iterators):
            # One that another thread is inside ends by itself.
            with contextlib.suppress(ValueError):
                iterator.close()

"""Frames in, a measurement for each face and whole second out."""

import logging
import math
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from threading import Event
from typing import Protocol

from edgevitals._kernels import Image
from edgevitals.backends import check_backend, open_backend
from edgevitals.backends.device import Picture
from edgevitals.backends.notes import say_once
from edgevitals.backends.runner import Backend
from edgevitals.errors import UsageError
from edgevitals.face.networks import FaceNetworks
from edgevitals.face.tracker import FaceTracker
from edgevitals.heart_rate import HeartRate, is_judged
from edgevitals.measurement import Measurement, Overlay
from edgevitals.methods import find_method
from edgevitals.methods.learned.model import Network, read_model
from edgevitals.reading import Hint, Reading, ordered
from edgevitals.sight import OnFrame, Watcher
from edgevitals.sources import Frame
from edgevitals.sources.timestamps import Clock
from edgevitals.subject import Subject
from edgevitals.vitals.hints import LOW_FRAME_RATE_HZ, scene_hints
from edgevitals.vitals.judge.rate import judge_graph
from edgevitals.vitals.rate import MIN_CONFIDENCE

logger = logging.getLogger(__name__)

WINDOW_LIMITS_S = (4, 120)
MAX_FACES = 16
# A shorter gap is bridged. After a longer one the signal starts again, and after a still longer
# one, whoever is there may be someone else.
BRIDGED_GAP_S = 0.5
SAME_FACE_GAP_S = 1.5
# A clock that leaps by years must not be answered with a reading for each second.
REPORTED_GAP_S = 600


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    backend: str = "auto"
    window_s: float = 10.0
    max_faces: int = 1
    min_confidence: float = MIN_CONFIDENCE

    def __post_init__(self) -> None:
        for path in find_method(self.method).model_files:
            read_model(path)
        least_s, most_s = WINDOW_LIMITS_S
        if not (isinstance(self.window_s, Real) and least_s <= self.window_s <= most_s):
            raise UsageError(f"window_s is {self.window_s!r}; it must be {least_s} to {most_s} s.")
        if not (isinstance(self.max_faces, Integral) and 1 <= self.max_faces <= MAX_FACES):
            raise UsageError(f"max_faces is {self.max_faces!r}; it must be 1 to {MAX_FACES}.")
        if not (isinstance(self.min_confidence, Real) and 0 <= self.min_confidence <= 1):
            raise UsageError(
                f"min_confidence is {self.min_confidence!r}; it is a probability, from 0 to 1."
            )
        check_backend(self.backend)


class Display(Protocol):
    """Where a live page is kept up to date. No call may wait for a viewer."""

    def begin(self, source: str, method: str) -> None: ...
    def pin_picture(self, image: Image, overlays: Callable[[], list[Overlay]]) -> None: ...
    def pin_measurements(self, measurements: Sequence[Measurement]) -> None: ...


@dataclass(frozen=True)
class Audience:
    """Who is shown each frame."""

    on_frame: OnFrame | None = None
    display: Display | None = None


NOBODY = Audience()


class Pipeline:
    """Keeps no frame, so the caller may reuse a frame's memory as soon as ``push`` returns.

    Any ``other_methods`` share the face tracking. Each measurement is then followed by theirs.
    Setting ``stop`` while engines are being built raises ``Stopped``.
    """

    def __init__(
        self,
        settings: Settings,
        other_methods: Sequence[str] = (),
        stop: Event | None = None,
        audience: Audience = NOBODY,
    ) -> None:
        self.elapsed_s = 0.0
        self.frame_count = 0
        self._settings, self._display = settings, audience.display
        models = {
            name: [read_model(path) for path in find_method(name).model_files]
            for name in (settings.method, *other_methods)
        }

        def load(backend: Backend) -> None:
            networks = FaceNetworks(backend)
            self._faces = FaceTracker(networks, settings.max_faces)
            self._watcher = None
            if audience.on_frame is not None:
                self._watcher = Watcher(audience.on_frame, backend, networks)
            self._networks = {
                name: [Network(model, backend) for model in each] for name, each in models.items()
            }
            is_needed = any(is_judged(name, each) for name, each in self._networks.items())
            self._judge = backend.load(judge_graph()) if is_needed else None

        self._backend, self._notes = open_backend(settings.backend, load, stop or Event())
        # Also when it is forgotten, and at exit while CUDA is still there.
        self.close = weakref.finalize(self, self._backend.close)
        self._subjects: dict[int, list[Subject]] = {}
        self._clock = Clock()
        self._next_second = 1
        self._frames_at_second = (0, 0)
        self._scene_level = (-math.inf, 0.5)

    def push(self, frame: Frame) -> list[Measurement]:
        # Only now, so that a source that cannot be read gives its one message and no other.
        while self._notes:
            say_once(self._notes.pop())
        time_s = self._clock.elapsed_s(frame.time_s)
        if time_s is None:
            return []
        image = None if frame.is_stand_in else Picture(frame.image, self._backend.device)
        with self._backend.active():
            measurements = self._push(image, time_s)
        if self._display:
            self._display.pin_measurements(measurements)
            if image:
                self._display.pin_picture(frame.image, self._overlays)
        if self._watcher and image:
            self._watcher.show(image, time_s, self._faces.tracks)
        return measurements

    def _overlays(self) -> list[Overlay]:
        with self._backend.active():
            return [self._subjects[track.face_id][0].overlay(track) for track in self._faces.tracks]

    def _push(self, image: Picture | None, time_s: float) -> list[Measurement]:
        if (gap_s := time_s - self._next_second) > REPORTED_GAP_S:
            logger.warning("No frame for %.0f s. Is time_s in seconds?", gap_s)
            self._next_second = math.floor(time_s)

        # The seconds that ended before this frame must not see it.
        measurements = []
        while self._next_second < time_s:
            self._allow_for_gap(self._next_second - self.elapsed_s)
            measurements += self._measure()
        self._allow_for_gap(time_s - self.elapsed_s)
        if image:
            self._take(image, time_s)
        if self._next_second == time_s:
            measurements += self._measure()
        return measurements

    def _allow_for_gap(self, gap_s: float) -> None:
        if gap_s > SAME_FACE_GAP_S:
            self._faces.forget()
        if gap_s > BRIDGED_GAP_S:
            self._subjects = {track.face_id: self._new_subjects() for track in self._faces.tracks}

    def _new_subjects(self) -> list[Subject]:
        window_s, least = self._settings.window_s, self._settings.min_confidence
        return [
            Subject(HeartRate(name, window_s, networks, self._judge), networks, least)
            for name, networks in self._networks.items()
        ]

    def _take(self, image: Picture, time_s: float) -> None:
        self.elapsed_s = time_s
        self.frame_count += 1
        samples = self._faces.update(image, time_s)
        # The signal of a face that is hidden waits only as long as a gap can be bridged.
        waiting = {
            face_id: subjects
            for face_id in self._faces.hidden_ids
            if (subjects := self._subjects.get(face_id))
            and time_s - subjects[0].traces.latest_s <= BRIDGED_GAP_S
        }
        for track in self._faces.tracks:
            if track.starts_afresh and track.born_s == time_s:
                self._subjects.pop(track.face_id, None)
        self._subjects = waiting | {
            track.face_id: self._subjects.get(track.face_id) or self._new_subjects()
            for track in self._faces.tracks
        }
        for track in self._faces.tracks:
            if sample := samples.get(track.face_id):
                for subject in self._subjects[track.face_id]:
                    subject.add(image, sample, track.mesh)
        if not self._faces.tracks and time_s - self._scene_level[0] >= 0.5:
            whole = (0, 0, image.width, image.height)
            luma = image.luma(whole, (16, 16), "bilinear")
            self._scene_level = (time_s, float(luma.mean()))

    def _measure(self) -> list[Measurement]:
        time_s = float(self._next_second)
        self._next_second += 1
        # Over two seconds, so that where a frame falls does not tip the count.
        before_last, last = self._frames_at_second
        self._frames_at_second = (last, self.frame_count)
        is_slow = (self.frame_count - before_last) / min(time_s, 2) < LOW_FRAME_RATE_HZ
        hints: set[Hint] = {"low_frame_rate"} if is_slow else set()
        if not self._faces.tracks:
            if time_s - self._scene_level[0] < SAME_FACE_GAP_S:
                hints |= scene_hints(self._scene_level[1])
            nobody = Reading(time_s=time_s, status="no_face", hints=ordered(hints))
            return [Measurement(nobody)] * len(self._networks)
        return [
            subject.measure(time_s, track, hints)
            for track in sorted(self._faces.tracks, key=lambda track: track.face_id)
            for subject in self._subjects[track.face_id]
        ]

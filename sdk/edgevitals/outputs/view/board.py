"""What the page shows. Measuring only pins things here; the server's thread does the rest."""

import base64
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from threading import Lock
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edgevitals._kernels import Image
from edgevitals.backends.device import Picture
from edgevitals.measurement import Measurement, Overlay
from edgevitals.outputs.words import ADVICE, STATUS_WORDS
from edgevitals.signals import SAMPLE_RATE_HZ

TREND_S = 300
LONGEST_SIDE_PX = 560
PICTURE_INTERVAL_S = 1 / 16
JPEG_QUALITY = 80


@dataclass(frozen=True)
class Snapshot:
    taken_at_s: float  # on this machine's clock
    size_px: tuple[int, int]
    pixels: NDArray[np.float32]
    overlays: list[Overlay]

    def to_json(self) -> dict[str, Any]:
        levels = cv2.convertScaleAbs(cv2.merge(list(self.pixels[::-1])).clip(0), alpha=255)
        return {
            "size_px": self.size_px,
            "jpeg": _encoded(".jpg", levels, cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY),
            "faces": [_overlay_json(each) for each in self.overlays],
        }


class Board:
    def __init__(self) -> None:
        self.version = 0  # of the state
        self.snapshot: Snapshot | None = None
        # No pixel is copied until a viewer is waiting for a picture.
        self.is_picture_wanted = False
        self.measured_at_s = 0.0  # on this machine's clock
        self._lock = Lock()
        self._title = {"source": "", "method": ""}
        self._latest: list[Measurement] = []
        self._trends: dict[int | None, deque[tuple[float, float | None, float | None]]] = {}
        self._notes: dict[str, Any] = {"values": [], "alerts": [], "face_id": None}

    def begin(self, source: str, method: str) -> None:
        with self._lock:
            self._title = {"source": source, "method": method}
            self._latest, self._trends = [], {}
            self.version += 1

    def annotate(
        self, values: list[tuple[str, str | None]], alerts: list[str], face_id: int | None
    ) -> None:
        notes = {"values": values, "alerts": alerts, "face_id": face_id}
        with self._lock:
            self.version += notes != self._notes
            self._notes = notes

    def pin_picture(self, image: Image, overlays: Callable[[], list[Overlay]]) -> None:
        last, now_s = self.snapshot, time.monotonic()
        if not self.is_picture_wanted or (last and now_s - last.taken_at_s < PICTURE_INTERVAL_S):
            return
        self.is_picture_wanted = False
        width, height = image.width, image.height
        scale = min(LONGEST_SIDE_PX / max(width, height), 1)
        size = (max(round(width * scale), 1), max(round(height * scale), 1))
        pixels = np.asarray(Picture(image).crop((0, 0, width, height), size, "bilinear"))
        self.snapshot = Snapshot(now_s, (width, height), pixels, overlays())

    def pin_measurements(self, measurements: Sequence[Measurement]) -> None:
        if not measurements:
            return
        time_s = measurements[-1].reading.time_s
        with self._lock:
            self._latest = [each for each in measurements if each.reading.time_s == time_s]
            for reading in (each.reading for each in measurements):
                trend = self._trends.setdefault(reading.face_id, deque(maxlen=TREND_S))
                trend.append((reading.time_s, reading.heart_rate_bpm, reading.breathing_rate_bpm))
            self._trends = {i: t for i, t in self._trends.items() if time_s - t[-1][0] < 10}
            self.measured_at_s = time.monotonic()
            self.version += 1

    def state(self) -> dict[str, Any]:
        with self._lock:
            latest = [(each, list(self._trends[each.reading.face_id])) for each in self._latest]
            state = {**self._title, **self._notes, "version": self.version}
        return state | {"faces": [_face_json(each) | {"trend": trend} for each, trend in latest]}


def _face_json(measurement: Measurement) -> dict[str, Any]:
    reading = measurement.reading
    # Noise that has been filtered looks like a pulse, so a waveform needs a rate.
    waveform = measurement.waveform if reading.status == "ok" else None
    return reading.to_dict() | {
        "status_words": STATUS_WORDS[reading.status],
        "advice": [ADVICE[hint] for hint in reading.hints],
        "waveform": [] if waveform is None else waveform[-10 * SAMPLE_RATE_HZ :].round(2).tolist(),
        "waveform_hz": SAMPLE_RATE_HZ,
    }


def _overlay_json(overlay: Overlay) -> dict[str, Any]:
    patches = np.column_stack([overlay.patches.real, overlay.patches.imag, overlay.weights])
    values = {
        "face_id": overlay.face_id,
        "box": overlay.box,
        "radius_px": overlay.radius_px,
        "patches": patches.round(2).tolist(),
    }
    if overlay.attention is None:
        return values
    mask, box = overlay.attention
    tint = np.empty((*mask.shape, 4), np.uint8)
    tint[..., :3], tint[..., 3] = (170, 225, 60), 200 * np.nan_to_num(mask).clip(0, 1)
    return values | {"attention": {"png": _encoded(".png", tint), "box": box}}


def _encoded(suffix: str, pixels: NDArray[Any], *options: int) -> str:
    return base64.b64encode(cv2.imencode(suffix, pixels, options)[1].tobytes()).decode()

"""Cameras, through OpenCV."""

import atexit
import logging
import os
import re
import sys
import time
from pathlib import Path
from threading import Event

import cv2
import numpy as np

from edgevitals.errors import SourceError
from edgevitals.sources.base import Frame, Frames, Source, image_from_array
from edgevitals.sources.exposure import ExposureLock
from edgevitals.sources.live import LateError, read_on_thread

logger = logging.getLogger(__name__)

DEVICES = Path("/dev")
DESCRIPTIONS = Path("/sys/class/video4linux")
IS_V4L2 = sys.platform == "linux"
# How long reads may keep failing, at the start or after a glitch.
PATIENCE_S = 5.0


def list_cameras() -> dict[int, str]:
    """The name of each V4L2 camera, by number."""
    cameras = {}
    for folder in DESCRIPTIONS.glob("video[0-9]*"):
        try:
            # A USB camera's second node carries only metadata.
            if (folder / "index").read_text().strip() == "0":
                name = (folder / "name").read_text(errors="replace").strip()
                cameras[int(folder.name.removeprefix("video"))] = name
        except (OSError, ValueError):
            continue
    return dict(sorted(cameras.items()))


def csi_number(number: int) -> int | None:
    """Which of a Jetson's CSI cameras this one is, if any. Read as V4L2, its frames are green."""
    sensors = [each for each, name in list_cameras().items() if name.startswith("vi-output")]
    return sensors.index(number) if number in sensors else None


def device_number(path: Path) -> int | None:
    """That of /dev/videoN, or of a link to it."""
    device = re.fullmatch(re.escape(f"{DEVICES}/video") + "([0-9]{1,9})", os.path.realpath(path))
    return int(device[1]) if device else None


def _lasting_name(number: int) -> Path | None:
    """A link by the camera's serial number, or else by the socket that it is in."""
    links = (link for kind in ("id", "path") for link in DEVICES.glob(f"v4l/by-{kind}/*"))
    return next((link for link in links if device_number(link) == number), None)


def describe_cameras() -> str:
    return ", ".join(f"{number} ({name})" for number, name in list_cameras().items()) or "none"


class Camera(Source):
    is_live = True

    def __init__(self, number: int, link: Path | None = None) -> None:
        """A camera that is plugged in again may get another number, which its ``link`` follows."""
        self.name = f"camera {number}"
        self._number, self._link = number, link if link and link.is_symlink() else None
        self._lock: ExposureLock | None = None

    def frames(self, stop: Event) -> Frames:
        # The driver keeps its settings after we exit, so restore them however we end, and even
        # if the reading thread is stuck.
        atexit.register(self._restore)
        try:
            yield from read_on_thread(self, self._capture, stop)
        finally:
            self._restore()
            atexit.unregister(self._restore)

    def _restore(self) -> None:
        if self._lock is not None:
            self._lock.restore()

    def _capture(self) -> Frames:
        if self._link is not None:
            if (number := device_number(self._link)) is None:
                raise SourceError(f"{self._link} is gone. Was the camera unplugged?")
            self._number = number
        self._check_device()
        capture = cv2.VideoCapture(self._number, cv2.CAP_V4L2 if IS_V4L2 else cv2.CAP_ANY)
        try:
            if not capture.isOpened():
                raise self._unavailable()
            if self._link is None:
                self._link = _lasting_name(self._number)
            self._lock = ExposureLock(capture) if IS_V4L2 else None
            yield from self._read(capture)
        finally:
            self._restore()
            capture.release()

    def _read(self, capture: cv2.VideoCapture) -> Frames:
        has_delivered, last_good_s = False, time.monotonic()
        while True:
            asked_s = time.monotonic()
            succeeded, pixels = capture.read()
            now_s = time.monotonic()
            if not succeeded:
                if now_s - last_good_s < PATIENCE_S:
                    time.sleep(0.02)
                    continue
                # A busy camera refuses at once. One that is still waking makes us wait.
                if not has_delivered and now_s - asked_s >= PATIENCE_S:
                    raise LateError(f"{self.name} has sent no frame yet.")
                if not has_delivered:
                    raise self._unavailable()
                raise SourceError(f"{self.name} stopped sending frames. Was it unplugged?")
            has_delivered, last_good_s = True, now_s
            # V4L2 stamps a frame on the same clock when it is captured, free of our own delays.
            driver_s = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
            time_s = driver_s if IS_V4L2 and 0 <= now_s - driver_s < 2 else now_s
            image = image_from_array(pixels)
            if self._lock is not None:
                self._lock.update(time_s, np.array(cv2.mean(pixels[::16])[:3]) / 255)
            yield Frame(image, time_s)

    def _check_device(self) -> None:
        if not IS_V4L2:
            return
        device = DEVICES / f"video{self._number}"
        if not device.exists():
            raise SourceError(
                f"There is no {self.name} ({device}). Cameras found: {describe_cameras()}. "
                "Plug one in, or give a video file; `edgevitals demo` needs neither."
            )
        if (sensor := csi_number(self._number)) is not None:
            logger.warning("%s is a CSI camera. If it looks green, use csi://%d.", device, sensor)
        if not os.access(device, os.R_OK | os.W_OK):
            raise SourceError(
                f"No permission to use {self.name} ({device}). Run "
                "`sudo usermod -aG video $USER`, then log in again."
            )

    def _unavailable(self) -> SourceError:
        if not IS_V4L2:
            return SourceError(
                f"{self.name} gives no frames. Check that it is connected, that no other program "
                "is using it, and that this one is allowed to."
            )
        if self._number not in list_cameras():
            return SourceError(
                f"{self.name} is a device that gives no video. Cameras found: {describe_cameras()}."
            )
        return SourceError(
            f"{self.name} gives no frames, so it is probably busy. Close the program that is using "
            f"it (`fuser {DEVICES}/video{self._number}` names it). "
            f"Cameras found: {describe_cameras()}."
        )

"""Timestamped frames from cameras, files, folders and streams."""

import os
import re
from collections.abc import Callable
from numbers import Integral, Real
from pathlib import Path

from edgevitals.errors import SourceError, UsageError
from edgevitals.sources.addresses import safe_to_show, without_secrets
from edgevitals.sources.base import Frame, Source
from edgevitals.sources.camera import Camera, csi_number, device_number
from edgevitals.sources.csi import CsiCamera
from edgevitals.sources.folder import FrameFolder
from edgevitals.sources.gstreamer import check_installed
from edgevitals.sources.hardware import HardwareDecoder
from edgevitals.sources.stream import Stream
from edgevitals.sources.video import VideoFile

__all__ = ["Frame", "Source", "SourceLike", "check_fps", "find_source"]

SourceLike = int | str | os.PathLike[str]

SCHEMES: dict[str, Callable[[str, float | None], Source]] = {
    "csi": CsiCamera,
    "http": Stream,
    "https": Stream,
    "rtsp": Stream,
    "rtsps": Stream,
}


def check_fps(fps: float | None) -> None:
    if fps is not None and not (isinstance(fps, Real) and 1 <= fps <= 1000):
        raise UsageError(f"fps is {fps!r}; it must be 1 to 1000 frames a second.")


def find_source(source: SourceLike, fps: float | None = None) -> Source:
    """The source that a camera number, a path or an address names, not yet opened."""
    check_fps(fps)
    if isinstance(source, Integral) and not isinstance(source, bool):
        return _camera(int(source), fps)
    if not isinstance(source, str | os.PathLike):
        raise UsageError(
            f"the source must be a camera number, a path or an address, not "
            f"{type(source).__name__}. Give frames of your own to Monitor().process()."
        )
    text = os.fsdecode(source)
    if not text:
        raise UsageError("the source is an empty string. Give a camera number or a path.")
    if isinstance(source, str) and text.startswith("gst:"):
        return _through_gstreamer(text.removeprefix("gst:"), fps)
    if address := re.match(r"\s*([a-zA-Z][\w+.-]+)://", text):
        scheme = address[1].lower()
        if scheme not in SCHEMES:
            raise SourceError(
                f"{without_secrets(text)} cannot be read: addresses must start with "
                + ", ".join(f"{known}://" for known in SCHEMES)
            )
        return SCHEMES[scheme](f"{scheme}://{text[address.end() :]}", fps)
    if isinstance(source, str) and re.fullmatch(r"[0-9]{1,3}", text):
        return _camera(int(text), fps)
    shown = safe_to_show(text)
    try:
        # Unlike Path's, this leaves ~name alone if there is no such user.
        path = Path(os.path.expanduser(text))  # noqa: PTH111
        # Resolved, for the stable names under /dev/v4l/by-id.
        number = device_number(path)
        if number is None and not path.exists():
            raise SourceError(f"{shown} does not exist. Check the path.")
    except OSError as error:
        raise SourceError(f"{shown} cannot be read: {error.strerror}.") from None
    except ValueError:
        raise SourceError(f"{shown!r} has a character that no path can have.") from None
    if number is not None:
        return _camera(number, fps, path)
    return FrameFolder(path, fps) if path.is_dir() else VideoFile(path, fps)


def _through_gstreamer(text: str, fps: float | None) -> Source:
    # Some other programs take a pipeline here, which may hold a password, so it is not repeated.
    is_pipeline = " ! " in text and not os.path.exists(text)  # noqa: PTH110 - never raises
    is_plain = text and not is_pipeline and not text.startswith("gst:")
    source = find_source(text, fps) if is_plain else None
    if not isinstance(source, VideoFile | Stream):
        raise UsageError(
            "gst: goes before a video file or a stream's address, as in gst:drive.mp4."
        )
    check_installed(f"gst:{source.name}")
    source.decoder_type = HardwareDecoder
    return source


def _camera(number: int, fps: float | None, link: Path | None = None) -> Source:
    if number < 0:
        raise UsageError(f"camera is {number}; cameras are numbered from 0.")
    if fps is not None:
        raise UsageError("fps is for recordings: a camera's frames carry their own times.")
    if link is None and (sensor := csi_number(number)) is not None:
        return CsiCamera(f"csi://{sensor}")
    return Camera(number, link)

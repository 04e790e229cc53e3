"""Video from a network address."""

import time
from functools import partial
from threading import Event

import av
from av.container import InputContainer

from edgevitals.errors import SourceError
from edgevitals.sources.addresses import without_secrets
from edgevitals.sources.base import Frames, Source
from edgevitals.sources.live import LateError, read_on_thread
from edgevitals.sources.video import Decoder

# Opening waits for a key frame, which a camera may send only every few seconds.
OPEN_TIMEOUT_S, READ_TIMEOUT_S = 15.0, 5.0
_PLAYLISTS = ("hls", "dash")
# Over UDP a lost packet smears the picture until the next key frame, which is larger than a pulse.
_OPTIONS = {"rtsp_flags": "prefer_tcp"}


class Stream(Source):
    is_live = True

    def __init__(self, address: str, fps: float | None) -> None:
        self.decoder_type = Decoder
        self.name = without_secrets(address)
        self._address = address
        self._fps = fps
        self._was_live = False

    def frames(self, stop: Event) -> Frames:
        return read_on_thread(self, partial(self._capture, stop), stop)

    def _capture(self, stop: Event) -> Frames:
        with self._open() as container:
            # A video with an end is a file on a server: it waits for us, so nothing is dropped.
            has_size = (container.size or 0) > 0 and container.format.name not in _PLAYLISTS
            # A camera that is restarting may serve a still picture, and is no file for that.
            self._was_live |= not (container.duration or has_size)
            self.is_live = self._was_live
            if container.duration:
                self.expected_duration_s = container.duration / av.time_base
            decoder = self.decoder_type(container, self.name, self._fps, stop)
            # Motion JPEG over HTTP carries no times, so arrival is the best clock there is.
            on_arrival = container.format.name == "mpjpeg" and self._fps is None
            yield from decoder.frames(time.monotonic if on_arrival else None)
        if not stop.is_set() and (decoder.read_error or self.is_live):
            has_stalled = isinstance(decoder.read_error, av.ExitError)
            fault = f"sent nothing for {READ_TIMEOUT_S:g} s" if has_stalled else "broke off"
            raise SourceError(f"{self.name} {fault}. Check its connection.")

    def _open(self) -> InputContainer:
        try:
            return av.open(
                self._address,
                container_options=_OPTIONS if self._address.startswith("rtsp") else {},
                timeout=(OPEN_TIMEOUT_S, READ_TIMEOUT_S),
                metadata_errors="ignore",
            )
        except av.ExitError:
            kind: type[SourceError] = LateError
            reason = f"no answer in {OPEN_TIMEOUT_S:g} s"
        except (av.FFmpegError, OSError) as error:
            kind, reason = SourceError, str(error.strerror)
        # Outside the handler, so that FFmpeg's error, which holds the address, is not chained.
        raise kind(
            f"{self.name} could not be opened ({reason}). Check the address and any password."
        )

"""Video files, and the decoding that they share with streams."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from threading import Event

import av
from av.container import InputContainer
from av.video.stream import VideoStream

from edgevitals.errors import SourceError, UsageError
from edgevitals.sources.base import Frame, Frames, Source
from edgevitals.sources.decoded import image_from_decoded
from edgevitals.sources.timestamps import mend

logger = logging.getLogger(__name__)

Packets = Iterator["av.Packet[VideoStream] | None"]  # None ends them

# Formats that hold pictures and no times. FFmpeg makes times up for them.
_UNTIMED_FORMATS = ("h264", "hevc", "mjpeg", "mpjpeg", "jpeg_pipe", "png_pipe", "m4v", "obu")
_ONE_PICTURE = "holds one still picture. A pulse needs video: give a clip or a folder of frames."
# A file is decoded this far ahead in one go. Taking turns at each frame, the decoder and the
# measuring push each other out of the processor's caches.
RUN_PIXELS = 10**7
_MOST_IN_RUN = 32


class VideoFile(Source):
    def __init__(self, path: Path, fps: float | None) -> None:
        self.decoder_type = Decoder
        self.name = str(path)
        self._path = path
        self._fps = fps
        if path.is_file() and path.stat().st_size == 0:
            raise SourceError(f"{self.name} is empty (0 bytes). Record or copy it again.")

    def frames(self, stop: Event) -> Frames:
        try:
            # Absolute, so that FFmpeg cannot take the start of a name for a protocol.
            container = av.open(str(self._path.absolute()), metadata_errors="ignore")
        except PermissionError:
            raise SourceError(f"{self.name} cannot be read: permission denied.") from None
        except (av.FFmpegError, OSError) as error:
            raise SourceError(
                f"{self.name} is not a video, or its recording was never finished "
                f"({error.strerror}). Check that it plays in a video player."
            ) from None
        with container:
            if container.duration:
                self.expected_duration_s = container.duration / av.time_base
            decoder = self.decoder_type(container, self.name, self._fps, stop)
            decoder.decodes_in_runs = self._path.is_file()  # from a pipe, that would add delay
            yield from decoder.frames()
            if not stop.is_set() and (decoder.read_error or decoder.is_cut_short):
                decoder.warn_of_damage()


class Decoder:
    """Decodes a container's video, going on past damage with one warning."""

    def __init__(
        self, container: InputContainer, name: str, fps: float | None, stop: Event
    ) -> None:
        # FFmpeg shows a text file as the video of a terminal.
        if not container.streams.video or container.format.name == "tty":
            holds = "only audio" if container.streams.audio else "no video"
            raise SourceError(f"{name} holds {holds}. Check that it plays in a video player.")
        self._container = container
        best = container.streams.best("video")
        self._stream = best if isinstance(best, VideoStream) else container.streams.video[0]
        self._name = name
        self._fps = fps
        self._stop = stop
        self._is_untimed = container.format.name in _UNTIMED_FORMATS
        self._picture_count = 0
        self._has_warned = False
        self._last_s: float | None = None
        self.decodes_in_runs = False
        self.read_error: av.FFmpegError | OSError | None = None

    @property
    def is_cut_short(self) -> bool:
        """Whether the pictures ended well before the header says that they do."""
        stream, container = self._stream, self._container
        if stream.duration and stream.time_base:
            promised_s = float(stream.duration * stream.time_base)
        else:  # the container's length is that of its longest stream
            promised_s = (container.duration or 0) / av.time_base * (len(container.streams) == 1)
        return self._last_s is not None and self._last_s < 0.95 * promised_s - 1

    def warn_of_damage(self) -> None:
        if not self._has_warned:
            logger.warning("%s is damaged or cut short; the rest is measured.", self._name)
            self._has_warned = True

    def frames(self, clock: Callable[[], float] | None = None) -> Frames:
        """Yield frames with the container's times, or with those of ``clock`` as they arrive."""
        nominal_fps = float(self._stream.guessed_rate or 30)
        is_untimed = self._is_untimed and clock is None
        fps = self._fps or (nominal_fps if is_untimed else None)
        pixel_aspect = float(self._stream.sample_aspect_ratio or 1)
        stamped = (
            (picture, clock() if clock else index / fps if fps else picture.time)
            for index, picture in enumerate(self._pictures(self._packets()))
        )
        # A time base's tick is sometimes given as the frame rate.
        for index, (picture, time_s) in enumerate(mend(stamped, 1 / min(nominal_fps, 240))):
            if self._stop.is_set():
                return
            if self._picture_count == 1:  # `mend` has looked ahead, so there are no more
                raise SourceError(f"{self._name} {_ONE_PICTURE}")
            if index == 0 and is_untimed and self._fps is None:
                warn_of_assumed_fps(self._name, nominal_fps)
            try:
                image = image_from_decoded(picture, pixel_aspect, self._turn_deg(picture))
            except UsageError as error:
                raise SourceError(f"{self._name}: {error}") from None
            yield Frame(image, time_s)
        if self._picture_count == 0 and not self._stop.is_set():
            cure = "Record or copy it again."
            if "://" in self._name:
                cure = "Or its server cannot seek: download it, and give the file."
            raise SourceError(
                f"{self._name} holds no frame that can be decoded: it is only a header, or "
                f"damaged. {cure}"
            )

    def _turn_deg(self, picture: av.VideoFrame) -> int:
        return picture.rotation

    def _count(self, picture: av.VideoFrame) -> None:
        self._picture_count += 1
        if picture.pts is not None:
            self._last_s = max(self._last_s or 0, picture.time)

    def _pictures(self, packets: Packets) -> Iterator[av.VideoFrame]:
        codec = self._stream.codec_context
        if codec is None:
            raise SourceError(f"{self._name} uses a codec that FFmpeg lacks. Convert it to H.264.")
        is_damaged = False
        run: deque[av.VideoFrame] = deque()
        for packet in packets:
            try:
                pictures = codec.decode(packet)
            except av.FFmpegError:
                is_damaged, pictures = True, []
            for picture in pictures:
                if picture.is_corrupt:
                    is_damaged = True
                    continue
                if packet is None:  # frames from the final flush lack it
                    picture.time_base = self._stream.time_base
                self._count(picture)
                run.append(picture)
            is_damaged |= packet is not None and packet.is_corrupt
            if is_damaged and self._picture_count:
                self.warn_of_damage()
            if packet is None or self._is_complete(run):
                while run:
                    yield run.popleft()

    def _is_complete(self, run: deque[av.VideoFrame]) -> bool:
        if not (run and self.decodes_in_runs):
            return True
        return len(run) >= min(RUN_PIXELS / (run[-1].width * run[-1].height), _MOST_IN_RUN)

    def _packets(self) -> Packets:
        try:
            for packet in self._container.demux(self._stream):
                # An empty packet would tell the decoder that the video has ended.
                if packet.size:
                    yield packet
        except (av.FFmpegError, OSError) as error:
            # Its traceback would hold us, and so the codec's threads, until a garbage collection.
            self.read_error = error.with_traceback(None)
        yield None


def warn_of_assumed_fps(name: str, fps: float) -> None:
    logger.warning(
        "%s has no timestamps, so %.4g frames a second is assumed. If that is wrong, so is the "
        "heart rate: set the true rate with --fps (fps= in Python).",
        name,
        fps,
    )

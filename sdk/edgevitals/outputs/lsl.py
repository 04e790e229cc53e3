"""A Lab Streaming Layer stream, with one sample for each reading."""

import errno
import math
import re
import socket
import time
from typing import Any, get_args
from urllib.parse import unquote

from edgevitals.errors import EdgeVitalsError, UsageError
from edgevitals.extras import require
from edgevitals.reading import Hint, Reading, Status

# Recordings depend on this order, and on that of the statuses and hints: add only at the end.
UNITS = {
    "time_s": "seconds",
    "face_id": "id",
    "heart_rate_bpm": "beats per minute",
    "heart_rate_confidence": "probability",
    "breathing_rate_bpm": "breaths per minute",
    "breathing_rate_confidence": "probability",
    "rmssd_ms": "milliseconds",
    "sdnn_ms": "milliseconds",
    "status": "code",
    "hints": "bit mask",
    "box_x": "pixels",
    "box_y": "pixels",
    "box_width": "pixels",
    "box_height": "pixels",
}
CODES: dict[str, dict[str, int]] = {
    "status": {status: index for index, status in enumerate(get_args(Status))},
    "hints": {hint: 1 << index for index, hint in enumerate(get_args(Hint))},
}
_LINGER_S = 0.5


class LslOutlet:
    def __init__(self, target: str) -> None:
        stream_name = unquote(target.partition("://")[2])
        # Inlets put the name in an XPath query, unescaped, to find the stream again.
        if not re.fullmatch(r"\w[\w .-]{0,99}", stream_name):
            raise UsageError(
                "--output lsl:// takes only the stream's name, as in lsl://vitals: "
                "up to 100 letters, digits, spaces, dots, hyphens and underscores."
            )
        self.name = f"lsl://{stream_name}"
        pylsl = _load_pylsl()
        self._clock_s = pylsl.local_clock
        self._time_s, self._stamp_s = math.nan, -math.inf
        try:
            self._outlet = pylsl.StreamOutlet(_description(pylsl, stream_name))
        except RuntimeError:
            raise EdgeVitalsError(
                f"{self.name}: liblsl could not open its ports. "
                "Check the network, and [ports] in lsl_api.cfg."
            ) from None

    def write(self, reading: Reading) -> None:
        # The clock, and not an offset from time_s, which drifts from it over days.
        if reading.time_s != self._time_s:  # the faces of one second share a stamp
            self._time_s, self._stamp_s = reading.time_s, self._clock_s()
        try:
            self._outlet.push_sample(_sample(reading), self._stamp_s)
        except RuntimeError as error:
            raise OSError(errno.EIO, f"liblsl refused a reading ({error})") from None

    def close(self) -> None:
        # liblsl has no flush, and drops what its threads have not sent when the outlet goes.
        if self._outlet is not None and self._outlet.have_consumers():
            time.sleep(_LINGER_S)
        self._outlet = None  # pylsl closes it with the last reference


def _load_pylsl() -> Any:
    require("lsl", "--output lsl://", "pylsl")
    try:
        import pylsl
    except (RuntimeError, OSError, AttributeError):  # absent, unloadable or too old
        raise EdgeVitalsError(
            "--output lsl:// needs the liblsl library, which pylsl could not load. Install it "
            "with 'conda install -c conda-forge liblsl' or from "
            "https://github.com/sccn/liblsl/releases, and set PYLSL_LIB to the path of liblsl.so."
        ) from None
    return pylsl


def _description(pylsl: Any, stream_name: str) -> Any:
    info = pylsl.StreamInfo(
        name=stream_name,
        type="Vitals",
        channel_count=len(UNITS),
        nominal_srate=pylsl.IRREGULAR_RATE,  # a second has a sample for each face
        channel_format=pylsl.cf_double64,
        source_id=f"edgevitals:{socket.gethostname()}:{stream_name}",
    )
    channels = info.desc().append_child("channels")
    for label, unit in UNITS.items():
        channel = channels.append_child("channel")
        channel.append_child_value("label", label)
        channel.append_child_value("unit", unit)
        if label in CODES:
            codes = channel.append_child("codes")
            for word, code in CODES[label].items():
                codes.append_child_value(word, str(code))
    return info


def _sample(reading: Reading) -> list[float]:
    values = reading.to_dict()
    values["status"] = CODES["status"][reading.status]
    values["hints"] = sum(CODES["hints"][hint] for hint in reading.hints)
    box = reading.box or (None,) * 4
    values.update(zip(("box_x", "box_y", "box_width", "box_height"), box, strict=True))
    return [math.nan if values[label] is None else float(values[label]) for label in UNITS]

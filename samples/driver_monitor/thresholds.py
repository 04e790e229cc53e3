"""The thresholds, read from TOML and checked."""

import math
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edgevitals import UsageError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

DEFAULTS = Path(__file__).with_name("thresholds.toml")
DRIVERS = ("largest", "left", "right")


@dataclass(frozen=True)
class Thresholds:
    """``thresholds.toml`` says what each means."""

    microsleep_s: float
    sleep_s: float
    unresponsive_s: float
    longest_blink_s: float
    shut_share: float
    window_s: float
    long_distraction_s: float
    time_sharing_s: float
    time_sharing_window_s: float
    head_yaw_deg: float
    head_pitch_deg: float
    gaze_yaw_deg: float
    gaze_pitch_deg: float
    yawn_openness: float
    yawn_s: float
    camera_blocked_s: float
    driver_absent_s: float
    driver: str
    road_yaw_deg: float
    road_pitch_deg: float


def load_thresholds(path: Path | None = None) -> Thresholds:
    """The defaults, with whatever the file changes."""
    tables = _read(DEFAULTS)
    for table, changes in (_read(path) if path else {}).items():
        if table not in tables or not isinstance(changes, dict):
            known = ", ".join(f"[{name}]" for name in tables)
            raise UsageError(f"{path}: {table!r} is not one of the tables {known}.")
        for name, value in changes.items():
            if name not in tables[table]:
                known = ", ".join(tables[table])
                raise UsageError(f"{path}: [{table}] has no {name!r}. It has {known}.")
            if wanted := _fault(name, value):
                raise UsageError(f"{path}: {name} is {value!r}; it must be {wanted}.")
            tables[table][name] = value
    found = Thresholds(**{name: value for each in tables.values() for name, value in each.items()})
    if found.time_sharing_s > found.time_sharing_window_s:
        raise UsageError(f"{path}: time_sharing_s must not be more than time_sharing_window_s.")
    return found


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        # As Windows saves it, too.
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return tomllib.loads(data.decode(encoding, errors="replace"))
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}.") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not TOML: {error}. Start from {DEFAULTS.name}.") from None


def _fault(name: str, value: object) -> str | None:
    """What the value should have been, if it is not that."""
    if name == "driver":
        return None if value in DRIVERS else f"one of {', '.join(DRIVERS)}"
    least, most = (0, 1) if name == "shut_share" else (0, 3600)
    if name.endswith("_deg"):
        least, most = (-90, 90) if name.startswith("road") else (0, 180)
    number = value if type(value) is int or type(value) is float else math.nan
    return None if least < number < most else f"a number between {least} and {most}"

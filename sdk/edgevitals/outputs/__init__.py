"""Where readings go: the terminal, files and the network."""

import re
from collections.abc import Callable
from pathlib import Path

from edgevitals.errors import UsageError
from edgevitals.outputs.base import Output
from edgevitals.outputs.files import CsvFile, JsonLinesFile
from edgevitals.outputs.lsl import LslOutlet
from edgevitals.outputs.mqtt import MqttPublisher

__all__ = ["Output", "open_output"]

SUFFIXES: dict[str, Callable[[Path, bool], Output]] = {
    ".csv": CsvFile,
    ".jsonl": JsonLinesFile,
    ".ndjson": JsonLinesFile,
}
SCHEMES: dict[str, Callable[[str], Output]] = {
    "mqtt": MqttPublisher,
    "mqtts": MqttPublisher,
    "lsl": LslOutlet,
}


def open_output(target: str, overwrite: bool) -> Output:
    scheme, is_address, _ = target.partition("://")
    if is_address and scheme.lower() in SCHEMES:
        return SCHEMES[scheme.lower()](target)
    path = Path(target).expanduser()
    if not is_address and path.suffix.lower() in SUFFIXES:
        return SUFFIXES[path.suffix.lower()](path, overwrite)
    # What follows a colon may be the password of a mistyped address.
    shown = re.sub(r"(?s):(//)?.*", r":\1...", target)
    raise UsageError(
        f"--output {shown}: the name must end in {', '.join(SUFFIXES)}, "
        f"or be an address that starts with {', '.join(f'{each}://' for each in SCHEMES)}."
    )

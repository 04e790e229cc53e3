"""Where readings go: the terminal and files."""

from collections.abc import Callable
from pathlib import Path

from edgevitals.errors import UsageError
from edgevitals.outputs.base import Output
from edgevitals.outputs.files import CsvFile, JsonLinesFile

__all__ = ["Output", "open_output"]

SUFFIXES: dict[str, Callable[[Path, bool], Output]] = {
    ".csv": CsvFile,
    ".jsonl": JsonLinesFile,
    ".ndjson": JsonLinesFile,
}


def open_output(target: str, overwrite: bool) -> Output:
    if "://" in target:
        # Not repeated in full, since an address may hold a password.
        raise UsageError(f"--output takes a file, not a {target.partition('://')[0]}:// address.")
    path = Path(target).expanduser()
    if path.suffix.lower() not in SUFFIXES:
        raise UsageError(f"--output {target}: the name must end in {', '.join(SUFFIXES)}.")
    return SUFFIXES[path.suffix.lower()](path, overwrite)

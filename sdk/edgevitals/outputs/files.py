"""CSV and JSON Lines, written so that every line in the file is whole."""

import contextlib
import csv
import io
import json
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from edgevitals.errors import UsageError
from edgevitals.reading import Reading


def json_line(values: dict[str, Any]) -> str:
    return json.dumps(values, allow_nan=False) + "\n"


class _LineFile(ABC):
    """Until the first reading comes, nothing is lost and nothing is left behind."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.name = str(path)
        self._path = path
        self._size = 0
        try:
            self._is_new = not path.exists()
            self._file = path.open("ab" if overwrite else "xb", buffering=0)
        except FileExistsError:
            raise UsageError(
                f"{path} already exists. Choose another name, or add --overwrite."
            ) from None
        except OSError as error:
            raise UsageError(f"{path} cannot be written: {error.strerror}.") from None

    @abstractmethod
    def _text(self, reading: Reading, is_first: bool) -> str: ...

    def write(self, reading: Reading) -> None:
        data = self._text(reading, self._size == 0).encode()
        if self._size == 0:
            self._cut_back()
        try:
            # Unbuffered, so a line reaches the system in one call, and outlives a kill.
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError:
            self._cut_back()
            raise
        self._size += len(data)

    def _cut_back(self) -> None:
        with contextlib.suppress(OSError):  # a pipe cannot be cut
            self._file.truncate(self._size)
            self._file.seek(self._size)

    def close(self) -> None:
        self._file.close()
        if self._is_new and self._size == 0:
            self._path.unlink(missing_ok=True)


class JsonLinesFile(_LineFile):
    def _text(self, reading: Reading, is_first: bool) -> str:
        return json_line(reading.to_dict())


class CsvFile(_LineFile):
    def _text(self, reading: Reading, is_first: bool) -> str:
        row: dict[str, Any] = {}
        for name, value in reading.to_dict().items():
            if name == "box":
                columns = ("box_x", "box_y", "box_width", "box_height")
                row.update(zip(columns, value or [None] * 4, strict=True))
            else:
                row[name] = " ".join(value) if name == "hints" else value
        text = io.StringIO()
        rows = [list(row), list(row.values())] if is_first else [list(row.values())]
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue()

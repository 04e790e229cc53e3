"""Tables in text files, however people and spreadsheets have saved them."""

import codecs
import csv
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgevitals.errors import SourceError
from edgevitals.signals import Floats

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_FAILED_FORMULA = r"#(n/a|div/0!|value!|ref!|num!|null!|name\?)"
_MISSING = re.compile(rf"{_FAILED_FORMULA}|\b(nan|na|n/a|null|none)\b", re.IGNORECASE)
_SPACES = " "
# No sensor or clock comes near it, and sums of squares stay far from overflow.
LARGEST = 1e30


def read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise SourceError(f"{path} does not exist.") from None
    except OSError as error:
        raise SourceError(f"{path} cannot be read: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:  # UTF-16 with no mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    # Numbers and column names are ASCII in every code page, so a title may be garbled harmlessly.
    text = data.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text or data.startswith(b"PK\3\4"):
        raise SourceError(f"{path} is not text. If it is a spreadsheet, save it as CSV.")
    if not text.strip():
        raise SourceError(f"{path} is empty.")
    return text


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]  # in lower case; empty if there is none
    rows: list[list[str]]
    line_numbers: list[int]

    def cells(self, column: int | str) -> list[str]:
        index = column if isinstance(column, int) else self.header.index(column)
        return [row[index] if index < len(row) else "" for row in self.rows]

    def numbers(self, column: int | str) -> Floats:
        """NaN for an empty cell."""
        return self._numbers(self.cells(column), self.line_numbers)

    def row_numbers(self, index: int) -> Floats:
        return self._numbers(self.rows[index], [self.line_numbers[index]] * len(self.rows[index]))

    def _numbers(self, cells: list[str], lines: list[int]) -> Floats:
        values = np.array([self._number(*each) for each in zip(cells, lines, strict=True)])
        # As in 998 and 1,002: whole numbers, of which only the larger have a mark.
        marked = [i for i, cell in enumerate(cells) if "," in cell or "." in cell]
        if marked and all(_GROUPED.fullmatch(cells[i]) for i in marked):
            whole = abs(np.delete(values, marked))
            if (whole > 20 * abs(values[marked]).min()).any() and (whole >= 100).any():
                raise SourceError(
                    f"{self.path}, line {lines[marked[0]]}: {cells[marked[0]]!r} may be a decimal "
                    "or thousands. Save the file with no thousands separator."
                )
        return values

    def _number(self, cell: str, line: int) -> float:
        cell = cell.replace("\u2212", "-")
        if cell in ("", "-") or _MISSING.fullmatch(cell):
            return np.nan
        if not _NUMBER.fullmatch(cell):
            raise SourceError(
                f"{self.path}, line {line}: {cell[:40]!r} is not a number. Write it like 1234.5 "
                "or 1234,5, with no unit or thousands separator."
            )
        if abs(value := float(cell.replace(",", "."))) > LARGEST:
            raise SourceError(
                f"{self.path}, line {line}: {cell[:40]!r} is too large to be a measurement. "
                "Leave a missing value empty."
            )
        return value


def read_table(path: Path, names: Sequence[str] = (), width: int | None = None) -> Table:
    """A table with these column ``names`` in a header or, with none, a table of numbers.

    Lines above the header or the first numbers are a title. ``width`` is how many columns a table
    with no header has, which tells decimal commas from separators.
    """
    lines = [
        (number, line)
        for number, line in enumerate(re.split(r"\r\n|\r|\n", read_text(path)), 1)
        if re.search(r"[^\s,;|\"]", line)
    ]
    for number, line in lines:
        if '"' in line and len(line) > csv.field_size_limit():
            raise SourceError(f"{path}, line {number} is too long. Save it with no quotes.")
    if names:
        # NumPy writes its header as a comment.
        start, separator, header = _find_header(
            path, [line.lstrip("# ") for _, line in lines], names
        )
        lines = _uncommented(lines[start + 1 :])
    else:
        lines = _uncommented(lines)
        lines = list(itertools.dropwhile(lambda each: _is_title(each[1]), lines))
        separator, header = _separator([line for _, line in lines[:50]], width), []
    numbered = [(number, _split(line, separator)) for number, line in lines]
    # Files that were joined repeat their header.
    numbered = [(number, row) for number, row in numbered if list(map(_name, row)) != header]
    if not numbered:
        raise SourceError(f"{path} holds no rows of data.")

    most = len(header) or width
    for number, row in numbered:
        if most and any(row[most:]):
            raise SourceError(
                f"{path}, line {number}: {len(row)} values where there should be {most}. If it "
                "has decimal commas, separate its columns with semicolons."
            )
    return Table(path, header, [row for _, row in numbered], [number for number, _ in numbered])


def _uncommented(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    comment = re.compile(rf"\s*(?!{_FAILED_FORMULA})#", re.IGNORECASE)
    return [(number, line) for number, line in lines if not comment.match(line)]


def _is_title(line: str) -> bool:
    """A title may start with a number, but data has no words, except in place of a number."""
    return bool(re.search(r"(?i)[a-df-z]", re.sub(r"(?i)\binf\b", "", _MISSING.sub("", line))))


def _find_header(path: Path, lines: list[str], names: Sequence[str]) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:50]):
        for separator in ("\t", ";", ",", "|", _SPACES):
            header = [_name(cell) for cell in _split(line, separator)]
            # Every word of a title would pass for a column's name, so look at the next line too.
            following = _split(lines[min(index + 1, len(lines) - 1)], separator)
            is_title = separator == _SPACES and (
                len(following) != len(header) or not _NUMBER.fullmatch(following[0])
            )
            if set(names) <= set(header) and not is_title:
                if twice := [name for name in names if header.count(name) > 1]:
                    raise SourceError(f"{path} has two columns named {twice[0]}. Remove one.")
                return index, separator, header
    raise SourceError(
        f"{path} has no header with the columns {', '.join(names)}. "
        f"Its first line is {''.join(lines[:1])[:60]!r}."
    )


def _name(cell: str) -> str:
    """``Time (s)`` is ``time_s``."""
    return "_".join(re.findall(r"[^\W_]+", cell.lower()))


def _separator(lines: list[str], width: int | None) -> str:
    text = "\n".join(lines)
    for separator in ";|":
        if separator in text:
            return separator
    if "\t" in text and not re.search(r"\d +[-\d]", text):
        return "\t"
    if re.search(r"[\d\"]\s*,\s|\s,|\",", text.replace("\n", "")) or ("," in text and "." in text):
        return ","
    is_spaced = any(len(line.split()) > 1 for line in lines)
    return _SPACES if is_spaced or width == 1 else ","


def _split(line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        return [cell.strip('"') for cell in line.split()]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]

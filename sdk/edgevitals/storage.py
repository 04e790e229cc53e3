"""Writing files so that none is ever half written."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from edgevitals.errors import UsageError


def check_writable(path: Path, overwrite: bool) -> None:
    """Call before long work, so that its result has somewhere to go."""
    if os.path.isdir(path):  # noqa: PTH112 - this one never raises
        raise UsageError(f"{path} is a folder. Give the name of a file.")
    if os.path.lexists(path) and not overwrite:
        raise UsageError(f"{path} already exists. Choose another name, or add --overwrite.")
    if not os.access(path.parent, os.W_OK):
        raise UsageError(f"{path} cannot be written: its folder is missing or read-only.")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"{path} cannot be made: {error.strerror}.") from None
    if not os.access(path, os.W_OK):
        raise UsageError(f"{path} is read-only.")


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Gives a hidden file to write, which takes the place of ``path`` only if all goes well."""
    partial = path.with_name(f".{os.getpid()}.{path.name[-100:]}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        raise UsageError(f"{path} cannot be written: {error.strerror}.") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with whole_file(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace")

"""Which people are for training and which for testing."""

import hashlib
import logging
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from edgevitals.errors import SourceError

logger = logging.getLogger(__name__)

T = TypeVar("T")

SPLITS = ("train", "test")
FEWEST_TO_DIVIDE = 10


def person_in(photograph: str) -> str:
    """Its subfolder, or else its name up to the first underscore, hyphen or space.

    Taking two people for one only makes the split coarser. The opposite would leak.
    """
    folder, _, name = photograph.rpartition("/")
    return folder or re.split(r"[-_ ]", Path(name).stem)[0].lower()


def is_held_out(person: str) -> bool:
    """One in five, by name alone, so that adding files moves nobody. This must never change."""
    return hashlib.sha256(person.encode(errors="replace")).digest()[0] % 5 == 0


def select(
    named: Mapping[str, T], person_of: Callable[[str], str], split: str, folder: Path
) -> dict[str, T]:
    people = {name: person_of(name) for name in sorted(named)}
    if len(set(people.values())) < FEWEST_TO_DIVIDE:
        if split == "test":
            logger.warning(
                "%s has fewer than %d people by its names, so none is kept out of training.",
                folder,
                FEWEST_TO_DIVIDE,
            )
        return {name: named[name] for name in people}
    chosen = {n: named[n] for n, p in people.items() if is_held_out(p) == (split == "test")}
    if not chosen:
        raise SourceError(f"Nobody in {folder} falls in the {split} split. Add more people.")
    return chosen


def list_files(folder: Path, suffixes: tuple[str, ...]) -> dict[str, Path]:
    """By their names within the folder. A single file stands for a folder that holds only it."""
    if not folder.exists():
        raise SourceError(f"{folder} does not exist. Check the path.")
    root, paths = (folder, folder.rglob("*")) if folder.is_dir() else (folder.parent, [folder])
    named = {path.relative_to(root).as_posix(): path for path in paths}
    files = {
        name: path
        for name, path in named.items()
        if path.suffix.lower() in suffixes and "/." not in f"/{name}" and path.is_file()
    }
    if not files:
        raise SourceError(f"{folder} holds no file ending in {', '.join(suffixes)}.")
    return files

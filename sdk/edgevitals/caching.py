"""Where finished work is kept, and how to tell that it still holds."""

import functools
import hashlib
import os
from pathlib import Path


def cache_folder(name: str) -> Path:
    """Not beside the data, which is often read-only or shared."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home, "edgevitals", name)


@functools.cache
def code_fingerprint(*patterns: str) -> str:
    """Changes whenever the package's files that match do; by default, any of its Python."""
    total = hashlib.sha256()
    for pattern in patterns or ["**/*.py"]:
        for path in sorted(Path(__file__).parent.glob(pattern)):
            total.update(path.read_bytes())
    return total.hexdigest()


def stamp(path: Path) -> list[object]:
    """Changes whenever the file, or any file in the folder, does."""
    try:
        stats = [p.stat() for p in (sorted(path.iterdir()) if path.is_dir() else [path])]
    except OSError:
        stats = []
    return [path, *((stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for stat in stats)]


def digest(parts: list[object]) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]

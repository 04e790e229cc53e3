"""Finished results, kept so that an interrupted run goes on where it stopped."""

import contextlib
import dataclasses
import hashlib
import json
import logging
import os
from importlib import metadata
from pathlib import Path

import numpy as np

from edgevitals import _kernels
from edgevitals.errors import UsageError
from edgevitals.evaluation.layouts.base import Clip
from edgevitals.evaluation.measuring import Result, code_fingerprint
from edgevitals.evaluation.scoring import COLUMN_COUNT
from edgevitals.pipeline import Settings
from edgevitals.storage import write_text
from edgevitals.workers import Outcome

logger = logging.getLogger(__name__)


class Cache:
    """An entry counts only while its files, its settings and the code are all unchanged."""

    def __init__(self) -> None:
        # Not beside the data, which is often read-only or shared.
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
        self._folder = Path(home, "edgevitals", "evaluate")
        self._is_writable = True
        libraries = [metadata.version(name) for name in ("av", "numpy")]
        self._code = [code_fingerprint(), _stamp(Path(_kernels.__file__)), *libraries]

    def version(self, clip: Clip) -> str:
        """Take it before measuring, so that a file that changes meanwhile is measured again."""
        return _digest([self._code, clip.fps, *map(_stamp, clip.files)])

    def load(self, clip: Clip, settings: Settings, version: str) -> Outcome[Result] | None:
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            entry = json.loads(self._path(clip, settings).read_bytes())
            if entry["version"] == version:
                fields = entry["result"]
                for name, rows in fields["tables"].items():
                    fields["tables"][name] = np.array(rows, float).reshape(-1, COLUMN_COUNT)
                return Outcome(Result(**fields), warnings=tuple(entry["warnings"]))
        return None

    def store(self, clip: Clip, settings: Settings, version: str, outcome: Outcome[Result]) -> None:
        """A failure is not kept, so that it is tried again."""
        if outcome.value is None or not self._is_writable:
            return
        entry = {
            "version": version,
            "result": dataclasses.asdict(outcome.value),
            "warnings": outcome.warnings,
        }
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            write_text(self._path(clip, settings), json.dumps(entry, default=np.ndarray.tolist))
        except (OSError, UsageError):
            self._is_writable = False
            logger.warning(
                "%s cannot be written, so this run could not be resumed. Set XDG_CACHE_HOME.",
                self._folder,
            )

    def _path(self, clip: Clip, settings: Settings) -> Path:
        return self._folder / f"{_digest([clip.video, settings])}.json"


def _stamp(path: Path) -> list[object]:
    try:
        stats = [p.stat() for p in (sorted(path.iterdir()) if path.is_dir() else [path])]
    except OSError:
        stats = []
    return [path, *((stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for stat in stats)]


def _digest(parts: list[object]) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]

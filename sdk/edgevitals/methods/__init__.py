"""Ways to turn a window of traces, or the frames themselves, into a waveform."""

import dataclasses
import os
from pathlib import Path

from edgevitals.errors import UsageError
from edgevitals.methods import auto, chrom, green, ica, pos, tarassenko
from edgevitals.methods.base import Method
from edgevitals.methods.learned.model import WEIGHTS_FOLDER

__all__ = ["METHODS", "Method", "find_method", "method_name"]


def _networks(*files: Path) -> Method:
    """``auto`` measures whatever the networks do not."""
    return dataclasses.replace(auto.METHOD, model_files=files)


def _shipped(name: str) -> Method:
    return _networks(*(WEIGHTS_FOLDER / f"{name}{part}.onnx" for part in ("", "_breathing")))


METHODS: dict[str, Method] = {
    "auto": auto.METHOD,
    "green": green.METHOD,
    "ica": ica.METHOD_2011,
    "ica_2010": ica.METHOD_2010,
    "chrom": chrom.METHOD,
    "pos": pos.METHOD,
    "tarassenko": tarassenko.METHOD,
    "deepphys": _shipped("deepphys"),
    "distraction": _shipped("distraction"),
}


def method_name(method: str | os.PathLike[str]) -> str:
    return os.fspath(method) if isinstance(method, os.PathLike) else method


def find_method(name: str) -> Method:
    if isinstance(name, str) and name.lower().endswith(".onnx"):
        return _networks(Path(name).expanduser().absolute())
    if not isinstance(name, str) or name not in METHODS:
        raise UsageError(
            f"method is {name!r}; choose one of {', '.join(METHODS)}, or an .onnx file."
        )
    return METHODS[name]

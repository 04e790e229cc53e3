"""Data kept in MATLAB and HDF5 files."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from edgevitals.errors import SourceError
from edgevitals.extras import require
from edgevitals.signals import Floats
from edgevitals.sources.arrays import Stamped

_BLOCK_BYTES = 100e6


@contextmanager
def open_matrices(path: Path, *names: str) -> Iterator[Mapping[str, Any]]:
    """Whichever of the named variables the file has. An HDF5 file's are read when sliced."""
    from scipy.io import loadmat, matlab

    try:
        with path.open("rb") as file:
            # MATLAB puts 512 bytes of its own before the HDF5 signature.
            is_hdf5 = b"\x89HDF" in file.read(520)
        if is_hdf5:
            require("report", f"Reading {path.name}", "h5py")
            import h5py

            with h5py.File(path, "r") as hdf5:
                yield {name: hdf5[name] for name in names if name in hdf5}
        else:
            yield loadmat(str(path), variable_names=names)
    except (OSError, ValueError, IndexError, TypeError, zlib.error, matlab.MatReadError) as error:
        raise SourceError(f"{path} cannot be read as a MATLAB or HDF5 file: {error}") from None


def variable(path: Path, matrices: Mapping[str, Any], *names: str) -> Any:
    """The first of these that the file has."""
    for name in names:
        if name in matrices:
            return matrices[name]
    raise SourceError(f"{path} has no variable named {' or '.join(names)}.")


def series(path: Path, name: str) -> Floats:
    with open_matrices(path, name) as matrices:
        values = np.ravel(variable(path, matrices, name))
        if values.dtype == object:  # cells, each with any number of samples taken at one time
            return np.array([np.mean(c) if np.size(c) else np.nan for c in values], float)
        return values.astype(float)


def series_if_any(path: Path, name: str) -> Floats | None:
    with open_matrices(path, name) as matrices:
        is_there = name in matrices
    return series(path, name) if is_there else None


def frames_in(path: Path, names: tuple[str, ...], fps: float) -> Iterator[Stamped]:
    """RGB frames, from 0 to 1 or to 255, in the first of the named variables that there is."""
    with open_matrices(path, *names) as matrices:
        video = variable(path, matrices, *names)
        if video.ndim != 4 or 3 not in (video.shape[0], video.shape[3]) or not video.size:
            raise SourceError(f"{path} has frames of shape {video.shape}, which is not RGB video.")
        is_reversed = video.shape[3] != 3  # as MATLAB's axes appear in HDF5
        count = video.shape[3 if is_reversed else 0]
        step = max(int(_BLOCK_BYTES / (video.size / count * video.dtype.itemsize)), 1)
        white = 0
        for start in range(0, count, step):
            part = slice(start, start + step)
            block = video[..., part].T if is_reversed else video[part]
            white = white or (1 if block.max() < 2 else 255 if block.max() < 256 else 65535)
            for index, rgb in enumerate(block, start):
                # In 16 bits, so that a pulse smaller than one level of 8 is kept.
                deep = np.nan_to_num(rgb[..., ::-1] / white).clip(0, 1) * np.float32(65535)
                yield np.rint(deep).astype(np.uint16), index / fps

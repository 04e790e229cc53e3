"""Data kept in MATLAB and HDF5 files."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from edgevitals._kernels import MAX_SIDE
from edgevitals.errors import SourceError
from edgevitals.evaluation.layouts.matlab import check_structure
from edgevitals.evaluation.reference import as_measured
from edgevitals.extras import require
from edgevitals.signals import Floats
from edgevitals.sources.arrays import Stamped

_BLOCK_BYTES = 100e6
_BEST_COMPRESSION = 1100  # deflate's is 1032 to 1
# h5py gives each of HDF5's errors as whichever of Python's is nearest.
_FAULTS = (OSError, ValueError, LookupError, TypeError, RuntimeError, OverflowError, zlib.error)


@contextmanager
def open_matrices(path: Path, *names: str) -> Iterator[Mapping[str, Any]]:
    """Whichever of the named variables the file has. An HDF5 file's are read when sliced."""
    from scipy.io import loadmat, matlab

    try:
        with path.open("rb") as file:
            # MATLAB puts 512 bytes of its own before the HDF5 signature.
            is_hdf5 = b"\x89HDF" in file.read(520)
            if not is_hdf5:
                check_structure(file, names)
        if is_hdf5:
            require("report", f"Reading {path.name}", "h5py")
            import h5py

            with h5py.File(path, "r") as hdf5:
                found = {name: hdf5[name] for name in names if name in hdf5}
                for name, each in found.items():
                    if not isinstance(each, h5py.Dataset) or each.shape is None:
                        raise ValueError(f"{name} is not an array")
                    if each.nbytes > _BEST_COMPRESSION * path.stat().st_size:
                        raise ValueError(f"{name} has shape {each.shape}, more than the file holds")
                yield found
        else:
            yield loadmat(str(path), variable_names=names)
    except (*_FAULTS, matlab.MatReadError) as error:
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
            cells = (as_measured(path, name, cell) for cell in values)
            return np.array([cell.mean() if cell.size else np.nan for cell in cells], float)
        return as_measured(path, name, values)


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
        if video.dtype.kind not in "biuf":
            raise SourceError(f"{path} has frames of {video.dtype}, which is not RGB video.")
        if max(video.shape[1:3]) > MAX_SIDE:
            raise SourceError(f"{path} has frames with a side of over {MAX_SIDE} pixels.")
        is_reversed = video.shape[3] != 3  # as MATLAB's axes appear in HDF5
        count = video.shape[3 if is_reversed else 0]
        step = max(int(_BLOCK_BYTES / (video.size / count * video.dtype.itemsize)), 1)
        white = 0
        for start in range(0, count, step):
            part = slice(start, start + step)
            block = video[..., part].T if is_reversed else video[part]
            if not white:
                with np.errstate(invalid="ignore"):
                    most = block.max(initial=0, where=np.isfinite(block))
                white = 1 if most < 2 else 255 if most < 256 else 65535
            for index, rgb in enumerate(block, start):
                # In 16 bits, so that a pulse smaller than one level of 8 is kept.
                with np.errstate(invalid="ignore"):  # some NaNs signal
                    deep = np.nan_to_num(rgb[..., ::-1] / white).clip(0, 1) * np.float32(65535)
                yield np.rint(deep).astype(np.uint16), index / fps

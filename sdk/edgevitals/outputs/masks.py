"""Attention masks as pictures. They show no pixel of the video."""

import logging
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from edgevitals.errors import UsageError
from edgevitals.methods import METHODS, find_method
from edgevitals.methods.learned.spec import BANDS_HZ
from edgevitals.reading import Analysis
from edgevitals.storage import check_writable, make_folder, whole_file

logger = logging.getLogger(__name__)

_SIDE_PX = 272
_NAMES = [f"{signal}_{kind}" for signal in BANDS_HZ for kind in ("attention", "inverse")]


def mask_png(mask: NDArray[np.float32]) -> bytes:
    levels = np.rint(255 * mask).astype(np.uint8)
    zoom = -(-_SIDE_PX // max(mask.shape))
    large = cv2.resize(levels, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_NEAREST)
    return cv2.imencode(".png", cv2.applyColorMap(large, cv2.COLORMAP_VIRIDIS))[1].tobytes()


class MaskPictures:
    """A folder with pictures for each of several recordings."""

    def __init__(self, folder: Path, method: str, overwrite: bool) -> None:
        if not find_method(method).model_files:
            networks = " or ".join(name for name, each in METHODS.items() if each.model_files)
            raise UsageError(f"--masks: {method} has no attention masks. Use --method {networks}.")
        self._folder, self._overwrite = folder.expanduser(), overwrite
        self._stems: list[str] = []
        make_folder(self._folder)

    def begin(self, recording: Path) -> None:
        """Fail now, and not after the measuring."""
        stem, number = recording.absolute().stem, 1
        while stem in self._stems:  # data sets give every video the same name
            number += 1
            stem = f"{recording.absolute().stem}_{number}"
        self._stems.append(stem)
        for name in _NAMES:
            check_writable(self._path(name), self._overwrite)

    def write(self, result: Analysis) -> None:
        if not result.masks:
            logger.warning("%s gave no masks: that takes a face, and attention.", result.source)
        for name, mask in result.masks.items():
            with whole_file(self._path(name)) as partial:
                partial.write_bytes(mask_png(mask))

    def _path(self, name: str) -> Path:
        return self._folder / f"{self._stems[-1]}.{name}.png"

"""Where in a frame the detectors look for faces."""

import math
from collections.abc import Iterator

from edgevitals.backends.device import Box, Picture
from edgevitals.face.networks import FaceNetworks, Square


class Search:
    def __init__(self, networks: FaceNetworks) -> None:
        self._networks = networks
        self._count = 0

    def squares(self, image: Picture) -> Iterator[Square]:
        """Each detector's finds, the largest first. The second runs only if they are asked for."""
        whole = (0.0, 0.0, float(image.width), float(image.height))
        yield from _by_size(self._networks.near.find(image, whole))
        # A small face shows only in a part of the frame, so take one part each time.
        parts = _parts(image.width, image.height)
        turn, is_part = divmod(self._count, 3)
        box = parts[(2 * turn + is_part - 1) % len(parts)] if is_part else whole
        self._count += 1
        yield from _by_size(self._networks.far.find(image, box))


def _by_size(squares: list[Square]) -> list[Square]:
    return sorted(squares, key=lambda square: -square.side_px)


def _parts(width: int, height: int) -> list[Box]:
    """Overlapping squares that cover the frame, the middle ones first."""
    side = min(max(0.45 * max(width, height), 192), width, height)

    def starts(length: int) -> list[float]:
        steps = min(math.ceil((length - side) / (0.85 * side)), 8)
        return [(length - side) * i / max(steps, 1) for i in range(steps + 1)]

    boxes = [(x, y, side, side) for y in starts(height) for x in starts(width)]
    return sorted(
        boxes, key=lambda b: math.hypot(2 * b[0] + side - width, 2 * b[1] + side - height)
    )

"""What pushed frames cost as the picture grows around a face, and as the faces multiply."""

import math
import statistics
import sys
import time

import numpy as np
from numpy.typing import NDArray

from edgevitals import Monitor
from edgevitals.synthetic import Synthesizer

ROUNDS = 5
FPS, DURATION_S = 30, 45
# By then every face has been found, and has a breathing rate to be worked out too.
SETTLED_S = 30
TILE_PX, FACE_PX = 240, 120
CASES = [(640, 480, 1), (1920, 1080, 1), (1920, 1080, 4), (1920, 1080, 16)]


def cost_s(tiles: list[NDArray[np.uint8]], width: int, height: int, faces: int) -> float:
    """CPU time for a frame. Painting it is left out."""
    canvas, side = np.full((height, width, 3), 128, np.uint8), math.isqrt(faces)
    left, top = (width - side * TILE_PX) // 2, (height - side * TILE_PX) // 2
    crowd = canvas[top : top + side * TILE_PX, left : left + side * TILE_PX]
    total_s, rated = 0.0, set()
    with Monitor(max_faces=faces, backend="onnxruntime") as monitor:
        for index, tile in enumerate(tiles):
            crowd[:] = np.tile(tile, (side, side, 1))
            start_s = time.process_time()
            readings = monitor.process(canvas, index / FPS)
            if index >= SETTLED_S * FPS:
                total_s += time.process_time() - start_s
                rated |= {each.face_id for each in readings if each.status == "ok"}
    if len(rated) != faces:
        sys.exit(f"{len(rated)} of {faces} faces had a rate, so this does not show their cost.")
    return total_s / (len(tiles) - SETTLED_S * FPS)


def main() -> None:
    scene = {"width_px": TILE_PX, "height_px": TILE_PX, "face_px": FACE_PX, "skin_tone": 2}
    clip = Synthesizer().clip(0, plain=True, duration_s=DURATION_S, codec="lossless", **scene)
    tiles = [pixels.copy() for pixels, _ in clip]
    rounds = [[cost_s(tiles, *case) for case in CASES] for _ in range(ROUNDS)]
    print("| frame | faces | CPU time over the first row's | for each face |\n|---|---:|---:|---:|")
    for index, (width, height, faces) in enumerate(CASES):
        ratio = statistics.median(each[index] / each[0] for each in rounds)
        print(f"| {width}x{height} | {faces} | {ratio:.2f} | {ratio / faces:.2f} |")


if __name__ == "__main__":
    main()

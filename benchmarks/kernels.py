"""Each kernel beside the OpenCV or NumPy code that gives the same result, on one thread."""

import timeit
from collections.abc import Callable, Iterator
from typing import Any, Literal

import cv2
import numpy as np
from numpy.typing import NDArray

from edgevitals import _kernels
from edgevitals._kernels import Image

Array = NDArray[Any]
Case = tuple[str, Callable[[], Array], Callable[[], Array]]
Filter = Literal["area", "bilinear", "bicubic"]

FLAGS: dict[Filter, int] = {
    "area": cv2.INTER_AREA,
    "bilinear": cv2.INTER_LINEAR,
    "bicubic": cv2.INTER_CUBIC,
}
X, Y, SIDE = 200, 120, 240
FACE = np.s_[Y : Y + SIDE, X : X + SIDE]


def smooth_picture(seed: int) -> Array:
    coarse = np.random.default_rng(seed).integers(60, 200, (12, 16, 3), np.uint8)
    return cv2.resize(coarse, (640, 480), interpolation=cv2.INTER_LINEAR)


def to_planes(bgr: Array) -> Array:
    planes: Array = np.multiply(bgr.transpose(2, 0, 1)[::-1], np.float32(1 / 255), order="C")
    return planes


def as_i420(bgr: Array) -> tuple[Image, Callable[[], Array]]:
    packed = cv2.cvtColor(bgr, cv2.COLOR_BGR2YUV_I420)
    u, v = packed[480:].reshape(2, 240, 320)
    return Image.yuv(packed[:480], u, v), lambda: cv2.cvtColor(packed, cv2.COLOR_YUV2BGR_I420)


def cases(
    image: Image, bgr: Callable[[], Array], earlier: Image, earlier_bgr: Array
) -> Iterator[Case]:
    box = (X, Y, SIDE, SIDE)

    def resize(name: Filter) -> Case:
        return (
            f"{name} crop, 240 to 36 px",
            lambda: _kernels.crop(image, box, (36, 36), filter=name),
            lambda: to_planes(cv2.resize(bgr()[FACE], (36, 36), interpolation=FLAGS[name])),
        )

    def rotate(name: Filter) -> Case:
        matrix = cv2.getRotationMatrix2D((X + SIDE / 2 - 0.5, Y + SIDE / 2 - 0.5), 20, 192 / SIDE)
        matrix = matrix + np.array([[0, 0, 96 - X - SIDE / 2], [0, 0, 96 - Y - SIDE / 2]])
        return (
            f"rotated {name}, 240 to 192 px",
            lambda: _kernels.crop(image, box, (192, 192), angle_rad=np.radians(20), filter=name),
            lambda: to_planes(cv2.warpAffine(bgr(), matrix, (192, 192), flags=FLAGS[name])),
        )

    yield from map(resize, FLAGS)
    yield rotate("bilinear")
    yield rotate("bicubic")

    def difference() -> Array:
        a, b = to_planes(earlier_bgr[FACE]), to_planes(bgr()[FACE])
        clipped: Array = np.clip((b - a) / np.maximum(a + b, 1e-6), -0.3, 0.3)
        return clipped

    yield (
        "frame difference, 240 px",
        lambda: _kernels.frame_difference(earlier, image, region=box, clip=0.3),
        difference,
    )

    rng = np.random.default_rng(0)
    soft = rng.random((32, 32, 32), np.float32)
    origins = (rng.integers(0, SIDE - 32, (32, 2)) + np.array([X, Y])).astype(np.int32)

    def soft_means() -> Array:
        pixels = bgr()
        patches = np.array([pixels[y : y + 32, x : x + 32] for x, y in origins], np.float32)
        sums = soft.reshape(32, 1, -1) @ patches.reshape(32, -1, 3)
        means: Array = sums[:, 0, ::-1] / (255 * soft.sum(axis=(1, 2))[:, None])
        return means

    yield "32 soft masks, 32 px", lambda: _kernels.masked_mean(image, soft, origins)[0], soft_means

    binary = (smooth_picture(2)[FACE][None, :, :, 0] > 120).astype(np.uint8)
    corner = np.array([[X, Y]], np.int32)
    yield (
        "1 binary mask, 240 px",
        lambda: _kernels.masked_mean(image, binary, corner)[0],
        lambda: np.array([cv2.mean(bgr()[FACE], binary[0])])[:, 2::-1] / 255,
    )


def best_time_s(call: Callable[[], Array]) -> float:
    return min(timeit.repeat(call, number=30, repeat=15)) / 30


def main() -> None:
    cv2.setNumThreads(1)
    names = _kernels.instruction_sets()
    picture, earlier = smooth_picture(0), smooth_picture(1)
    print("How many times faster than OpenCV or NumPy, on a 640x480 frame:\n")
    print("| kernel | input | " + " | ".join(names) + " |\n|---|---|" + "---:|" * len(names))
    for layout, (image, bgr), before in (
        ("BGR", (Image.bgr(picture), lambda: picture), Image.bgr(earlier)),
        ("I420", as_i420(picture), as_i420(earlier)[0]),
    ):
        for name, ours, theirs in cases(image, bgr, before, earlier):
            ratios = []
            for instruction_set in names:
                _kernels.select_instruction_set(instruction_set)
                np.testing.assert_allclose(ours(), theirs(), atol=0.05)
                ratios.append(f"{best_time_s(theirs) / best_time_s(ours):.1f}")
            print(f"| {name} | {layout} | " + " | ".join(ratios) + " |")


if __name__ == "__main__":
    main()

"""Each kernel beside the OpenCV or NumPy code that gives the same result, on one thread."""

import math
import timeit
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from edgevitals import _kernels
from edgevitals._kernels import Image
from edgevitals.backends.device import Filter

Array = NDArray[Any]

FLAGS: dict[Filter, int] = {
    "area": cv2.INTER_AREA,
    "bilinear": cv2.INTER_LINEAR,
    "bicubic": cv2.INTER_CUBIC,
}
X, Y, SIDE = 200, 120, 240
FACE = np.s_[Y : Y + SIDE, X : X + SIDE]


class Case(NamedTuple):
    name: str
    ours: Callable[[], Array]
    theirs: Callable[[], Array]
    pixels: int = 0  # of the frame, that it must read
    other_bytes: int = 0  # that it must read or write besides its result


def textured_picture() -> Array:
    """With enough detail for optical flow, and little enough that all filters nearly agree."""
    coarse = np.random.default_rng(0).integers(100, 160, (40, 54, 3), np.uint8)
    return cv2.resize(coarse, (640, 480), interpolation=cv2.INTER_CUBIC)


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
        return Case(
            f"{name} crop, 240 to 36 px",
            lambda: _kernels.crop(image, box, (36, 36), filter=name),
            lambda: to_planes(cv2.resize(bgr()[FACE], (36, 36), interpolation=FLAGS[name])),
            {"area": SIDE, "bilinear": 2 * 36, "bicubic": 4 * 36}[name] ** 2,
        )

    def rotate(name: Filter) -> Case:
        matrix = cv2.getRotationMatrix2D((X + SIDE / 2 - 0.5, Y + SIDE / 2 - 0.5), 20, 192 / SIDE)
        matrix = matrix + np.array([[0, 0, 96 - X - SIDE / 2], [0, 0, 96 - Y - SIDE / 2]])
        return Case(
            f"rotated {name}, 240 to 192 px",
            lambda: _kernels.crop(image, box, (192, 192), angle_rad=np.radians(20), filter=name),
            lambda: to_planes(cv2.warpAffine(bgr(), matrix, (192, 192), flags=FLAGS[name])),
            SIDE**2,
        )

    yield from map(resize, FLAGS)
    yield rotate("bilinear")
    yield rotate("bicubic")

    def difference() -> Array:
        a, b = to_planes(earlier_bgr[FACE]), to_planes(bgr()[FACE])
        clipped: Array = np.clip((b - a) / np.maximum(a + b, 1e-6), -0.3, 0.3)
        return clipped

    yield Case(
        "frame difference, 240 px",
        lambda: _kernels.frame_difference(earlier, image, region=box, clip=0.3),
        difference,
        2 * SIDE**2,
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

    yield Case(
        "32 soft masks, 32 px",
        lambda: _kernels.masked_mean(image, soft, origins)[0],
        soft_means,
        soft.size,
        soft.nbytes,
    )

    binary = (smooth_picture(2)[FACE][None, :, :, 0] > 120).astype(np.uint8)
    corner = np.array([[X, Y]], np.int32)
    yield Case(
        "1 binary mask, 240 px",
        lambda: _kernels.masked_mean(image, binary, corner)[0],
        lambda: np.array([cv2.mean(bgr()[FACE], binary[0])])[:, 2::-1] / 255,
        SIDE**2,
        binary.nbytes,
    )


def as_bumps(bgr: Array, centres: Array, radius_px: float) -> Array:
    side = math.ceil(2 * radius_px + 1)
    corners = np.floor(centres - radius_px).astype(int)
    offsets = corners[..., None] + np.arange(side) + 0.5 - centres[..., None]
    bumps = np.square(np.maximum(1 - (offsets / radius_px) ** 2, 0), dtype=np.float32)
    bumps /= bumps.sum(axis=2, keepdims=True)
    patches = np.array([bgr[y : y + side, x : x + side] for x, y in corners], np.float32)
    rows = bumps[:, 1:] @ patches.reshape(len(centres), side, -1)
    means: Array = (bumps[:, :1] @ rows.reshape(len(centres), side, 3))[:, 0, ::-1] / 255
    return means


def face_cases(image: Image, bgr: Callable[[], Array], earlier: Image) -> Iterator[Case]:
    """A frame's work for a face 133 pixels wide: 19 anchors, 468 landmarks and 41 patches."""
    box, side, radius_px = (X, Y, SIDE, SIDE), 128, 14.6
    xy = np.random.default_rng(0).uniform(0.25 * SIDE, 0.75 * SIDE, (528, 2)) + np.array([X, Y])
    points, patch_pixels = xy.view(complex).ravel(), 41 * 31**2
    yield Case(
        "41 patches, 29 px",
        lambda: _kernels.patch_mean(image, xy[-41:], radius_px),
        lambda: as_bumps(bgr(), xy[-41:], radius_px),
        patch_pixels,
    )

    before = _kernels.crop(earlier, box, (side, side), channels=1)[0]
    before_bytes = np.rint(255 * before).astype(np.uint8)
    in_crop = ((xy - (X, Y)) * side / SIDE - 0.5).astype(np.float32)
    flow: Any = cv2.calcOpticalFlowPyrLK

    def in_steps() -> Array:
        pixels = bgr()
        grey = cv2.cvtColor(pixels[FACE], cv2.COLOR_BGR2GRAY)
        after = cv2.resize(grey, (side, side), interpolation=cv2.INTER_AREA)
        found = flow(before_bytes, after, in_crop[:19], None, winSize=(16, 16), maxLevel=2)[0]
        matrix = cv2.estimateAffine2D(in_crop[:19], found)[0]
        moved = (cv2.transform(in_crop[None], matrix)[0] + 0.5) * SIDE / side + (X, Y)
        return as_bumps(pixels, moved[-41:], radius_px)

    yield Case(
        "**fused:** crop, flow and patches",
        lambda: _kernels.follow(image, before, box, "area", points, 19, 41, radius_px)[2],
        in_steps,
        SIDE**2 + patch_pixels,
        before.nbytes * 2,
    )


def float_cases() -> Iterator[Case]:
    first, second, out = (
        np.random.default_rng(seed).random((3 * 192, 192), np.float32) for seed in range(3)
    )

    def mixed() -> Array:
        _kernels.mix(out, first, second, share=0.3, gain=2, limits=(0, 1))
        return out

    yield Case(
        "mix, 192 px",
        mixed,
        lambda: np.clip(cv2.addWeighted(first, 1.4, second, 0.6, 0), 0, 1),
        other_bytes=2 * first.nbytes,
    )
    yield Case(
        "statistics, 192 px",
        lambda: _kernels.statistics(first),
        lambda: np.array(
            [first.mean(dtype=float), np.square(first).mean(dtype=float), first.min(), first.max()]
        ),
        other_bytes=first.nbytes,
    )

    traces, index = np.random.default_rng(0).normal(size=(301, 87)), np.arange(301)
    start, end = np.maximum(index - 10, 0), np.minimum(index + 11, 301)

    def moving_mean() -> Array:
        sums = np.concatenate([np.zeros_like(traces[:1]), np.cumsum(traces, axis=0)])
        means: Array = (sums[end] - sums[start]) / (end - start)[:, None]
        return means

    def summed_at() -> Array:
        sums = np.nancumsum(traces, axis=0)
        between: Array = sums[:-1] + 0.4 * np.diff(sums, axis=0)
        between -= between.mean(axis=0)
        return between

    places, size = np.arange(0.4, 300, dtype=np.float64)[:, None], traces.nbytes
    yield Case(
        "moving mean of traces", lambda: _kernels.moving_mean(traces, 21), moving_mean, 0, size
    )
    yield Case(
        "traces summed and resampled",
        lambda: _kernels.summed_at(traces, places),
        summed_at,
        0,
        size,
    )


def best_times_s(*calls: Callable[[], object], number: int = 20) -> list[float]:
    """Taken in turns, so that a change in the machine's speed falls on all alike."""
    rounds = [[timeit.timeit(call, number=number) for call in calls] for _ in range(25)]
    return [min(each) / number for each in zip(*rounds, strict=True)]


def main() -> None:
    cv2.setNumThreads(1)
    large = np.ones((2, 2**27), np.uint8)  # beyond any cache
    bandwidth = large.nbytes / best_times_s(lambda: np.copyto(*large), number=1)[0]
    picture = textured_picture()
    earlier = cv2.warpAffine(picture, np.array([[1, 0, 0.4], [0, 1, -0.3]]), (640, 480))
    groups = [("floats", 0.0, list(float_cases()))]
    for layout, pixel_bytes, (image, bgr), before in (
        ("BGR", 3, (Image.bgr(picture), lambda: picture), Image.bgr(earlier)),
        ("I420", 1.5, as_i420(picture), as_i420(earlier)[0]),
    ):
        own = [*cases(image, bgr, before, earlier), *face_cases(image, bgr, before)]
        groups.insert(-1, (layout, pixel_bytes, own))

    names = _kernels.instruction_sets()
    print("How many times faster than OpenCV or NumPy, on a 640x480 frame; and for the last")
    print("instruction set, the bytes read and written in a second, over those of a large copy.\n")
    print(f"| kernel | input | {' | '.join(names)} | bandwidth |")
    print("|---|---|" + "---:|" * (len(names) + 1))
    for layout, pixel_bytes, group in groups:
        for case in group:
            cells = [case.name, layout]
            for instruction_set in names:
                _kernels.select_instruction_set(instruction_set)
                np.testing.assert_allclose(case.ours(), case.theirs(), atol=0.05)
                ours_s, theirs_s = best_times_s(case.ours, case.theirs)
                cells.append(f"{theirs_s / ours_s:.1f}")
            moved_bytes = case.pixels * pixel_bytes + case.other_bytes + case.ours().nbytes
            print("|", " | ".join(cells), f"| {moved_bytes / ours_s / bandwidth:.2f} |")


if __name__ == "__main__":
    main()

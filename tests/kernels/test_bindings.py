"""The kernels as Python sees them: OpenCV's results, no copies, and errors in place of crashes."""

import contextlib
import ctypes
import mmap
import sys
import threading

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from edgevitals import _kernels
from edgevitals._kernels import Image, carry, crop, follow, frame_difference, masked_mean
from tests.kernels.pictures import pictures

BGR = np.random.default_rng(0).integers(0, 256, (96, 128, 3), np.uint8)
GREY = BGR[..., 0].copy()
IMAGE = Image.bgr(BGR)
SQUARE, POINTS = (0, 0, 32, 32), np.random.default_rng(0).uniform(0, 32, 18).view(complex)
MASKS = np.ones((1, 4, 4), np.float32)


def as_bgr(planes):
    return planes[::-1].transpose(1, 2, 0)


@pytest.mark.parametrize(
    ("filter", "flag"),
    [("area", cv2.INTER_AREA), ("bilinear", cv2.INTER_LINEAR), ("bicubic", cv2.INTER_CUBIC)],
)
def test_resize_matches_opencv(filter, flag):
    expected = cv2.resize(BGR.astype("f") / 255, (36, 25), interpolation=flag)
    result = crop(IMAGE, (0, 0, 128, 96), (36, 25), filter=filter)
    assert_allclose(as_bgr(result), expected, atol=1e-4)


def test_a_quarter_turn_is_exact():
    result = crop(Image.grey(GREY[:, :96]), (0, 0, 96, 96), (96, 96), angle_rad=np.pi / 2)
    assert_allclose(result[0], np.rot90(GREY[:, :96]) / 255, atol=1e-4)


def test_yuv_colours_match_opencv():
    packed = cv2.cvtColor(cv2.blur(BGR, (9, 9)), cv2.COLOR_BGR2YUV_I420)
    y, (u, v) = packed[:96], packed[96:].reshape(2, 48, 64)
    expected = cv2.cvtColor(packed, cv2.COLOR_YUV2BGR_I420) / 255
    for image in (Image.yuv(y, u, v), Image.nv12(y, np.dstack([u, v]))):
        result = crop(image, (0, 0, 128, 96), (128, 96))
        assert_allclose(as_bgr(result), expected, atol=1 / 255)


def test_one_step_in_sixteen_bits_survives_a_large_mean():
    pixels = np.full((1000, 1000), 60000, np.uint16)
    mask = np.full((1, 1000, 1000), 0.7, np.float32)
    before, _ = masked_mean(Image.grey(pixels), mask)
    after, _ = masked_mean(Image.grey(pixels + 1), mask)
    assert (after - before).item() * 65535 == pytest.approx(1, abs=0.05)


def test_an_image_is_a_view_that_keeps_its_array_alive():
    pixels = np.zeros((8, 8), np.uint8)
    image = Image.grey(pixels[::2])
    pixels[:] = 255
    del pixels
    assert crop(image, (0, 0, 8, 4), (1, 1)).item() == pytest.approx(1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")
def test_rows_outside_the_region_are_never_read():
    page = mmap.PAGESIZE
    pixels = np.frombuffer(mmap.mmap(-1, 30 * page), np.uint8).reshape(30, page)[:, :200]
    pixels[:] = 51
    for row in (0, 20):
        start = ctypes.c_void_p(pixels[row].ctypes.data)
        assert ctypes.CDLL(None).mprotect(start, ctypes.c_size_t(10 * page), 0) == 0
    image = Image.grey(pixels)
    assert_allclose(crop(image, (50, 12, 40, 5), (8, 2)), 0.2, rtol=1e-5)
    assert_allclose(crop(image, (50, 13, 40, 3), (32, 2), angle_rad=0.05), 0.2, rtol=1e-5)
    assert not frame_difference(image, image, region=(0, 10, 200, 10)).any()
    assert_allclose(masked_mean(image, MASKS, np.array([[5, 16]], np.int32))[0], 0.2, rtol=1e-5)


@pytest.mark.parametrize(
    "kernel",
    [
        lambda image, _: crop(image, (0, 0, 900, 900), (300, 300), angle_rad=0.1),
        lambda image, _: frame_difference(image, image),
        lambda image, masks: masked_mean(image, masks),
    ],
)
def test_other_threads_run_during_a_kernel(kernel):
    image, masks = Image.grey(np.ones((900, 900), np.uint8)), np.ones((4, 900, 900), bool)
    kernel(image, masks)
    go, ran = threading.Event(), []
    thread = threading.Thread(target=lambda: ran.append(go.wait()))
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so the other thread runs only if this one lets go of the GIL
    try:
        thread.start()
        go.set()
        for _ in range(500):
            if not ran:
                kernel(image, masks)
        assert ran
    finally:
        sys.setswitchinterval(interval_s)
        thread.join()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Image.bgr(GREY), ValueError, r"\(height, width, 3\), not \(96, 128\)"),
        (lambda: Image.bgr(BGR[..., :2]), ValueError, "height, width, 3"),
        (lambda: Image.bgr(BGR.astype(float)), TypeError, "not float64"),
        (lambda: Image.grey(GREY.astype(">u2")), TypeError, ">u2"),
        (lambda: Image.grey([[1]]), TypeError, "NumPy array"),
        (lambda: Image.grey(GREY[:0]), ValueError, "128x0"),
        (lambda: Image.grey(np.zeros((1, 8193), np.uint8)), ValueError, "1 to 8192"),
        (lambda: Image.grey(GREY, bits=10), ValueError, "bits is 10"),
        (lambda: Image.yuv(GREY, GREY[:5], GREY[:5]), ValueError, "does not fit"),
        (lambda: Image.yuv(GREY, GREY, GREY.astype("u2")), ValueError, "same dtype"),
        (lambda: Image.yuv(GREY, GREY, GREY, matrix="x"), ValueError, "bt709"),
        (lambda: Image.rgb(GREY, GREY[::2], GREY), ValueError, "does not fit"),
        (lambda: Image.nv12(GREY, GREY), ValueError, "uv of shape"),
        (lambda: Image(), TypeError, "constructor"),
        (lambda: crop(None, (0, 0, 1, 1), (1, 1)), TypeError, "incompatible"),
        (lambda: crop(IMAGE, (0, 0, 0, 1), (1, 1)), ValueError, "width and height"),
        (lambda: crop(IMAGE, (np.nan, 0, 1, 1), (1, 1)), ValueError, "finite"),
        (lambda: crop(IMAGE, (0, 0, 1, 1), (-1, 1)), ValueError, "the output"),
        (lambda: crop(IMAGE, (0, 0, 1, 1), (1, 1), filter="x"), ValueError, "bicubic"),
        (lambda: crop(IMAGE, (0, 0, 1, 1), (1, 1), channels=2), ValueError, "1 or 3"),
        (lambda: frame_difference(IMAGE, Image.grey(GREY[1:])), ValueError, "same size"),
        (lambda: frame_difference(IMAGE, IMAGE, region=(1, 0, 128, 1)), ValueError, "inside"),
        (lambda: frame_difference(IMAGE, IMAGE, clip=np.nan), ValueError, "clip"),
        (lambda: masked_mean(IMAGE, MASKS[0]), ValueError, "regions, height, width"),
        (lambda: masked_mean(IMAGE, MASKS.astype(int)), TypeError, "masks must be"),
        (lambda: masked_mean(IMAGE, MASKS, np.zeros((1, 2))), TypeError, "int32"),
        (lambda: masked_mean(IMAGE, MASKS, np.zeros((2, 2), np.int32)), ValueError, "origins"),
        (lambda: carry(GREY, GREY[1:], SQUARE, POINTS, 9), ValueError, "same size"),
        (lambda: carry(GREY, GREY, SQUARE, POINTS[None], 9), ValueError, "a list of points"),
        (lambda: carry(GREY, GREY, SQUARE, POINTS, 10), ValueError, "no more anchors"),
        (
            lambda: follow(Image.grey(GREY), GREY, SQUARE, "area", POINTS, 9, 10, 3),
            ValueError,
            "no more patches",
        ),
        (lambda: _kernels.select_instruction_set("mmx"), ValueError, "it has scalar"),
    ],
)
def test_bad_input_raises(call, error, message):
    with pytest.raises(error, match=message):
        call()


wild_floats = st.floats() | st.floats(-33000, 33000) | st.floats(-50, 50)
wild_ints = st.integers(-(2**31), 2**31 - 1) | st.integers(-3, 40)


@given(pictures(), st.tuples(*[wild_floats] * 5), st.tuples(*[wild_ints] * 4), st.integers(0, 2))
def test_wild_numbers_give_a_finite_result_or_an_error(picture, reals, ints, filter):
    image, name = picture.image(), ["area", "bilinear", "bicubic"][filter]
    box = (reals[0], reals[1], abs(reals[2]), abs(reals[3]))
    for angle in (0, reals[4]):
        with contextlib.suppress(ValueError):
            assert np.isfinite(crop(image, box, (19, 3), angle_rad=angle, filter=name)).all()
    with contextlib.suppress(ValueError):
        assert not frame_difference(image, image, region=ints).any()
    _, weights = masked_mean(image, MASKS, np.array([ints[:2]], np.int32))
    assert 0 <= weights.item() <= 16


@given(st.lists(st.tuples(wild_floats, wild_floats), max_size=9), st.integers(16, 60))
def test_points_anywhere_give_no_motion_between_equal_pictures(wild, side):
    edges = [(x, y) for x in (-0.99, 8, side - 0.01) for y in (-0.99, 8, side - 0.01)]
    picture = GREY[:side, :side]
    points = np.array(wild + edges).view(complex).ravel()
    moved, turn, mismatch = carry(picture, picture, (-0.5, -0.5, side, side), points, len(points))
    assert_allclose([*moved[-9:], turn], [*points[-9:], 1], atol=1e-6)
    assert mismatch == 0


@pytest.mark.parametrize("value", [0, 0.5, np.nan, np.inf])
def test_a_blank_picture_has_no_motion(value):
    blank = np.full((32, 32), value, np.float32)
    assert carry(blank, blank, SQUARE, POINTS, 9) is None


def test_follow_is_a_crop_then_carry_then_the_patches_means():
    def picture(shift_px, size):
        z = (np.arange(120) + 1j * np.arange(120)[:, None] - 60 - 60j - shift_px) / size
        return Image.grey((0.5 + 0.2 * np.sin(z.real / 3) * np.cos(z.imag / 4)).astype("f"))

    box, points = (10.3, 9.8, 100, 100), POINTS * 2 + 28 + 28j
    before, image = crop(picture(0, 1), box, (64, 64))[0], picture(1.5 - 1j, 1.02)
    after, (moved, turn, _), colours = follow(image, before, box, "area", points, 9, 4, 6)
    assert_allclose(moved, (points - 59.5 - 59.5j) * 1.02 + 61 + 58.5j, atol=0.15)
    assert_allclose(after, crop(image, box, (64, 64))[0], rtol=0)
    assert_allclose(moved, carry(before, after, box, points, 9)[0], rtol=0)
    centres = moved[-4:].view(float).reshape(-1, 2)
    assert_allclose(colours, _kernels.patch_mean(image, centres, 6 * abs(turn)), rtol=0)

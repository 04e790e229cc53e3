"""Any arguments give a TypeError, a ValueError, or a result that no choice of ``out`` changes."""

import math

import numpy as np
import pytest
from hypothesis import event
from hypothesis import strategies as st
from numpy.lib.stride_tricks import as_strided
from numpy.testing import assert_allclose, assert_array_equal

from edgevitals import _kernels
from edgevitals._kernels import Image
from tests.fuzz.harness import EXTREMES, target

ODD_DTYPES = ["?", "i1", "i4", "i8", "f2", "f4", "f8", "c8", "u1", ">u2", ">f4", "S3", "M8[s]"]
SPECIAL = [np.nan, np.inf, -np.inf, 3e38, -3e38, 1e-45, 0, -1]


def mostly(usual, odd):
    """One odd argument ends a call, so each must be rare for most calls to reach the kernel."""
    return st.integers(0, 15).flatmap(lambda n: odd if n == 7 else usual)


junk = st.sampled_from([None, "area", b"", [], [[1.0]], (1, 2), 1j, np.float32(1), *EXTREMES])
sides = mostly(st.integers(1, 70), st.integers(0, 2))
channels = mostly(st.sampled_from([None, 1, 3]), junk)


def reals(low, high):
    edges = st.sampled_from([1e-3, 1e-30, 4080, 8192, 32768, -32768, 999999.9, 2.0**31])
    return mostly(st.floats(low, high) | st.integers(low, high), edges | st.floats() | junk)


def whole(low, high):
    return mostly(st.integers(low, high), st.sampled_from([8193, 2**31 - 1, -(2**31)]) | junk)


def random_array(shape, dtype, most, seed):
    """In a block of exactly its own extent, so that ASan sees a step beyond either end."""
    rng = np.random.default_rng(seed)
    if rng.random() < 0.03:
        shape = tuple(rng.integers(0, 5, rng.integers(6)).tolist())
    dtype = np.dtype(rng.choice(ODD_DTYPES) if rng.random() < 0.03 else dtype)
    axes = range(len(shape))[::-1]
    strides, step = [0] * len(shape), dtype.itemsize
    is_packed = rng.random() < 0.5
    for axis in axes if is_packed else rng.permutation(axes):
        if not is_packed:
            step = step * int(rng.choice([1, 1, 2, 3])) + (rng.random() < 0.05)
        strides[axis] = step * (1 if is_packed else int(rng.choice([1, 1, 1, -1, -1, 0])))
        step *= max(shape[axis], 1)
    reach = [max(n - 1, 0) * stride for n, stride in zip(shape, strides, strict=True)]
    start = (rng.random() < 0.05) - sum(r for r in reach if r < 0)
    block = rng.integers(0, 256, start + sum(r for r in reach if r > 0) + dtype.itemsize, "u1")
    array = np.ndarray(shape, dtype, block, start, strides)
    if dtype.kind in "fi" and rng.random() < 0.85:  # or else any bits at all
        values = rng.uniform(-most / 8, most, shape)
        if rng.random() < 0.3:
            values = np.where(rng.random(shape) < 0.1, rng.choice(SPECIAL, shape), values)
        with np.errstate(all="ignore"):
            array[...] = values
    if 1 in shape and rng.random() < 0.3:  # such an axis may have any stride
        strides[shape.index(1)] = int(rng.choice([2**63 - 1, -(2**63), 2**32, 3]))
        array = as_strided(array, strides=strides)
    return array


def arrays(shape, dtype, most=1):
    # From one seed, since a draw for each choice would take longer than the kernels.
    return st.builds(random_array, *map(st.just, (shape, dtype, most)), st.integers(0, 2**32))


@st.composite
def image_calls(draw, size=None):
    height, width = size or (draw(sides), draw(sides))
    kind = draw(st.sampled_from(["grey", "bgr", "planar", "rgb", "yuv", "nv12"]))
    is_yuv = kind in ("yuv", "nv12")
    dtype = draw(st.sampled_from(["u1", "u2"] if is_yuv else ["f4", "u1", "u2"]))
    full = (height, width)
    chroma = tuple(-(-side // draw(st.integers(1, 2))) for side in full)
    shapes = {
        "grey": [full],
        "bgr": [(*full, 3)],
        "planar": [(3, *full)],
        "rgb": [full] * 3,
        "yuv": [full, chroma, chroma],
        "nv12": [full, (*chroma, 2)],
    }
    options = {}
    if kind not in ("planar", "nv12"):
        options["bits"] = draw(whole(8, 16) if dtype == "u2" else whole(0, 0))
    if is_yuv:
        options["matrix"] = draw(mostly(st.sampled_from(["bt601", "bt709", "bt2020"]), junk))
        options["full_range"] = draw(mostly(st.booleans(), junk))
    return kind, [draw(arrays(shape, dtype)) for shape in shapes[kind]], options


def attempt(function, *arguments, **options):
    try:
        result = function(*arguments, **options)
    except (TypeError, ValueError):
        event(f"{function.__name__} refused")
        return None
    event(f"{function.__name__} ran")
    return result


def draw_image(data, size=None):
    kind, planes, options = data.draw(image_calls(size))
    return attempt(getattr(Image, kind), *planes, **options), planes


def draw_out(data, like, inputs):
    """Any array, or one in the memory of an input."""
    blocks = [each.base for each in inputs if isinstance(each.base, np.ndarray)]
    blocks = [each for each in blocks if each.ndim == 1 and each.nbytes >= like.nbytes]
    if not blocks or data.draw(st.booleans()):
        return data.draw(arrays(like.shape, like.dtype))
    block = data.draw(st.sampled_from(blocks))
    start = data.draw(st.integers(0, (block.nbytes - like.nbytes) // 8)) * 8
    return np.ndarray(like.shape, like.dtype, block, start)


def check(data, inputs, function, *arguments, **options):
    """Gives the result, if there is one."""
    result = attempt(function, *arguments, **options)
    if result is not None:
        parts = result if isinstance(result, tuple) else (result,)
        outs = tuple(draw_out(data, part, inputs) for part in parts)
        out = outs if isinstance(result, tuple) else outs[0]
        if attempt(function, *arguments, **options, out=out) is not None:
            for written, expected in zip(outs, parts, strict=True):
                assert_array_equal(written, expected)
    return result


@pytest.fixture(autouse=True)
def _restore_instruction_set():
    before = _kernels.instruction_set()
    yield
    _kernels.select_instruction_set(before)


def kernel_target(test):
    sets = st.sampled_from(_kernels.instruction_sets()[::-1])
    return target(10, data=st.tuples(st.data(), sets).map(_select))(test)


def _select(drawn):
    _kernels.select_instruction_set(drawn[1])
    return drawn[0]


@kernel_target
def test_any_image(data):
    # Long and thin, to reach the limit on a side cheaply.
    size = data.draw(st.sampled_from([None, None, (1, 8192), (8192, 1), (2, 8193)]))
    if image := draw_image(data, size)[0]:
        size = (image.width, image.height)
        assert _kernels.crop(image, (0, 0, *size), size).shape == (image.channels, *size[::-1])


@kernel_target
def test_any_crop(data):
    image, planes = draw_image(data)
    box = data.draw(st.tuples(reals(-20, 60), reals(-20, 60), reals(1, 90), reals(1, 90)))
    size = data.draw(st.tuples(whole(1, 40), whole(1, 8)))
    options = {
        "angle_rad": data.draw(st.just(0) | reals(-4, 4)),
        "filter": data.draw(mostly(st.sampled_from(["area", "bilinear", "bicubic"]), junk)),
        "channels": data.draw(channels),
    }
    result = check(data, planes, _kernels.crop, image, box, size, **options)
    assert result is None or planes[0].dtype.kind == "f" or np.isfinite(result).all()


@kernel_target
def test_any_frame_difference(data):
    size = data.draw(st.tuples(sides, sides))
    (previous, planes), (current, more) = draw_image(data, size), draw_image(data, size)
    regions = st.tuples(whole(0, 3), whole(0, 3), *(whole(1, n // 2 + 1) for n in size[::-1]))
    clip = data.draw(reals(0, 2))
    options = {"region": data.draw(st.none() | regions), "channels": data.draw(channels)}
    kernel = _kernels.frame_difference
    result = check(data, planes + more, kernel, previous, current, clip=clip, **options)
    assert result is None or float(abs(result).max()) <= 1.001 * clip + 1e-44


@kernel_target
def test_any_masked_mean(data):
    image, planes = draw_image(data)
    shape = data.draw(st.tuples(st.integers(0, 4), sides, sides))
    masks = data.draw(arrays(shape, data.draw(st.sampled_from(["f4", "?", "u1"]))))
    origins = data.draw(st.none() | arrays((shape[0], 2), "i4", 40))
    options = {
        "threshold": data.draw(st.none() | reals(0, 1)),
        "inverse": data.draw(st.booleans()),
        "channels": data.draw(channels),
    }
    check(data, [*planes, masks], _kernels.masked_mean, image, masks, origins, **options)


@kernel_target
def test_any_patch_mean(data):
    image, planes = draw_image(data)
    centres = data.draw(mostly(arrays((data.draw(sides), 2), "f8", 70), junk))
    check(data, planes, _kernels.patch_mean, image, centres, data.draw(reals(1, 20)))


grid_shapes = st.lists(mostly(st.integers(1, 6), st.just(0)), max_size=4).map(tuple)


@kernel_target
def test_any_mix(data):
    shape = data.draw(grid_shapes)
    inputs = [data.draw(arrays(shape, "f4")) for _ in range(data.draw(st.sampled_from([1, 2, 0])))]
    how = {name: data.draw(reals(-2, 2)) for name in ("share", "centre", "gain")}
    how["limits"] = data.draw(st.tuples(reals(-2, 0), reals(0, 2)))
    expected = np.full(shape, 7, "f4")
    attempt(_kernels.mix, expected, *inputs, **how)
    views = [view for each in inputs for view in (each, np.flip(each), each.T)]
    out = data.draw(st.sampled_from([*views, data.draw(arrays(shape, "f4"))]))
    try:
        _kernels.mix(out, *inputs, **how)
    except (TypeError, ValueError):
        return
    if out.shape == expected.shape and all(out.strides):  # or its elements share their memory
        assert_array_equal(out, expected)


@kernel_target
def test_any_statistics(data):
    values = data.draw(arrays(data.draw(grid_shapes), "f4"))
    with np.errstate(all="ignore"):
        exact = values.astype(float) if values.dtype == "f4" else None
        if (result := check(data, [values], _kernels.statistics, values)) is not None:
            assert_allclose(result[1:], [np.square(exact).mean(), exact.min(), exact.max()])


@kernel_target
def test_any_carry_or_follow(data):
    size = data.draw(st.tuples(*[mostly(st.integers(16, 50), sides)] * 2))
    dtype = data.draw(st.sampled_from(["f4", "u1", "u2"]))
    previous = data.draw(arrays(size, dtype))
    rolled = np.roll(previous, data.draw(st.integers(-2, 2)))
    current = data.draw(st.just(rolled) | arrays(size, dtype))
    xy = data.draw(arrays((data.draw(sides), 2), "f8", max(size)))
    with np.errstate(all="ignore"):
        points = attempt(lambda: xy[:, 0] + 1j * xy[:, 1])
    points = data.draw(mostly(st.just(points), st.just(xy) | junk))
    box = data.draw(mostly(st.just((0, 0, *size[::-1])), st.tuples(*[st.floats()] * 4)))
    anchors, patches = (data.draw(mostly(st.just(xy.size // 2), st.integers())) for _ in range(2))
    if carried := attempt(_kernels.carry, previous, current, box, points, anchors):
        assert abs(carried[1] - 1) <= 0.25
        assert 0 <= carried[2] < math.inf
    image, radius_px = attempt(_kernels.Image.grey, current), data.draw(mostly(sides, st.floats()))
    arguments = (previous, box, "area", points, anchors, patches, radius_px)
    if followed := attempt(_kernels.follow, image, *arguments):
        assert (followed[0].shape, followed[2].shape) == (previous.shape, (patches, 3))


@kernel_target
def test_any_series(data):
    shape = data.draw(st.lists(st.integers(0, 12), max_size=3).map(tuple))
    values, other = (data.draw(mostly(arrays(shape, "f8", 12), junk)) for _ in range(2))
    curves = data.draw(arrays((*shape[:1], 3), "f8"))
    counts = data.draw(st.tuples(*[mostly(st.integers(1, 5), st.integers())] * 2))
    for found, like, rows in [
        (attempt(_kernels.moving_mean, values, counts[0]), values, lambda: len(values)),
        (attempt(_kernels.summed_at, values, other), values, lambda: len(other)),
        (attempt(_kernels.fit_floor, values, curves), values, lambda: 3),
    ]:
        assert found is None or found.shape == (rows(), *np.shape(like)[1:])
    rises = attempt(_kernels.cell_rises, values, other, counts, data.draw(st.floats()))
    assert rises is None or not (rises[1] < 0).any()


@target(10, name=st.sampled_from(_kernels.instruction_sets()) | st.text() | st.binary() | junk)
def test_any_instruction_set(name):
    attempt(_kernels.select_instruction_set, name)
    assert _kernels.instruction_set() in _kernels.instruction_sets()


def test_out_may_not_overlap_what_is_being_read():
    values = np.ones((3, 8, 8), "f4")
    image, other, doubles = (
        Image.planar(values),
        Image.planar(values + 1),
        values.ravel().view("f8"),
    )
    masks, means = np.ones((1, 2, 2), "f4"), np.empty((1, 3))
    for call in (
        lambda: _kernels.crop(image, (0, 0, 4, 4), (8, 8), out=values),
        lambda: _kernels.frame_difference(image, other, out=values),
        lambda: _kernels.frame_difference(other, image, out=values),
        lambda: _kernels.masked_mean(other, masks, out=(means, means[0, :1])),
        lambda: _kernels.masked_mean(other, values[:1], out=(means, doubles[:1])),
        lambda: _kernels.patch_mean(image, [[4, 4]], 2, out=doubles[None, -3:]),
        lambda: _kernels.statistics(values, out=doubles[:4]),
        lambda: _kernels.mix(values[::-1], values),
        lambda: _kernels.mix(values[1:], values[1:], values[:2]),
    ):
        with pytest.raises(ValueError, match="overlap"):
            call()
    _kernels.mix(values[0], values[0], values[1], gain=2)
    _kernels.crop(Image.grey(values[0]), (0, 0, 8, 8), (8, 8), out=values[1:2])
    assert_allclose(values.mean(axis=(1, 2)), [2, 2, 1])


def test_a_nan_anywhere_makes_every_statistic_nan():
    assert np.isnan(_kernels.statistics(np.float32([-5, np.nan, 1, 2]))).all()


@pytest.mark.parametrize(("shape", "strides"), [((1, 9), (-(2**63), 1)), ((9, 1), (1, 2**63 - 1))])
def test_the_stride_of_a_single_row_or_column_is_ignored(shape, strides):
    image = Image.grey(as_strided(np.full(9, 51, "u1"), shape, strides))
    assert_allclose(_kernels.crop(image, (0, 0, 4, 4), (3, 3), angle_rad=1), 0.2, rtol=1e-5)


def test_patches_beyond_one_batch_keep_their_places():
    rng = np.random.default_rng(0)
    image, centres = Image.grey(rng.random((30, 30), "f4")), rng.uniform(0, 30, (600, 2))
    singly = [_kernels.patch_mean(image, centre[None], 3)[0] for centre in centres]
    assert_array_equal(_kernels.patch_mean(image, centres, 3), singly)

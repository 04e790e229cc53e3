"""Ways to run a kernel: in this process, on a GPU, or in an emulated build of its own."""

import ctypes
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.lib.array_utils import byte_bounds

from edgevitals import _kernels
from tests.kernels.pictures import LUMA, Picture


class Native:
    def estimate_motion(self, previous, current, points):
        """Read off where three more points are carried to. Pixel centres are at integers."""
        box, every = (-0.5, -0.5, *previous.shape[::-1]), np.append(points @ [1, 1j], [1, 1j, 0])
        if (found := _kernels.carry(previous, current, box, every, len(points))) is None:
            return None
        *columns, shift = found[0][-3:]
        terms = np.array([*(np.array(columns) - shift), shift])
        return np.array([terms.real, terms.imag]), found[2]

    def crop(self, picture, *args, **options):
        return _kernels.crop(picture.image(), *args, **options)

    def frame_difference(self, previous, current, **options):
        return _kernels.frame_difference(previous.image(), current.image(), **options)

    def masked_mean(self, picture, *args, **options):
        return _kernels.masked_mean(picture.image(), *args, **options)

    patch_mean = staticmethod(lambda picture, *args: _kernels.patch_mean(picture.image(), *args))
    statistics = staticmethod(_kernels.statistics)

    def mix(self, shape, arrays, **how):
        out = np.full(shape, 7, np.float32)
        _kernels.mix(out, *arrays, **how)
        return out


class OnGpu:
    """Through the bindings. Arrays keep their strides, as another library's might have them."""

    def __init__(self, device):
        self.device, self.kernels = device, device.kernels

    def _copy(self, array):
        (low, high), data = byte_bounds(array), array.__array_interface__["data"][0]
        lead = low % 4  # keeps any misalignment
        raw = np.frombuffer(bytes(lead) + ctypes.string_at(low, high - low), np.uint8)
        block = self.device.memory.put(raw, self.device.empty(raw.shape, np.uint8))
        fields = {key: array.__array_interface__[key] for key in ("shape", "strides", "typestr")}
        fields |= {"version": 3, "data": (block.address + lead + data - low, True)}
        return SimpleNamespace(__cuda_array_interface__=fields, block=block)

    def _image(self, picture):
        arrays = map(self._copy, picture.arrays)
        return getattr(self.kernels.Image, picture.kind)(*arrays, **picture.options)

    def _run(self, name, shape, dtype, *args, **options):
        out = self.device.empty(shape, dtype)
        getattr(self.kernels, name)(*args, out=out, **options)
        return self.device.fetch(out)

    def crop(self, picture, box, size, **options):
        shape, image = (options["channels"], *size[::-1]), self.device.upload(picture.image())
        return self._run("crop", shape, "f", image, box, size, **options)

    def frame_difference(self, *pictures, **options):
        shape = (options["channels"], *options["region"][:1:-1])
        return self._run("frame_difference", shape, "f", *map(self._image, pictures), **options)

    def masked_mean(self, picture, masks, origins, **options):
        shapes = (len(masks), options["channels"]), (len(masks),)
        out = tuple(self.device.empty(shape, "d") for shape in shapes)
        arrays = self._copy(masks), self._copy(origins)
        self.kernels.masked_mean(self._image(picture), *arrays, out=out, **options)
        return tuple(map(self.device.fetch, out))

    def patch_mean(self, picture, centres, radius):
        shape = (len(centres), 3)
        return self._run("patch_mean", shape, "d", self._image(picture), centres, radius)

    def mix(self, shape, arrays, **how):
        out = self.device.empty(shape)
        return self.device.fetch(self.device.mix(out, *map(self._copy, arrays), **how))

    def statistics(self, values):
        return self._run("statistics", (4,), "d", self._copy(values))


def require(*programs):
    for program in programs:
        if shutil.which(program) is None:
            pytest.skip(f"needs {program}: see CONTRIBUTING.md")


def cmake_build(source, folder, target, *definitions):
    cmake = shutil.which("cmake", path=sysconfig.get_path("scripts")) or "cmake"
    flags = [f"-D{definition}" for definition in definitions]
    for step in (["-S", source, "-B", folder, *flags], ["--build", folder, "-j2", "-t", target]):
        result = subprocess.run([cmake, *step], capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr


def _numbers(*values):
    return np.array(values, float).tobytes()


def _planes(planes):
    """The bytes from the planes' lowest address to their highest, and where each plane lies."""
    starts = [p.__array_interface__["data"][0] for p in planes]
    reach = [(n - 1) * stride for n, stride in zip(planes[0].shape, planes[0].strides, strict=True)]
    low = min(starts) + sum(min(r, 0) for r in reach)
    high = max(starts) + sum(max(r, 0) for r in reach) + planes[0].itemsize
    message = _numbers(high - low) + ctypes.string_at(low, high - low) + _numbers(len(planes))
    for start, p in zip(starts, planes, strict=True):
        message += _numbers(start - low, *p.strides, p.itemsize // 2, *p.shape[::-1])
    return message


def _picture(picture):
    options, groups = picture.options, picture.plane_groups
    matrix = list(LUMA).index(options.get("matrix", "bt601"))
    colour = _numbers(picture.is_yuv, options.get("bits", 0), matrix, options.get("full_range", 0))
    return _numbers(len(groups)) + b"".join(map(_planes, groups)) + colour


class Emulated:
    """The client of driver/driver.cpp."""

    def __init__(self, folder, emulator, *definitions, program="driver"):
        source = Path(__file__).parent / "driver"
        cmake_build(source, folder, program, "CMAKE_CXX_FLAGS=-O2", *definitions)
        self.process = subprocess.Popen(
            [*emulator, folder / program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # Leaks cannot be traced under qemu.
            env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1"},
        )
        self.instruction_set = self.process.stdout.readline().decode().strip()

    def _ask(self, message, dtype, count):
        self.process.stdin.write(message)
        self.process.stdin.flush()
        size = count * np.dtype(dtype).itemsize
        answer = self.process.stdout.read(size)
        assert len(answer) == size, "the driver crashed"
        return np.frombuffer(answer, dtype)

    def crop(self, picture, box, size, *, angle_rad, filter, channels):
        x, y, width, height = box
        kind = ["area", "bilinear", "bicubic"].index(filter)
        details = _numbers(x + width / 2, y + height / 2, width, height, angle_rad, kind, *size)
        message = _numbers(0, channels) + _picture(picture) + details
        return self._ask(message, "f", channels * size[0] * size[1]).reshape(-1, *size[::-1])

    def frame_difference(self, previous, current, *, region, clip, channels):
        message = _numbers(1, channels) + _picture(previous) + _picture(current)
        values = self._ask(message + _numbers(*region, clip), "f", channels * region[2] * region[3])
        return values.reshape(-1, region[3], region[2])

    def masked_mean(self, picture, masks, origins, *, threshold, inverse, channels):
        binary = threshold is not None or masks.dtype != np.float32
        details = _numbers(*origins.ravel(), binary, threshold or 0, inverse)
        message = _numbers(2, channels) + _picture(picture) + _planes(list(masks)) + details
        values = self._ask(message, "d", len(masks) * (channels + 1))
        return values[: -len(masks)].reshape(-1, channels), values[-len(masks) :]

    def estimate_motion(self, previous, current, points):
        pictures = b"".join(_picture(Picture("grey", [p])) for p in (previous, current))
        message = _numbers(3, len(points)) + pictures + _numbers(*points.ravel())
        values = self._ask(message, "d", 7)
        return values[:6].reshape(2, 3), values[6]

    def patch_mean(self, picture, centres, radius):
        message = _numbers(4, len(centres)) + _picture(picture) + _numbers(*centres.ravel(), radius)
        return self._ask(message, "d", 3 * len(centres)).reshape(-1, 3)

    def mix(self, shape, arrays, *, share, centre, gain, limits):
        message = _numbers(5, len(arrays)) + b"".join(_planes(list(a)) for a in arrays)
        message += _numbers(*shape[1:], share, centre, gain, *limits)
        return self._ask(message, "f", np.prod(shape)).reshape(shape)

    def statistics(self, values):
        return self._ask(_numbers(6, 0) + _planes(list(values)), "d", 4)

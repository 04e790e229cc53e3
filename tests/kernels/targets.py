"""Two ways to run a kernel: in this process, or in a build for another processor under qemu."""

import ctypes
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pytest

from edgevitals import _kernels
from tests.kernels.pictures import LUMA, Picture


class Native:
    estimate_motion = staticmethod(_kernels.estimate_motion)

    def crop(self, picture, *args, **options):
        return _kernels.crop(picture.image(), *args, **options)

    def frame_difference(self, previous, current, **options):
        return _kernels.frame_difference(previous.image(), current.image(), **options)

    def masked_mean(self, picture, *args, **options):
        return _kernels.masked_mean(picture.image(), *args, **options)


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

    def __init__(self, folder, emulator, *definitions):
        source = Path(__file__).parent / "driver"
        cmake_build(source, folder, "driver", "CMAKE_CXX_FLAGS=-O2", *definitions)
        self.process = subprocess.Popen(
            [*emulator, folder / "driver"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0"},  # it cannot trace under qemu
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
        message = _numbers(3, 1) + pictures + _numbers(len(points), *points.ravel())
        values = self._ask(message, "d", 7)
        return values[:6].reshape(2, 3), values[6]

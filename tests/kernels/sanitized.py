"""Running pytest on an extension built with ASan and UBSan."""

import subprocess
import sys

import pybind11

from tests.conftest import ROOT
from tests.kernels.targets import cmake_build

RUN_WITH_EXTENSION = """
import importlib.util, sys, pytest
spec = importlib.util.spec_from_file_location("edgevitals._kernels", sys.argv[1])
kernels = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(kernels)
import edgevitals
edgevitals._kernels = kernels
sys.exit(pytest.main(sys.argv[2:]))
"""


def gcc_library(name):
    return subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()


def with_sanitizers(folder, *options):
    """The command that stands for pytest, and what it needs in its environment."""
    cmake_build(
        ROOT,
        folder,
        "_kernels",
        "EDGEVITALS_SANITIZE=ON",
        "EDGEVITALS_CUDA=OFF",
        "CMAKE_CXX_COMPILER=g++",
        "CMAKE_CXX_FLAGS=-O1",
        f"Python_EXECUTABLE={sys.executable}",
        f"pybind11_DIR={pybind11.get_cmake_dir()}",
    )
    (extension,) = folder.glob("_kernels*.so")
    assert b"__asan_report" in extension.read_bytes()
    return [sys.executable, "-c", RUN_WITH_EXTENSION, extension], {
        # The C++ library must be there from the start for exceptions to be intercepted.
        "LD_PRELOAD": f"{gcc_library('libasan.so')} {gcc_library('libstdc++.so')}",
        "ASAN_OPTIONS": ":".join(["detect_leaks=0", *options]),  # the interpreter leaks by design
    }

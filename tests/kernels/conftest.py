import platform

import pytest

from edgevitals import _kernels
from tests.kernels.targets import Emulated, Native, require

# On x86, also an ARM processor and an x86 one from before AVX.
EMULATED = ["emulated_neon", "emulated_old_x86"] if platform.machine() == "x86_64" else []


@pytest.fixture(scope="session", params=[*_kernels.instruction_sets(), *EMULATED])
def target(request, tmp_path_factory):
    if request.param not in EMULATED:
        before = _kernels.instruction_set()
        _kernels.select_instruction_set(request.param)
        yield Native()
        _kernels.select_instruction_set(before)
        return

    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "emulated_neon":
        require("aarch64-linux-gnu-g++", "qemu-aarch64")
        expected, emulated = (
            "neon",
            Emulated(
                folder,
                ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"],
                "CMAKE_SYSTEM_NAME=Linux",
                "CMAKE_SYSTEM_PROCESSOR=aarch64",
                "CMAKE_CXX_COMPILER=aarch64-linux-gnu-g++",
                "EDGEVITALS_SANITIZE=ON",
            ),
        )
    else:
        require("qemu-x86_64")
        expected, emulated = "scalar", Emulated(folder, ["qemu-x86_64", "-cpu", "Nehalem"])
    with emulated.process:
        assert emulated.instruction_set == expected
        yield emulated

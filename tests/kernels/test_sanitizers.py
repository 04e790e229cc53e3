"""The other kernel tests again, on an extension built with ASan and UBSan."""

import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT
from tests.kernels.sanitized import with_sanitizers
from tests.kernels.targets import require


@pytest.mark.skipif(sys.platform != "linux", reason="preloads GCC's sanitizer runtime")
def test_kernels_are_clean_under_sanitizers(tmp_path):
    require("g++")
    command, more = with_sanitizers(tmp_path)
    tests = ["tests/kernels", "-q", "-s", "-k", "not emulated and not sanitizers"]
    result = subprocess.run(
        [*command, *tests], cwd=ROOT, env=os.environ | more, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr

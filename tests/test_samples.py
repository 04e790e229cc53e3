"""The samples and the README's code, run as a user would."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.commands import edgevitals
from tests.conftest import ROOT
from tests.kernels.targets import require

README = (ROOT / "README.md").read_text(encoding="utf-8")


@pytest.fixture
def folder(clip, tmp_path):
    """With each video that the README names."""
    for name in set(re.findall(r"\w+\.mp4", README)):
        (tmp_path / name).symlink_to(clip)
    return tmp_path


def last_rate_bpm(output):
    return float(output.splitlines()[-1].split()[1])


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "samples").glob("*.py")))
def test_a_sample_measures_a_clip(clip, name):
    output = subprocess.check_output([sys.executable, ROOT / "samples" / name, clip])
    assert last_rate_bpm(output) == pytest.approx(72, abs=1)


def test_the_readmes_python(folder):
    (code,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    output = subprocess.check_output([sys.executable, "-c", code], cwd=folder)
    assert last_rate_bpm(output) == pytest.approx(72, abs=1)


def test_the_readmes_commands(folder):
    commands = [
        shlex.split(line, comments=True) for line in re.findall("(?m)^edgevitals .*", README)
    ]
    assert commands
    for _, *words in commands:
        # Where it would open a camera, give it a recording that is over in a moment.
        needs_camera = words[0] == "run"
        result = edgevitals(*words, *["clip.mp4", "--fps", "300"] * needs_camera, cwd=folder)
        assert result.returncode == 0, result.stderr
        assert ("0:01" if needs_camera else " bpm") in result.stdout


def test_systemd_accepts_the_unit_and_its_command_measures(clip, tmp_path):
    require("systemd-analyze")
    unit = ROOT / "samples" / "edgevitals.service"
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (verdict.returncode, "edgevitals.service" in verdict.stderr) == (0, False)
    line = (
        re.search("(?m)^ExecStart=(.*)", unit.read_text())[1].replace("%%", "%").replace("$$", "$")
    )
    line = line.replace("/opt/edgevitals/bin/", f"{sys.executable} -m ")
    environment = {
        "EDGEVITALS_SOURCE": clip,
        "STATE_DIRECTORY": tmp_path,
        "CUDA_VISIBLE_DEVICES": "",
    }
    subprocess.run(shlex.split(line), env=environment, check=True, capture_output=True)
    (written,) = tmp_path.glob("*.csv")
    assert len(written.read_text().splitlines()) == 13

"""The LSL output, with a real inlet on loopback."""

import json
import math
import os
import secrets
import subprocess
import sys
import time
from contextlib import closing
from xml.etree import ElementTree

import pytest

from edgevitals import EdgeVitalsError, Reading, UsageError
from edgevitals.outputs import open_output
from tests.commands import COMMAND, edgevitals

CONFIG = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
AddressesOverride = {127.0.0.1}
TTLOverride = 0
[lab]
KnownPeers = {127.0.0.1}
SessionID = edgevitals-tests
[tuning]
MulticastMinRTT = 0.05
UnicastMinRTT = 0.05
"""
PATIENCE_S = 30


@pytest.fixture(scope="session", autouse=True)
def pylsl(tmp_path_factory):
    """liblsl reads its configuration once, so that is in place before the import."""
    (path := tmp_path_factory.mktemp("lsl") / "lsl_api.cfg").write_text(CONFIG)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LSLAPICFG", str(path))
        try:
            module = pytest.importorskip("pylsl")
        except RuntimeError:
            pytest.skip("needs liblsl")
        # liblsl falls back on multicast if it dislikes the file, and says so only in its log.
        check = subprocess.run(
            [sys.executable, "-c", "import pylsl; pylsl.protocol_version()"],
            capture_output=True,
            text=True,
        )
        assert str(path) in check.stderr
        assert "ERR" not in check.stderr
        yield module


@pytest.fixture
def name():
    return f"bench {secrets.token_hex(4)}"  # other test runs may share the machine


def connect(pylsl, name):
    [found] = pylsl.resolve_byprop("name", name, timeout=PATIENCE_S)
    assert found.session_id() == "edgevitals-tests"
    inlet = pylsl.StreamInlet(found)
    inlet.open_stream(PATIENCE_S)
    return inlet


def pull(inlet, count):
    pulled = []
    for _ in range(count):
        pulled.append(inlet.pull_sample(PATIENCE_S))
        assert pulled[-1][0], f"only {len(pulled) - 1} of {count} samples came"
    return [[None if math.isnan(v) else v for v in s] for s, _ in pulled], [t for _, t in pulled]


def test_samples_are_described_and_stamped(pylsl, name):
    full = Reading(
        time_s=1e6 + 0.25,
        face_id=3,
        box=(10, 20, 30, 40),
        status="ok",
        hints=("too_dark", "motion"),
        heart_rate_bpm=72.1,
        heart_rate_confidence=0.9,
        breathing_rate_bpm=14.2,
        breathing_rate_confidence=0.8,
        rmssd_ms=31.0,
        sdnn_ms=42.0,
    )
    with closing(open_output(f"lsl://{name}", False)) as output:
        inlet = connect(pylsl, name)
        info = ElementTree.fromstring(inlet.info(PATIENCE_S).as_xml())
        before_s = pylsl.local_clock()
        output.write(full)
        output.write(Reading(time_s=full.time_s, face_id=4, status="warming_up"))
        output.write(Reading(time_s=2e6, status="no_face"))
        after_s = pylsl.local_clock()
        samples, stamps_s = pull(inlet, 3)
    assert samples == [
        [1e6 + 0.25, 3, 72.1, 0.9, 14.2, 0.8, 31, 42, 0, 9, 10, 20, 30, 40],
        [1e6 + 0.25, 4, None, 0, None, 0, None, None, 1, 0, None, None, None, None],
        [2e6, None, None, 0, None, 0, None, None, 2, 0, None, None, None, None],
    ]
    assert before_s <= stamps_s[0] == stamps_s[1] < stamps_s[2] <= after_s

    channels = {each.findtext("label"): each for each in info.iterfind("desc/channels/channel")}
    assert {label.partition("box_")[0] or "box" for label in channels} == set(full.to_dict())
    assert list(channels)[:3] == ["time_s", "face_id", "heart_rate_bpm"]
    assert all(each.findtext("unit") for each in channels.values())
    assert " ".join(f"{each.tag}={each.text}" for each in info.iterfind(".//codes/*")) == (
        "ok=0 warming_up=1 no_face=2 low_signal=3 "
        "too_dark=1 overexposed=2 face_too_small=4 motion=8 flicker=16 low_frame_rate=32"
    )


def test_the_last_samples_arrive_and_the_inlet_finds_the_next_run(pylsl, name):
    with closing(open_output(f"lsl://{name}", False)) as output:
        inlet = connect(pylsl, name)
        for time_s in range(200):
            output.write(Reading(time_s=time_s, status="no_face"))
    output.close()
    assert [each[0] for each in pull(inlet, 200)[0]] == list(range(200))

    with closing(open_output(f"lsl://{name}", False)) as output:
        sample, deadline_s = None, time.monotonic() + PATIENCE_S
        while sample is None and time.monotonic() < deadline_s:
            output.write(Reading(time_s=-1, status="no_face"))
            sample, _ = inlet.pull_sample(0.05)
    assert sample[0] == -1


@pytest.mark.parametrize("rest", ["", " ", "it's", "a/b", "a?b=c", "me:hunter2@host", "a" * 101])
def test_a_bad_name_is_refused(rest):
    with pytest.raises(UsageError, match="lsl://vitals") as caught:
        open_output(f"lsl://{rest}", False)
    assert "hunter2" not in str(caught.value)


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    with pytest.raises(EdgeVitalsError, match=r"pip install 'edgevitals\[lsl\]'"):
        open_output("lsl://vitals", False)


def test_an_unusable_liblsl_gives_the_cure(clip, tmp_path):
    (library := tmp_path / "liblsl.so").write_text("not a library")
    environment = os.environ | {"PYLSL_LIB": str(library)}
    result = edgevitals("run", clip, "--output", "lsl://vitals", env=environment)
    assert result.returncode == 1
    assert "conda-forge liblsl" in result.stderr
    assert "Traceback" not in result.stderr


def test_the_command_streams_every_reading_and_keeps_standard_output_clean(pylsl, name, clip):
    # An inlet gets only what follows its connecting, so a full pipe holds the command back.
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with pytest.raises(BlockingIOError):  # noqa: PT012
        while True:
            os.write(writer, b"\n" * 4096)
    os.set_blocking(writer, True)
    command = [*COMMAND, "run", clip, "--json", "--method", "pos", "--output", f"lsl://{name}"]
    with subprocess.Popen(command, stdout=writer) as process, os.fdopen(reader) as stdout:
        os.close(writer)
        inlet = connect(pylsl, name)
        readings = [json.loads(line) for line in stdout.read().lstrip("\n").splitlines()]
    assert process.returncode == 0
    assert len(readings) == 12
    samples, _ = pull(inlet, 11)
    if samples[0][0] == readings[0]["time_s"]:  # it may have gone before the first line blocked
        samples = samples[1:] + pull(inlet, 1)[0]
    expected = [[r["time_s"], r["face_id"], r["heart_rate_bpm"]] for r in readings[1:]]
    assert [each[:3] for each in samples] == expected
    assert samples[-1][2] == pytest.approx(72, abs=3)

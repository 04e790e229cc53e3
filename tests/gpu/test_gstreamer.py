"""``csi://`` and ``gst:``, through the real gst-launch-1.0."""

import itertools
import json
import os
import shlex
import shutil
import sys
import threading
from pathlib import Path
from threading import Event

import numpy as np
import pytest

from edgevitals import Monitor, SourceError, UsageError
from edgevitals.sources import camera, find_source, gstreamer
from tests.kernels.targets import require
from tests.test_files import as_bgr, tag_rotation
from tests.test_streams import serving
from tests.videos import assert_measures, frames, write_video

MODE = "width=192&height=176"


@pytest.fixture(autouse=True)
def nothing_is_left_behind(tmp_path_factory, monkeypatch):
    require(gstreamer.LAUNCH, gstreamer.INSPECT)
    monkeypatch.setenv("GST_REGISTRY", str(tmp_path_factory.getbasetemp() / "registry.bin"))
    before = len(list(Path("/proc/self/fd").iterdir()))
    yield
    for thread in threading.enumerate():
        if thread.name.startswith("edgevitals"):
            thread.join(10)
            assert not thread.is_alive()
    assert len(list(Path("/proc/self/fd").iterdir())) <= before


@pytest.fixture
def jetson(tmp_path, monkeypatch, clip):
    """Gives the process and the arguments of the last pipeline."""
    for name in (gstreamer.LAUNCH, gstreamer.INSPECT):
        words = [sys.executable, Path(__file__).parent / "fakes/jetson_gstreamer.py"]
        command = shlex.join(map(str, [*words, shutil.which(name)]))
        (tmp_path / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), os.pathsep)
    monkeypatch.setenv("FAKE_SCENE", str(clip))
    monkeypatch.setenv("FAKE_ARGUMENTS", str(tmp_path / "arguments.json"))
    return lambda: json.loads((tmp_path / "arguments.json").read_text())


def pictures(source):
    return [(frame.time_s, as_bgr(frame.image)) for frame in find_source(source).frames(Event())]


def first_picture(source):
    opened = find_source(source).frames(Event())
    picture = as_bgr(next(opened).image)
    opened.close()
    return picture


def assert_has_ended(pid):
    for thread in threading.enumerate():
        if thread.name == "edgevitals-source":
            thread.join(10)
    assert not Path(f"/proc/{pid}").exists()


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a b ! $(c) 'é\".mp4", "libx264", {"crf": "12", "bf": "3", "colorspace": "bt709"}),
        ("clip.ts", "libx264", {"crf": "12"}),
        ("clip.avi", "libx264", {"crf": "12", "bf": "0"}),
        ("clip.mkv", "libx265", {"x265-params": "log-level=none"}),
        ("clip.webm", "libvpx-vp9", {"deadline": "realtime"}),
    ],
)
def test_gst_gives_the_frames_and_times_of_ffmpeg(tmp_path, caplog, name, codec, options):
    uneven = (each for i, each in enumerate(frames(duration_s=1.5)) if i < 20 or i % 3)
    path = write_video(tmp_path / name, uneven, codec, options=options)
    ours, expected = pictures(f"gst:{path}"), pictures(path)
    assert not caplog.messages
    for (time_s, picture), (true_s, true) in zip(ours, expected, strict=True):
        assert time_s - ours[0][0] == pytest.approx(true_s - expected[0][0], abs=0.0011)
        np.testing.assert_array_equal(picture, true)


def test_gst_measures_a_real_clip_as_ffmpeg_does(data):
    path = data / "reference" / "seated_a.mp4"
    ours, expected = (list(Monitor(each))[-1] for each in (f"gst:{path}", path))
    assert ours.heart_rate_bpm == pytest.approx(expected.heart_rate_bpm, abs=0.2)


def test_gst_takes_a_jetsons_converter_and_shows_no_address(jetson, tmp_path):
    body = write_video(tmp_path / "clip.mkv", frames()).read_bytes()
    with serving(body) as address:
        assert_measures(list(Monitor(f"gst:{address}?token=hunter2")), 72)
    assert "nvvidconv" in jetson()["words"]
    assert "hunter2" not in str(jetson())


def test_gst_follows_a_rotation_tag(tmp_path):
    path = write_video(tmp_path / "a.mp4", ((np.rot90(f), t) for f, t in frames(duration_s=0.5)))
    tag_rotation(path, 1)
    np.testing.assert_array_equal(first_picture(f"gst:{path}"), first_picture(path))
    assert first_picture(path).shape == (176, 192, 3)


def test_gst_measures_what_there_is_of_a_cut_file(tmp_path, caplog):
    path = write_video(tmp_path / "cut.mkv", frames(duration_s=18))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert_measures(list(Monitor(f"gst:{path}")), 72)
    assert caplog.messages == [f"{path} is damaged or cut short; the rest is measured."]


@pytest.mark.parametrize(
    ("codec", "layout", "width_px", "is_in_software"),
    [
        ("mjpeg", "yuvj420p", 192, True),
        ("libx264", "yuv444p", 192, True),
        ("libx264", "yuvj420p", 184, False),
        ("libx264", "yuv420p", 188, True),
        ("libx264", "yuv420p", 190, True),
    ],
)
def test_what_gst_cannot_carry_is_left_to_ffmpeg(
    tmp_path, caplog, codec, layout, width_px, is_in_software
):
    cut = ((frame[:174, :width_px], time_s) for frame, time_s in frames(duration_s=0.5))
    path = write_video(tmp_path / "clip.mkv", cut, codec, layout)
    np.testing.assert_allclose(first_picture(f"gst:{path}"), first_picture(path), atol=3)
    assert ("is decoded in software" in caplog.text) == is_in_software


def test_missing_plugins_and_tools_are_named(clip, tmp_path, monkeypatch):
    monkeypatch.setenv("GST_REGISTRY", str(tmp_path / "registry.bin"))
    monkeypatch.setenv("GST_PLUGIN_SYSTEM_PATH_1_0", str(tmp_path))
    with pytest.raises(SourceError, match=r'no element "fdsrc".*gstreamer1.0-plugins-good'):
        pictures(f"gst:{clip}")
    with pytest.raises(SourceError, match="csi://0 needs a Jetson"):
        pictures("csi://0")
    monkeypatch.setenv("PATH", str(tmp_path))
    for source in (f"gst:{clip}", "csi://0"):
        with pytest.raises(SourceError, match=r"apt install gstreamer1\.0-tools"):
            pictures(source)


@pytest.mark.parametrize("scheme", ["csi", "gst"])
def test_stop_ends_the_child(jetson, clip, scheme):
    monitor = Monitor(f"csi://0?{MODE}" if scheme == "csi" else f"gst:{clip}")
    monitor.run(lambda reading: monitor.stop())
    assert_has_ended(jetson()["pid"])


def test_a_csi_camera_is_measured_and_started_again_when_it_fails(jetson, caplog):
    with Monitor(f"csi://1?{MODE}&exposure_ms=12.5&gain=2") as monitor:
        iterator = iter(monitor)
        assert_measures(list(itertools.islice(iterator, 12)), 72)
        assert any(reading.face_id and reading.time_s > 15 for reading in iterator)
    assert "csi://1 gives no frames (its pipeline ended" in caplog.text
    assert {
        "sensor-id=1",
        'exposuretimerange="12500000 12500000"',
        'gainrange="2 2"',
        "awblock=true",
        "video/x-raw(memory:NVMM),width=192,height=176,framerate=30/1,format=NV12",
    } <= set(jetson()["words"])


def test_a_quarter_turn_swaps_the_sides(jetson):
    assert first_picture(f"csi://0?{MODE}&flip=1").shape == (192, 176, 3)
    assert "flip-method=1" in jetson()["words"]


def test_a_cameras_complaint_and_its_silence_are_reported(jetson, monkeypatch):
    with pytest.raises(SourceError, match=r"No cameras available\).*nvargus-daemon"):
        pictures("csi://7")
    monkeypatch.setenv("FAKE_FRAME_US", "1500000")
    monkeypatch.setattr(gstreamer, "SILENCE_S", 0.5)
    with pytest.raises(SourceError, match=r"no frame came for 0\.5 s"):
        pictures(f"csi://0?{MODE}")
    assert_has_ended(jetson()["pid"])


def test_a_cameras_number_finds_a_csi_camera(monkeypatch):
    names = {0: "USB Camera", 1: "vi-output, imx219 9-0010", 2: "vi-output, imx219 10-0010"}
    monkeypatch.setattr(camera, "list_cameras", lambda: names)
    found = [find_source(each).name for each in (0, 1, "2", "/dev/video2")]
    assert found == ["camera 0", "csi://0", "csi://1", "camera 2"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("csi://", "csi://NUMBER"),
        ("csi://0 ! filesink", "csi://NUMBER"),
        ("csi://0?size=4", "takes only width"),
        ("csi://0?width=1280 ! fakesink", "width must be a whole number"),
        ("csi://0?exposure_ms=nan", "exposure_ms must be"),
        ("csi://0?exposure_ms=40", "shorter than a frame"),
        ("csi://0?width=540", "a multiple of 8"),
        ("csi://0?height=540&flip=1", "a multiple of 8"),
        ("csi://0?gain=2", "needs exposure_ms"),
        ("gst:", "goes before a video file"),
        ("gst:0", "goes before a video file"),
        ("gst:videotestsrc ! fakesink", "goes before a video file"),
    ],
)
def test_a_bad_address_is_refused(source, message):
    with pytest.raises(UsageError, match=message):
        Monitor(source)

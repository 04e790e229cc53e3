"""Cameras, against a stand-in for OpenCV's capture; and streams, against a server on loopback."""

import http.server
import itertools
import socket
import threading
import time
import traceback
from contextlib import contextmanager, suppress

import cv2
import numpy as np
import pytest

from edgevitals import Monitor, SourceError
from edgevitals.sources import camera, find_source, live
from edgevitals.sources.addresses import without_secrets
from edgevitals.sources.exposure import ExposureLock
from tests.videos import assert_measures, frames, write_video

AUTOMATIC = {cv2.CAP_PROP_AUTO_EXPOSURE: 3, cv2.CAP_PROP_AUTO_WB: 1}
LOCKED = {cv2.CAP_PROP_AUTO_EXPOSURE: 1, cv2.CAP_PROP_AUTO_WB: 0}


class FakeCapture:
    """A V4L2 camera as OpenCV shows it. It keeps its own clock, so tests need not wait."""

    def __init__(self):
        self.controls = {**AUTOMATIC, cv2.CAP_PROP_EXPOSURE: 150}
        self.frames = frames(duration_s=1000)
        self.now_s = 0.0
        self.is_open = True
        self.released = threading.Event()
        self.wait = lambda: time.sleep(0.004)
        self.seen_modes = []

    @property
    def modes(self):
        return {mode: self.controls.get(mode) for mode in AUTOMATIC}

    def isOpened(self):
        return self.is_open

    def read(self):
        self.wait()
        self.seen_modes.append(self.modes)
        frame, time_s = next(self.frames, (None, self.now_s + 1))
        self.controls[cv2.CAP_PROP_POS_MSEC] = 1000 * time_s
        self.now_s = time_s + np.random.default_rng(round(time_s * 30)).uniform(0, 0.5)
        return frame is not None, frame

    def get(self, control):
        return self.controls.get(control, -1)

    def set(self, control, value):
        if control in self.controls:
            self.controls[control] = value
        return control in self.controls

    def release(self):
        self.released.set()


@pytest.fixture
def capture(monkeypatch, tmp_path):
    fake = FakeCapture()
    for number in (0, 1):
        (tmp_path / f"video{number}").mkdir()
        (tmp_path / f"video{number}" / "name").write_text("Desk Cam\n")
        (tmp_path / f"video{number}" / "index").write_text(f"{number}\n")
    clock = type("Clock", (), {"monotonic": lambda: fake.now_s, "sleep": lambda _: None})
    for name, value in {"DEVICES": tmp_path, "DESCRIPTIONS": tmp_path, "time": clock}.items():
        monkeypatch.setattr(camera, name, value)
    monkeypatch.setattr(camera, "IS_V4L2", True)
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: fake)
    return fake


def test_a_camera_is_measured_on_the_drivers_clock_locked_and_restored(capture, monkeypatch):
    monkeypatch.setattr(live, "MAX_DELAY_S", 1e9)  # it runs faster than real time
    monkeypatch.setattr(live, "MAX_QUEUED_FRAMES", 10**6)
    with Monitor(camera=0) as monitor:
        iterator = iter(monitor)
        readings = list(itertools.islice(iterator, 12))
        assert capture.modes == LOCKED
    assert_measures(readings, 72)
    assert capture.seen_modes[25] == AUTOMATIC
    assert capture.modes == AUTOMATIC
    assert capture.released.wait(10)


def test_an_error_in_the_callback_still_restores_the_camera(capture):
    def fail_once_locked(_):
        if capture.modes == LOCKED:
            raise KeyError

    with pytest.raises(KeyError):
        Monitor(camera=0).run(fail_once_locked)
    assert capture.modes == AUTOMATIC


def test_stop_does_not_wait_for_a_stuck_driver(capture):
    monitor, unstick = Monitor(camera=0), threading.Event()

    def stick_once_locked():
        if capture.modes == LOCKED:
            monitor.stop()
            unstick.wait()

    capture.wait = stick_once_locked
    monitor.run(lambda _: None)
    assert capture.modes == AUTOMATIC
    assert not capture.released.is_set()
    unstick.set()
    assert capture.released.wait(10)


def test_a_slow_consumer_gets_fresh_frames_and_a_count(capture):
    go_on, sent_all = threading.Event(), threading.Event()

    def hundred_frames():
        yield from frames(duration_s=100 / 30)
        sent_all.set()
        go_on.wait()

    capture.frames = hundred_frames()
    source = find_source(0)
    stream = source.frames(threading.Event())
    next(stream)
    assert sent_all.wait(30)
    assert 99 / 30 - next(stream).time_s <= live.MAX_DELAY_S + 1e-6
    assert 83 <= source.dropped_frames <= 84
    go_on.set()
    stream.close()


@pytest.mark.parametrize(
    ("number", "fault", "message"),
    [
        (4, None, r"no camera 4.*Cameras found: 0 \(Desk Cam\)\."),
        (1, "closed", "camera 1 is a device that gives no video"),
        (0, "closed", "camera 0.*busy"),
        (0, "silent", "camera 0.*busy"),
        (0, "forbidden", "No permission.*video"),
        (0, "unplugged", "camera 0 stopped sending frames"),
    ],
)
def test_camera_faults_are_told_apart(capture, monkeypatch, number, fault, message):
    capture.is_open = fault != "closed"
    capture.frames = frames(duration_s=1 if fault == "unplugged" else 0)
    monkeypatch.setattr(camera.os, "access", lambda *_: fault != "forbidden")
    with pytest.raises(SourceError, match=message):
        list(Monitor(camera=number))


def test_a_stall_is_an_error(capture, monkeypatch):
    monkeypatch.setattr(live, "STALL_S", 0.1)
    unstick = threading.Event()
    capture.wait = unstick.wait
    with pytest.raises(SourceError, match="camera 0 has sent no frame"):
        list(Monitor("/dev/video0"))
    unstick.set()
    assert capture.released.wait(10)


def feed(lock, start_s, end_s, level):
    for time_s in np.arange(start_s, end_s, 1 / 30):
        lock.update(time_s, np.full(3, level(time_s)))


def test_the_lock_waits_for_the_picture_to_settle_and_follows_a_real_change():
    fake = FakeCapture()
    lock = ExposureLock(fake)
    feed(lock, 0, 3, lambda t: 0.2 + 0.1 * t)
    assert fake.modes == AUTOMATIC
    feed(lock, 3, 7, lambda _: 0.5)
    assert fake.modes == LOCKED
    feed(lock, 7, 7.5, lambda _: 0.15)
    assert fake.modes == AUTOMATIC
    feed(lock, 7.5, 12, lambda _: 0.45)
    assert fake.modes == LOCKED


def test_a_lock_that_spoils_the_picture_is_undone():
    fake = FakeCapture()
    feed(
        ExposureLock(fake),
        0,
        9,
        lambda _: 0.2 if fake.get(cv2.CAP_PROP_AUTO_EXPOSURE) == 1 else 0.5,
    )
    assert fake.modes == {cv2.CAP_PROP_AUTO_EXPOSURE: 3, cv2.CAP_PROP_AUTO_WB: 0}


def test_controls_that_are_manual_or_absent_are_left_alone():
    fake = FakeCapture()
    fake.controls = {cv2.CAP_PROP_AUTO_EXPOSURE: 1}
    fake.set = lambda *_: pytest.fail("nothing should be set")
    lock = ExposureLock(fake)
    feed(lock, 0, 5, lambda _: 0.5)
    lock.restore()
    assert fake.controls == {cv2.CAP_PROP_AUTO_EXPOSURE: 1}


@contextmanager
def serving(body, has_length=True):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            if has_length:
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            with suppress(OSError):
                self.wfile.write(body)

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/video"
        server.shutdown()


def test_a_live_stream_that_ends_is_an_error(tmp_path):
    body = write_video(tmp_path / "live.ts", frames(duration_s=2)).read_bytes()
    with serving(body, has_length=False) as address, pytest.raises(SourceError, match="stopped"):
        list(Monitor(address))


@pytest.mark.parametrize(("name", "flags"), [("a.mp4", {"movflags": "faststart"}), ("a.ts", {})])
def test_a_file_on_a_server_loses_no_frame(tmp_path, name, flags):
    path = write_video(tmp_path / name, frames(), container_options=flags)
    with serving(path.read_bytes()) as address:
        monitor = Monitor(address)
        assert list(monitor) == list(Monitor(path))
    assert monitor.dropped_frames == 0


@pytest.mark.parametrize("scheme", ["http", "rtsp"])
def test_a_password_never_reaches_an_error(scheme, capfd):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{unheard.getsockname()[1]}/live"
        address = f"{scheme}://admin:hunter2@{place}?token=hunter2"
        with pytest.raises(SourceError, match=f"{place}.*could not be opened") as caught:
            list(Monitor(address))
    assert "hunter2" not in "".join(
        [*traceback.format_exception(caught.value), *capfd.readouterr()]
    )


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("rtsp://cam.example/live", "rtsp://cam.example/live"),
        ("rtsp://me:p@ss/w?rd@cam.example/live", "rtsp://***@cam.example/live"),
        ("http://cam.example/a?user=me&pwd=secret", "http://cam.example/a?***"),
        ("http://cam.example/a?pwd=sec@ret", "http://***"),
        ("rtsp://cam.example/user=me_password=secret_1", "rtsp://cam.example/user=me_password=***"),
    ],
)
def test_secrets_are_hidden(address, shown):
    assert without_secrets(address) == shown

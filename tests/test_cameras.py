"""Cameras, against a stand-in for OpenCV's capture."""

import itertools
import threading
import time

import cv2
import numpy as np
import pytest

from edgevitals import Monitor, SourceError
from edgevitals.sources import camera, find_source, live
from edgevitals.sources.exposure import ExposureLock
from tests.videos import assert_measures, frames, rates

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
    ],
)
def test_camera_faults_are_told_apart(capture, monkeypatch, number, fault, message):
    capture.is_open = fault != "closed"
    capture.frames = frames(duration_s=0)
    monkeypatch.setattr(camera.os, "access", lambda *_: fault != "forbidden")
    with pytest.raises(SourceError, match=message):
        list(Monitor(camera=number))


def test_a_camera_that_never_sends_is_an_error(capture, monkeypatch):
    monkeypatch.setattr(live, "FIRST_FRAME_S", 0.1)
    unstick = threading.Event()
    capture.wait = unstick.wait
    with pytest.raises(SourceError, match="camera 0 has sent no frame"):
        list(Monitor(camera=0))
    unstick.set()
    assert capture.released.wait(10)


def test_a_late_first_frame_is_waited_for(capture, caplog):
    read, waits_s = capture.read, [10, 10]

    def wake_slowly():
        if not waits_s:
            return read()
        capture.now_s += waits_s.pop()  # as OpenCV does, before it gives up on one frame
        return False, None

    capture.read = wake_slowly
    with Monitor(camera=0) as monitor:
        assert any(reading.face_id for reading in itertools.islice(monitor, 5))
    assert caplog.text.count("has sent no frame yet") == 1


def test_a_stall_leaves_no_rate_standing(capture, monkeypatch, caplog):
    monkeypatch.setattr(live, "MAX_DELAY_S", 1e9)
    monkeypatch.setattr(live, "MAX_QUEUED_FRAMES", 10**6)
    unstick = threading.Event()
    capture.wait = lambda: len(capture.seen_modes) == 250 and unstick.wait()
    readings = []
    with Monitor(camera=0) as monitor:
        for reading in itertools.islice(monitor, 40):
            readings.append(reading)
            if reading.status == "no_face":
                unstick.set()
            if reading.face_id == 2:
                break
    assert [r.time_s for r in readings] == list(range(1, len(readings) + 1))
    assert (readings[7].status, readings[-1].face_id) == ("ok", 2)
    assert not rates(readings[8:])
    assert "camera 0 has stalled" in caplog.text


@pytest.mark.parametrize("is_named", [False, True])
def test_a_camera_plugged_in_again_is_found_under_its_new_number(
    capture, monkeypatch, tmp_path, caplog, is_named
):
    monkeypatch.setattr(live, "RETRY_LIMITS_S", (0.01, 0.02))
    (link := tmp_path / "v4l/by-id/desk-cam").parent.mkdir(parents=True)
    link.symlink_to(tmp_path / "video0")
    opened = []

    def open_camera(number, _):
        opened.append(number)
        capture.frames = frames(duration_s=2 if number == 0 else 1000)
        return capture

    def plug_in_again():
        link.unlink()
        link.symlink_to(tmp_path / "video1")

    capture.release = plug_in_again
    monkeypatch.setattr(cv2, "VideoCapture", open_camera)
    with Monitor(link if is_named else 0) as monitor:
        assert any(r.face_id and r.time_s > 5 for r in itertools.islice(monitor, 30))
    assert opened == [0, 1]
    assert "Was it unplugged? Trying again" in caplog.text


def test_a_leap_of_the_cameras_clock_is_not_believed(capture):
    capture.frames = ((pixels, t + 300 * (t > 1)) for pixels, t in frames(duration_s=1000))
    with Monitor(camera=0) as monitor:
        assert any(reading.face_id for reading in itertools.islice(monitor, 5, 20))


def test_the_waits_between_tries_lengthen_and_stop_ends_them(capture, monkeypatch):
    monitor, waits_s = Monitor(camera=0), []

    class Impatient(threading.Event):
        def wait(self, timeout):
            waits_s.append(timeout)
            if len(waits_s) == 8:
                monitor.stop()

    monkeypatch.setattr(live, "Event", Impatient)
    capture.frames = frames(duration_s=1)
    monitor.run(lambda _: None)
    assert waits_s == [0.25, 0.5, 1, 2, 4, 8, 8, 8]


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

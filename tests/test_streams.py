"""Streams, against real servers on loopback that are stopped and started again."""

import gc
import http.server
import io
import itertools
import socket
import subprocess
import threading
import time
import traceback
import weakref
from contextlib import contextmanager, suppress
from fractions import Fraction

import av
import cv2
import pytest

from edgevitals import Monitor, SourceError
from edgevitals.sources import live, stream
from edgevitals.sources.addresses import without_secrets
from tests.kernels.targets import require
from tests.videos import frames, rates, write_video

SPEED = 2  # over real time, which the streams' own timestamps hide


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def publish(output, rate_bpm, is_over, count=9000):
    video = output.add_stream("libx264", 30, options={"crf": "10", "g": "15", "threads": "1"})
    video.options |= {"preset": "ultrafast", "tune": "zerolatency"}
    video.width, video.height = 192, 176
    for index, (pixels, _) in enumerate(frames(rate_bpm, duration_s=count / 30)):
        if is_over.wait(1 / 30 / SPEED):
            return
        frame = av.VideoFrame.from_ndarray(pixels, "bgr24")
        frame.pts, frame.time_base = index, Fraction(1, 30)
        output.mux(video.encode(frame))


@contextmanager
def http_server(port, send):
    is_over = threading.Event()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            with suppress(OSError, av.FFmpegError):
                send(self, is_over)

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/video"
        finally:
            is_over.set()
            server.shutdown()


def http_camera(port, rate_bpm, _=None):
    def send(handler, is_over):
        handler.send_response(200)
        handler.end_headers()
        with av.open(handler.wfile, "w", "matroska", container_options={"live": "1"}) as output:
            publish(output, rate_bpm, is_over)

    return http_server(port, send)


@contextmanager
def rtsp_camera(port, rate_bpm, folder):
    require("mediamtx")
    off = "".join(f"{each}: no\n" for each in ("rtmp", "hls", "webrtc", "srt"))
    (folder / "server.yml").write_text(
        f"{off}rtspAddress: 127.0.0.1:{port}\nrtspTransports: [tcp]\npaths:\n  video:\n"
    )
    address, is_over = f"rtsp://127.0.0.1:{port}/video", threading.Event()

    def feed():
        with (
            suppress(OSError, av.FFmpegError),
            av.open(address, "w", "rtsp", container_options={"rtsp_transport": "tcp"}) as output,
        ):
            publish(output, rate_bpm, is_over)

    command, feeder = ["mediamtx", "server.yml"], threading.Thread(target=feed, daemon=True)
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert any("listener opened" in line for line in server.stdout)
            feeder.start()
            assert any("is publishing" in line for line in server.stdout)
            yield address
        finally:
            server.kill()
            is_over.set()


def until(readings, is_enough):
    taken = []
    for reading in itertools.islice(readings, 60):
        taken.append(reading)
        if is_enough(reading):
            return taken
    raise AssertionError(taken)


@pytest.mark.parametrize("camera", [http_camera, rtsp_camera])
def test_a_restarted_stream_is_measured_again(camera, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(live, "RETRY_LIMITS_S", (0.1, 0.4))
    monkeypatch.setattr(live, "MAX_DELAY_S", 9)  # a busy machine must not cost it frames
    monkeypatch.setattr(live, "MAX_QUEUED_FRAMES", 300)
    port = free_port()
    with camera(port, 66, tmp_path) as address:
        monitor = Monitor(address.replace("//", "//admin:hunter2@"))
        readings = iter(monitor)
        before = until(readings, lambda r: r.face_id)
    with monitor:
        outage = until(readings, lambda r: r.status == "no_face")
        with camera(port, 96, tmp_path):
            after = until(readings, lambda r: r.status == "ok")
    everything = [*before, *outage, *after]
    assert [r.time_s for r in everything] == list(range(1, len(everything) + 1))
    assert after[-1].face_id != before[-1].face_id
    assert rates(after) == [pytest.approx(96, abs=3)]
    assert "Trying again" in caplog.text
    assert "sending frames now" in caplog.text
    assert "hunter2" not in caplog.text


def test_a_lost_connection_frees_its_decoder_without_the_garbage_collector(monkeypatch):
    monkeypatch.setattr(live, "RETRY_LIMITS_S", (0.01, 0.01))
    decoders, held = weakref.WeakSet(), []

    class Counted(stream.Decoder):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            held.append(len(decoders))
            decoders.add(self)

    def send(handler, _):
        handler.send_response(200)
        handler.end_headers()
        handler.wfile.write(video.getvalue()[:-40])

    with av.open(video := io.BytesIO(), "w", "matroska", container_options={"live": "1"}) as output:
        publish(output, 70, threading.Event(), count=20)
    monkeypatch.setattr(stream, "Decoder", Counted)
    gc.disable()
    try:
        with http_server(0, send) as address, Monitor(address) as monitor:
            until(monitor, lambda _: len(held) > 3)
    finally:
        gc.enable()
    assert not any(held)


def test_motion_jpeg_that_stalls_is_reopened(monkeypatch):
    monkeypatch.setattr(stream, "READ_TIMEOUT_S", 0.5)
    requests = []

    def send(handler, is_over):
        requests.append(handler.path)
        handler.send_response(200)
        handler.send_header("Content-Type", "multipart/x-mixed-replace; boundary=next")
        handler.end_headers()
        for pixels, _ in frames(duration_s=2):
            jpeg = cv2.imencode(".jpg", pixels)[1].tobytes()
            head = f"--next\r\nContent-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n"
            handler.wfile.write(head.encode() + jpeg + b"\r\n")
            time.sleep(0.03)
        is_over.wait()

    with http_server(0, send) as address, Monitor(address) as monitor:
        until(iter(monitor), lambda r: r.face_id and len(requests) > 1)


def test_a_server_that_never_answers_is_tried_again_and_then_an_error(monkeypatch, caplog):
    monkeypatch.setattr(stream, "OPEN_TIMEOUT_S", 0.2)
    monkeypatch.setattr(live, "FIRST_FRAME_S", 1.5)
    with (
        http_server(0, lambda _, is_over: is_over.wait()) as address,
        pytest.raises(SourceError, match=r"has sent no frame in 1\.5 s"),
    ):
        list(Monitor(address))
    assert caplog.text.count("Trying again") == 1


def serving(body):
    def send(handler, _):
        handler.send_response(200)
        handler.send_header("Content-Length", str(len(body)))
        handler.end_headers()
        handler.wfile.write(body)

    return http_server(0, send)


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

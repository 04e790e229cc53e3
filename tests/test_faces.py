"""Finding, following and losing faces."""

from collections import Counter

import cv2
import numpy as np
import pytest
from skimage import data as photographs

from edgevitals._kernels import Image
from edgevitals.backends.device import Picture
from edgevitals.backends.onnx_runtime import OnnxRuntime
from edgevitals.face.networks import FaceNetworks
from edgevitals.face.traces import Traces
from edgevitals.face.tracker import FaceTracker
from edgevitals.synthetic.drawn_face import Drawing, draw_face
from tests.videos import SMALL, assert_measures, frames, push, rates

ASTRONAUT = photographs.astronaut()[28:204, 130:322, ::-1]


def counting_tracker():
    runs = Counter()

    class Counting(OnnxRuntime):
        def load(self, graph):
            runner = super().load(graph)
            execute = runner.execute
            runner.execute = lambda: runs.update([graph.name]) or execute()
            return runner

    return FaceTracker(FaceNetworks(Counting()), 1), runs


def test_the_box_is_on_a_real_face():
    (reading,) = push((photographs.astronaut()[..., ::-1], i / 10) for i in range(11))
    assert reading.box == pytest.approx((178, 70, 93, 106), abs=10)


def test_networks_run_rarely_and_the_mesh_more_often_in_motion():
    meshes = []
    for sway_px in (0, 20):
        tracker, runs = counting_tracker()
        for pixels, time_s in frames(
            duration_s=5, shift_px=lambda t, a=sway_px: (a * np.sin(3 * t), 0)
        ):
            tracker.update(Picture(Image.bgr(pixels)), time_s)
        assert [track.face_id for track in tracker.tracks] == [1]
        assert runs["detector_near"] + runs["detector_far"] == 1
        meshes.append(runs["mesh"])
    assert meshes[0] <= 9
    assert 2 * meshes[0] < meshes[1] < 50


def test_patches_stay_on_the_same_skin_as_the_head_moves():
    tracker, _ = counting_tracker()
    traces = Traces(10)
    path = lambda t: (20 * np.sin(2 * t), 8 * np.sin(3 * t))  # noqa: E731
    for pixels, time_s in frames(duration_s=6, shift_px=path, pulse_depth=0, noise=1):
        for sample in tracker.update(Picture(Image.bgr(pixels)), time_s).values():
            traces.add(sample)
    window = traces.window()
    assert np.ptp(window.position_widths[:, 0]) == pytest.approx(40 / 84, rel=0.1)
    assert np.diff(np.log(window.mean_colour()[:, 1])).std() < 4e-4


def test_moving_patches_back_onto_the_mesh_makes_no_step(monkeypatch):
    monkeypatch.setattr("edgevitals.face.track.REANCHOR_WIDTHS", 0)
    tracker, _ = counting_tracker()
    still = Image.bgr(ASTRONAUT)
    samples = [s for i in range(90) for s in tracker.update(Picture(still), i / 30).values()]
    assert np.nanmax(abs(samples[-1].colours - samples[0].colours)) > 1e-3
    assert np.nanmax(abs(np.array([s.changes for s in samples]))) < 1e-5


def test_a_face_that_leaves_ends_its_readings_and_returns_as_a_new_one():
    wall = np.full_like(ASTRONAUT, 150)
    readings = push((wall if 8.5 < t < 11 else f, t) for f, t in frames(duration_s=19.1))
    assert readings[7].status == "ok"
    assert [(r.status, r.face_id, r.box) for r in readings[8:10]] == [("no_face", None, None)] * 2
    assert [(r.status, r.face_id) for r in readings[11:15]] == [("warming_up", 2)] * 4
    assert_measures(readings, 72, from_s=18)


def test_someone_else_in_the_same_place_starts_afresh():
    other = Drawing(ASTRONAUT.astype("f"), SMALL.skin)
    pairs = zip(frames(66, 17.1), frames(110, 17.1, portrait=other), strict=True)
    readings = push(first if first[1] < 8.5 else second for first, second in pairs)
    assert_measures(readings[:8], 66, from_s=7)
    assert {r.face_id for r in readings[8:]} == {2}
    assert not rates(readings[8:13])
    assert_measures(readings[8:], 110, from_s=16)


def test_two_faces_have_their_own_rates():
    pairs = zip(frames(64), frames(96, seed=1), strict=True)
    readings = push(((np.hstack([a, b]), t) for (a, t), (b, _) in pairs), max_faces=3)
    assert len(readings) == 24
    assert_measures([r for r in readings if r.box[0] < 192], 64)
    assert_measures([r for r in readings if r.box[0] >= 192], 96)
    assert len({(r.face_id, r.box[0] < 192) for r in readings}) == 2


@pytest.mark.parametrize("corner", [(590, 300), (1150, 20)])
def test_a_face_50_pixels_wide_in_720p(corner):
    canvas = np.full((720, 1280, 3), 160, np.uint8)

    def placed():
        for pixels, time_s in frames(duration_s=14.1, portrait=draw_face((120, 120), 50)):
            canvas[corner[1] :, corner[0] :][:120, :120] = pixels
            yield canvas, time_s

    assert_measures(push(placed()), 72, from_s=14)


@pytest.mark.parametrize("degrees", [-30, 30])
def test_a_rolled_face(degrees):
    matrix = cv2.getRotationMatrix2D((96, 88), degrees, 1)
    rolled = ((cv2.warpAffine(f, matrix, (192, 176), borderMode=1), t) for f, t in frames())
    assert_measures(push(rolled), 72)


def test_a_change_of_size_keeps_the_face_and_its_rate():
    resized = ((cv2.resize(f, None, fx=1.5, fy=1.5) if t > 7.5 else f, t) for f, t in frames())
    readings = push(resized)
    assert {r.face_id for r in readings} == {1}
    assert readings[-1].box[2] == pytest.approx(1.5 * readings[0].box[2], rel=0.1)
    assert_measures(readings, 72, from_s=7)


def test_someone_else_after_a_change_of_size_starts_afresh():
    other = cv2.resize(ASTRONAUT, None, fx=1.5, fy=1.5)
    readings = push((other if t > 1.5 else f, t) for f, t in frames(duration_s=2.1))
    assert [r.face_id for r in readings] == [1, 2]


def test_a_face_that_walks_out_of_the_frame_is_lost():
    readings = push(frames(duration_s=5.1, shift_px=lambda t: (40 * t, 0)))
    assert readings[0].face_id == 1
    assert readings[-1].status == "no_face"
    assert all(r.box[0] + r.box[2] <= 192 for r in readings if r.box)

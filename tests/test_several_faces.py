"""Faces that cross, hide and come back. The people are photographs, each given a pulse."""

import cv2
import numpy as np
import pytest

from edgevitals.synthetic.drawn_face import Drawing
from tests.videos import SMALL, assert_measures, frames, push, rates

SIDE, WIDTH = 176, 520
_Y, _X = np.mgrid[:SIDE, :SIDE] / SIDE - 0.5
HEAD = np.clip(20 * (1 - np.hypot(_X / 0.27, _Y / 0.38)), 0, 1).astype("f")
TWIN = Drawing(SMALL.pixels[:, 8:-8], SMALL.skin[:, 8:-8])


def person(data, number):
    pixels = cv2.imread(str(data / "faces" / f"{number:03d}_neutral.jpg"))
    return Drawing(cv2.resize(pixels, (SIDE, SIDE), interpolation=cv2.INTER_AREA).astype("f"), HEAD)


def room(duration_s, *people):
    """Each is a portrait, a rate and its left edge over time. The last is in front."""
    videos = [
        frames(rate_bpm, duration_s, portrait=portrait, seed=seed, fps=20)
        for seed, (portrait, rate_bpm, _) in enumerate(people)
    ]
    for stamped in zip(*videos, strict=True):
        canvas, time_s = np.full((SIDE, WIDTH, 3), 140, np.uint8), stamped[0][1]
        for (pixels, _), (*_, left_at) in zip(stamped, people, strict=True):
            matrix = np.array([[1, 0, left_at(time_s)], [0, 1, 0]], float)
            moved, cover = (cv2.warpAffine(x, matrix, (WIDTH, SIDE)) for x in (pixels, HEAD))
            canvas = cv2.blendLinear(moved, canvas, cover, 1 - cover)
        yield canvas, time_s


def walk(start_px, end_px, from_s, to_s):
    return lambda time_s: np.interp(time_s, (from_s, to_s), (start_px, end_px))


def by_id(readings):
    return {i: [r for r in readings if r.face_id == i] for i in {r.face_id for r in readings}}


@pytest.mark.parametrize(
    ("numbers", "behind", "ahead"),
    [
        ((1, 4), walk(20, 320, 2, 6), walk(320, 20, 2, 6)),
        ((8, 13), walk(170, 170, 2, 6), walk(0, 340, 1, 7)),
        (None, walk(20, 320, 1, 7), walk(320, 20, 1, 7)),
    ],
    ids=["both walk", "one passes", "twins"],
)
def test_faces_that_cross_keep_their_ids_and_their_own_pulses(data, numbers, behind, ahead):
    first, second = [person(data, each) for each in numbers] if numbers else (TWIN, TWIN)
    faces = by_id(push(room(18.1, (first, 64, behind), (second, 100, ahead)), max_faces=2))
    assert set(faces) == {1, 2}
    for readings in faces.values():
        is_behind = abs(readings[0].box[0] - behind(1)) < abs(readings[0].box[0] - ahead(1))
        left_at, rate_bpm = (behind, 64) if is_behind else (ahead, 100)
        for reading in readings:
            middle_px = reading.box[0] + reading.box[2] / 2
            assert middle_px == pytest.approx(left_at(reading.time_s) + SIDE / 2, abs=30)
        assert_measures(readings, rate_bpm, from_s=18)


def test_a_passer_by_does_not_carry_off_the_only_track(data):
    seated = (person(data, 8), 64, walk(170, 170, 0, 1))
    readings = push(room(8.1, seated, (person(data, 13), 100, walk(-170, 420, 0.5, 5))))
    assert {r.face_id for r in readings if r.box and abs(r.box[0] - 220) > 60} <= {2}
    assert readings[0].face_id == 1


@pytest.mark.parametrize(("hidden_s", "rated_from_s"), [(0.2, 9), (1.5, 17)])
def test_a_face_that_is_covered_for_a_moment_keeps_its_id(hidden_s, rated_from_s):
    def covered():
        for pixels, time_s in frames(duration_s=rated_from_s + 1.1):
            if 8.2 < time_s < 8.2 + hidden_s:
                pixels[20:160, 40:150] = (60, 70, 40)
            yield pixels, time_s

    readings = push(covered())
    assert {r.face_id for r in readings} - {None} == {1}
    assert_measures(readings, 72, from_s=rated_from_s)


def test_someone_else_who_comes_out_from_the_cover_starts_afresh(data):
    def swapped():
        videos = (frames(70, 10.1, portrait=person(data, each)) for each in (1, 2))
        for (before, time_s), (after, _) in zip(*videos, strict=True):
            yield before if time_s < 8.1 else 0 * after if time_s < 8.3 else after, time_s

    readings = push(swapped())
    assert readings[7].status == "ok"
    assert [r.face_id for r in readings[7:]] == [1, 2, 2]
    assert not rates(readings[8:])

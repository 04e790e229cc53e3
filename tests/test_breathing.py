"""Breathing under ``auto``, on synthetic video."""

import cv2
import numpy as np
import pytest

from edgevitals.face.body import Movement
from edgevitals.synthetic import Synthesizer
from edgevitals.vitals.breathing import Signs, estimate_breathing
from tests.test_rates import PHOTOGRAPH, lamp, shake, still
from tests.videos import frames, push

SEATED = {"plain": True, "skin_tone": 2, "fps": 10, "codec": "lossless", "face_px": 70}
SHOULDERS = {"width_px": 176, "height_px": 208}


def breaths(readings, from_s=0):
    return [r.breathing_rate_bpm for r in readings if r.time_s >= from_s]


def lifted(rate_bpm, px=0.4, until_s=np.inf):
    return lambda t: (0, px * np.sin(2 * np.pi * rate_bpm / 60 * min(t, until_s)))


@pytest.mark.parametrize("rate_bpm", [6, 12, 30])
def test_the_shoulders_give_the_rate_even_with_no_pulse(rate_bpm):
    scene = {"heart_rate_bpm": 0, "breathing_rate_bpm": rate_bpm, "motion_scale": 0.3}
    readings = push(Synthesizer().clip(1, duration_s=33, **scene, **SEATED, **SHOULDERS))
    assert breaths(readings, 30) == pytest.approx([rate_bpm] * 3, abs=1.5)
    assert breaths(readings)[:19] == [None] * 19
    assert {r.heart_rate_bpm for r in readings} == {None}


@pytest.mark.parametrize("rate_bpm", [6, 17, 30])
def test_the_head_alone_gives_the_rate(rate_bpm):
    stamped = frames(70, 33, fps=10, shift_px=lifted(rate_bpm))
    readings = push((frame[:140], time_s) for frame, time_s in stamped)
    assert breaths(readings, 30) == pytest.approx([rate_bpm] * 3, abs=0.7)
    assert readings[-1].breathing_rate_confidence > 0.9


def test_the_pulse_alone_gives_the_rate():
    def quickening(t):
        return 70 + 4 * np.sin(2 * np.pi * 13 / 60 * t)

    readings = push(frames(quickening, 38, fps=15, shift_px=still))
    assert breaths(readings, 35) == pytest.approx([13] * 3, abs=1)


@pytest.mark.parametrize("method", ["auto", "deepphys", "distraction"])
def test_a_breath_that_is_held_goes_silent_and_stays_so(method):
    scene = {"heart_rate_bpm": 70, "breathing_rate_bpm": 15, "pulse_depth": 0.006}
    clip = Synthesizer().clip(2, duration_s=75, **scene, **SEATED, **SHOULDERS)
    clip.truth.resp[clip.truth.time_s > 32] = np.interp(32, clip.truth.time_s, clip.truth.resp)
    readings = push(clip, method=method)
    assert breaths(readings)[29:32] == pytest.approx([15] * 3, abs=1.5)
    assert set(breaths(readings, 40)) == {None}
    assert readings[-1].status == "ok"


@pytest.mark.parametrize("number", [0, 1])
def test_a_person_who_fidgets_and_does_not_breathe_has_no_rate(number):
    scene = {"heart_rate_bpm": 70, "breathing_rate_bpm": 0, "duration_s": 36}
    readings = push(Synthesizer().clip(number, **scene, **SEATED, **SHOULDERS))
    assert readings[-1].status == "ok"
    assert set(breaths(readings)) == {None}


@pytest.mark.parametrize(
    "scene",
    [
        {"shift_px": still},
        {"shift_px": lifted(15)},
        {"shift_px": shake(0.3, 1.5)},
        {"shift_px": still, "light": lamp(0.25, 0.05)},
    ],
    ids=["still", "lifted", "shaken", "lamp"],
)
@pytest.mark.parametrize("method", ["auto", "distraction"])
def test_a_photograph_does_not_breathe(scene, method):
    readings = push(frames(duration_s=33, fps=10, **PHOTOGRAPH, **scene), method=method)
    assert readings[-1].face_id == 1
    assert set(breaths(readings)) == {None}


def test_a_photograph_brought_nearer_and_further_does_not_breathe():
    def zoomed(frame, time_s):
        scale = 1 + 0.01 * np.sin(2 * np.pi * time_s / 4)
        matrix = cv2.getRotationMatrix2D((96, 80), 0, scale)
        return cv2.warpAffine(frame, matrix, frame.shape[1::-1], borderMode=cv2.BORDER_REPLICATE)

    stamped = frames(duration_s=33, fps=10, shift_px=still, **PHOTOGRAPH)
    assert set(breaths(push((zoomed(*each), each[1]) for each in stamped))) == {None}


def estimate(head, sway=0, noise=1e-4):
    rng = np.random.default_rng(0)
    head, sway, *cells = noise * rng.standard_normal((8, 180)) + np.array(
        np.broadcast_arrays(head, sway, *[0] * 6)
    )
    movement = Movement(head, sway, np.transpose(cells), np.tile(head[:, None], 6))
    return estimate_breathing(Signs(0, movement, is_alive=True))


def wave(rate_bpm):
    return 0.003 * np.sin(2 * np.pi * rate_bpm / 60 * np.arange(180) / 6)


@pytest.mark.parametrize("rate_bpm", [5, 6, 7.3, 11, 19, 26.5, 33, 40])
@pytest.mark.parametrize(("harmonic", "noise"), [(0.45, 1e-4), (0, 1e-4), (0, 1e-7)])
def test_every_rate_is_resolved_and_never_doubled_or_halved(rate_bpm, harmonic, noise):
    found = estimate(wave(rate_bpm) + harmonic * wave(2 * rate_bpm), noise=noise)
    assert found.rate_bpm == pytest.approx(rate_bpm, abs=0.5)
    assert found.confidence > 0.7


@pytest.mark.parametrize(
    ("head", "sway"),
    [(wave(2.5), 0), (wave(46), 0), (20 * wave(15), 0), (wave(15), 3 * wave(15))],
    ids=["too slow", "too fast", "nodding", "swaying"],
)
def test_other_rhythms_of_the_head_are_not_breaths(head, sway):
    assert estimate(head, sway).confidence < 0.5


@pytest.mark.parametrize(("sway_widths", "is_breath"), [(0, True), (0.1, False)])
def test_shoulders_that_a_turning_head_drags_are_not_breathing(sway_widths, is_breath):
    head, *cells = 1e-4 * np.random.default_rng(0).standard_normal((7, 180))
    shoulders = np.transpose(cells + 2 * wave(9))
    movement = Movement(head, head + sway_widths / 0.003 * wave(9), shoulders, 0 * shoulders)
    assert (estimate_breathing(Signs(0, movement, is_alive=True)).confidence > 0.7) == is_breath

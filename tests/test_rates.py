"""Synthetic video with a known pulse, or none, through the whole pipeline."""

import cv2
import numpy as np
import pytest

from edgevitals import Monitor, UsageError, analyze
from edgevitals.methods import METHODS
from edgevitals.synthetic.drawn_face import Drawing, draw_face
from tests.test_faces import ASTRONAUT
from tests.videos import SMALL, assert_measures, frames, push, rates, write_video

PHOTOGRAPH = {"portrait": Drawing(ASTRONAUT.astype("f"), SMALL.skin), "pulse_depth": 0}


def still(_):
    return 0, 0


def lamp(hz, depth):
    return lambda t: 1 + depth * np.sin(2 * np.pi * hz * t)


def shake(hz, px):
    return lambda t: (px * np.sin(2 * np.pi * hz * t), 0.7 * px * np.cos(2 * np.pi * hz * t))


def grey(stamped):
    return ((cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY), time_s) for frame, time_s in stamped)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_measures_a_pulse(method):
    # The 2010 method takes the second component, so it needs a first: the drifting light.
    assert_measures(push(frames(84, light=lamp(0.13, 0.02)), method=method), 84)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "scene",
    [
        {"shift_px": still},
        {"shift_px": shake(1.3, 3)},
        {"shift_px": still, "light": lamp(1.5, 0.02)},
    ],
    ids=["still", "shaken", "flickering"],
)
def test_no_method_gives_a_rate_for_a_photograph(method, scene):
    readings = push(frames(duration_s=20, noise=4, **PHOTOGRAPH, **scene), method=method)
    assert {r.face_id for r in readings} == {1}
    assert not rates(readings)
    assert readings[-1].status == "low_signal"


@pytest.mark.parametrize(("crf", "key_interval"), [(18, 30), (23, 20), (28, 250)])
def test_a_codec_makes_no_pulse(tmp_path, crf, key_interval):
    photograph = frames(duration_s=25, noise=4, shift_px=still, **PHOTOGRAPH)
    options = {"crf": str(crf), "g": str(key_interval), "preset": "fast"}
    result = analyze(write_video(tmp_path / "photograph.mp4", photograph, options=options))
    assert (result.status, result.heart_rate_bpm) == ("low_signal", None)
    assert not rates(result.readings)


def test_a_lamp_on_the_face_alone_is_no_pulse():
    lit = SMALL.skin[..., None]
    spotlit = (
        (np.rint(f * (1 + 0.02 * np.sin(8 * t) * lit)).astype(np.uint8), t)
        for f, t in frames(duration_s=15, pulse_depth=0, shift_px=still)
    )
    readings = push(spotlit)
    assert not rates(readings)
    assert "flicker" in readings[-1].hints


@pytest.mark.parametrize(
    ("rate_bpm", "harmonic"), [(42, 0.8), (50, 0.6), (61, 0.3), (62, 0.3), (130, 0.3), (190, 0.1)]
)
def test_the_range_under_drifting_light(rate_bpm, harmonic):
    readings = push(frames(rate_bpm, 14.1, harmonic=harmonic, light=lamp(0.08, 0.05)))
    assert_measures(readings, rate_bpm, within_bpm=0.4)


@pytest.mark.parametrize(
    ("scene", "hint"),
    [
        ({"light": lamp(1.8, 0.02)}, "flicker"),
        ({"light": lamp(1.8, 0.005), "shift_px": shake(1.8, 4)}, "motion"),
    ],
)
def test_the_pulse_is_found_beside_another_rhythm(scene, hint):
    readings = push(frames(72, 14.1, **scene))
    assert_measures(readings, 72)
    assert hint in readings[-1].hints


def test_a_step_in_rate_is_followed_within_11_s():
    readings = push(frames(lambda t: 70 if t < 12 else 110, 25.1))
    assert_measures(readings[:12], 70)
    assert_measures(readings[22:], 110)
    assert all(min(abs(rate - 70), abs(rate - 110)) < 5 for rate in rates(readings))


def test_a_step_of_exposure_does_not_move_the_rate():
    assert_measures(push(frames(duration_s=16.1, light=lambda t: 1 if t < 9.3 else 0.7)), 72)


def test_a_frozen_picture_loses_its_rate_within_2_s():
    stamped = list(frames(duration_s=16.1))
    readings = push((stamped[min(i, 360)][0], t) for i, (_, t) in enumerate(stamped))
    assert readings[11].status == "ok"
    assert {r.status for r in readings[13:]} == {"low_signal"}


def test_a_pulse_that_fades_is_not_remembered():
    pairs = zip(frames(duration_s=35), frames(duration_s=35, pulse_depth=0), strict=True)
    readings = push(live if live[1] < 12 else dead for live, dead in pairs)
    assert readings[11].status == "ok"
    assert not rates(readings[22:])


def test_confidence_falls_with_the_pulse():
    strong, weak = (push(frames(pulse_depth=depth, noise=6))[-1] for depth in (0.003, 0.0001))
    assert strong.heart_rate_confidence > 0.95
    assert weak.heart_rate_confidence < 0.5


@pytest.mark.parametrize("skin_bgr", [(190, 210, 240), (80, 110, 160), (36, 48, 72)])
def test_skin_tones(skin_bgr):
    readings = push(frames(portrait=draw_face((192, 176), 84, skin_bgr)))
    assert_measures(readings, 72)
    assert readings[-1].hints == ()


@pytest.mark.parametrize("fps", [10, 20, 50, 120])
def test_frame_rates(fps):
    assert_measures(push(frames(fps=fps)), 72)


def test_lost_frames_and_a_falling_frame_rate():
    rng = np.random.default_rng(0)
    assert_measures(push(f for f in frames() if rng.random() > 0.3), 72)
    assert_measures(push(f for i, f in enumerate(frames()) if i < 180 or i % 2 == 0), 72)


@pytest.mark.parametrize("fps", [1, 5])
def test_too_few_frames_give_a_hint_and_no_rate(fps):
    readings = push(frames(170, fps=fps))
    assert not rates(readings)
    assert (readings[-1].status, readings[-1].hints) == ("low_signal", ("low_frame_rate",))


def test_no_window_spans_a_long_gap():
    readings = push(f for f in frames(duration_s=18.1) if not 8.2 < f[1] < 9.4)
    assert [r.time_s for r in readings] == list(range(1, 19))
    assert readings[7].status == "ok"
    assert not rates(readings[8:14])
    assert_measures(readings, 72, from_s=16)


@pytest.mark.parametrize("window_s", [4, 40])
def test_other_windows(window_s):
    readings = push(frames(72.5, window_s + 4.1, fps=15), window_s=window_s)
    assert_measures(readings, 72.5, from_s=min(window_s + 1, 10))


@pytest.mark.parametrize("method", [name for name, m in METHODS.items() if not m.needs_colour])
def test_grey(method):
    assert_measures(push(grey(frames()), method=method), 72)


@pytest.mark.parametrize("white", [65535, 1023])
def test_all_sixteen_bits_are_used(white):
    # With no noise to dither it, a pulse of a tenth of an 8-bit level exists only in the low bits.
    base = SMALL.pixels[..., 1] * white / 255
    deep = (
        (np.rint(base * (1 - 0.0007 * SMALL.skin * np.sin(i / 4))).astype(np.uint16), i / 30)
        for i in range(363)
    )
    assert_measures(push(deep), 30 / 4 / (2 * np.pi) * 60)


@pytest.mark.parametrize("method", ["chrom", "ica", "ica_2010", "pos"])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_colour_method_refuses_grey(method, channels):
    stamped = ((np.dstack([f] * channels), t) for f, t in grey(frames(duration_s=2)))
    with pytest.raises(UsageError, match=f"'{method}' needs colour.*auto"):
        push(stamped, method=method)


@pytest.mark.parametrize(
    ("scene", "hint"),
    [
        ({"light": lambda _: 0.1, "noise": 0.5}, "too_dark"),
        ({"light": lambda _: 1.7}, "overexposed"),
        ({"portrait": draw_face((96, 96), 36)}, "face_too_small"),
        ({"shift_px": shake(0.4, 20)}, "motion"),
    ],
)
def test_hints(scene, hint):
    reading = push(frames(duration_s=3.1, **scene))[-1]
    assert (reading.face_id, reading.hints) == (1, (hint,))


@pytest.mark.parametrize(("bgr", "hints"), [((0, 0, 0), ("too_dark",)), ((0, 135, 0), ())])
def test_a_blank_picture(bgr, hints):
    monitor, frame = Monitor(), np.full((120, 160, 3), bgr, np.uint8)
    readings = [r for i in range(61) for r in monitor.process(frame, i / 30)]
    assert [(r.status, r.hints) for r in readings] == [("no_face", hints)] * 2

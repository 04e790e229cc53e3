"""Synthetic clips show what their truth says, and can be made again."""

import dataclasses
import json

import av
import cv2
import numpy as np
import pytest
from scipy import signal
from skimage import data as photographs

from edgevitals import SourceError, UsageError, analyze
from edgevitals.synthetic import Scene, Synthesizer, splits
from edgevitals.synthetic.scene import draw_scene
from edgevitals.synthetic.suite import suite_clips
from tests.commands import edgevitals, objects
from tests.videos import push, rates

SMALL = {"width_px": 176, "height_px": 176, "face_px": 80}
QUIET = {"motion_scale": 0, "light_scale": 0, "noise_levels": 1, "codec": "lossless"}
# With so little room the face is always in the middle.
FOREHEAD, CHIN = np.s_[48:62, 73:103], np.s_[112:128, 76:100]
FACE = np.s_[48:128, 58:118]
WALL, EYE, MOUTH = np.s_[:20, :20], np.s_[74:82, 66:80], np.s_[108:120, 80:96]


def make(number=0, maker=None, **settings):
    usual = SMALL | {"duration_s": 10, "skin_tone": 2}
    return (maker or Synthesizer()).clip(number, plain=True, **usual | settings)


def pixels(clip):
    return np.array([frame for frame, _ in clip])


def green(video, region):
    return np.log(video[(slice(None), *region)].reshape(len(video), -1, 3)[..., 1].mean(axis=1))


def strength(trace, wave):
    """How much of a wave at 120 Hz is in a trace at 30, leaving slow change aside."""
    return np.polyfit(np.diff(wave[:-1:4]), np.diff(trace), 1)[0]


def sets(**settings):
    return [part for name, value in settings.items() for part in ("--set", f"{name}={value}")]


def test_a_seed_and_a_number_decide_the_clip():
    def video(seed, number):
        return pixels(Synthesizer(seed=seed).clip(number, **SMALL, duration_s=1, spectrum="colour"))

    assert np.array_equal(video(3, 5), video(3, 5))
    assert not np.array_equal(video(3, 5)[0], video(3, 6)[0])
    assert not np.array_equal(video(3, 5)[0], video(4, 5)[0])


def test_draws_cover_every_choice_and_range_and_a_setting_leaves_the_others_alone():
    scenes = [draw_scene(np.random.default_rng(i), {}, False, True) for i in range(600)]
    for field in dataclasses.fields(Scene):
        left_out = set(field.metadata.get("choices", ())) - {getattr(s, field.name) for s in scenes}
        assert left_out <= {"lossless", 16}
    for name, least, most in [("heart_rate_bpm", 42, 190), ("breathing_rate_bpm", 6, 38)]:
        values = sorted({getattr(scene, name) for scene in scenes})
        assert values[0] == 0 < values[1] < least < most < values[-1]
    assert min(scene.bitrate_kbps for scene in scenes if scene.bitrate_kbps) < 90
    for i, scene in enumerate(scenes[:50]):
        assert (
            draw_scene(
                np.random.default_rng(i),
                {"rmssd_ms": 150, "width_px": 4096, "height_px": 4096},
                False,
                True,
            ).rmssd_ms
            == 150
        )
        given = {"mask": "plain", "light": "passing"}
        assert draw_scene(np.random.default_rng(i), given, False, True) == dataclasses.replace(
            scene, **given
        )


@pytest.mark.parametrize(
    ("rate_bpm", "breaths_bpm", "rmssd_ms"), [(40, 5, 60), (72, 15, 20), (200, 40, 8)]
)
def test_the_truth_has_the_physiology_asked_for(rate_bpm, breaths_bpm, rmssd_ms):
    truth = make(
        duration_s=300,
        heart_rate_bpm=rate_bpm,
        breathing_rate_bpm=breaths_bpm,
        rmssd_ms=rmssd_ms,
        heart_rate_drift=0.01,
    ).truth
    intervals_s = np.diff(truth.beat_times_s)
    assert 60 / intervals_s.mean() == pytest.approx(rate_bpm, rel=0.005)
    assert 1000 * np.sqrt(np.mean(np.diff(intervals_s) ** 2)) == pytest.approx(rmssd_ms, rel=0.1)
    peaks_s = truth.time_s[signal.find_peaks(truth.ppg, prominence=1.2)[0]]
    assert abs(peaks_s[:, None] - truth.beat_times_s).min(axis=1).max() < 0.015
    assert len(peaks_s) == pytest.approx(len(truth.beat_times_s), abs=2)
    assert len(signal.find_peaks(truth.resp, prominence=1)[0]) == pytest.approx(
        5 * breaths_bpm, abs=2
    )


def test_a_pulse_can_be_perfectly_regular():
    truth = make(heart_rate_bpm=75, rmssd_ms=0, heart_rate_drift=0).truth
    assert np.diff(truth.beat_times_s) == pytest.approx(0.8)


def test_the_pulse_darkens_skin_alone_and_less_under_melanin():
    depths = []
    for tone in range(1, 7):
        clip = make(**QUIET, skin_tone=tone, pulse_depth=0.02, breathing_rate_bpm=0, duration_s=5)
        video = pixels(clip)
        depths.append(-strength(green(video, FACE), clip.truth.ppg))
        assert abs(strength(green(video, WALL), clip.truth.ppg)) < 0.001
    assert depths[0] == pytest.approx(0.02 / np.sqrt(2), rel=0.25)
    assert depths == sorted(depths, reverse=True)
    assert depths[5] < 0.4 * depths[0]
    assert -strength(green(video, CHIN), clip.truth.ppg) < 0.9 * depths[5]


@pytest.mark.parametrize("mask", ["plain", "patterned"])
def test_a_mask_hides_the_lower_faces_pulse(mask):
    clip = make(**QUIET, mask=mask, pulse_depth=0.04, breathing_rate_bpm=0)
    video = pixels(clip)
    upper, lower = (strength(green(video, part), clip.truth.ppg) for part in (FOREHEAD, CHIN))
    assert abs(lower) < 0.2 * abs(upper)


def test_the_shoulders_rise_with_the_breath():
    clip = make(**QUIET, heart_rate_bpm=0, breathing_rate_bpm=18, background="plain")
    video = pixels(clip).astype(float)
    shirt = abs(video[:, 140:, 20:50] - video[0, 140, 20]).mean(axis=(1, 2, 3))
    assert np.corrcoef(shirt, clip.truth.resp[:-1:4])[0, 1] > 0.95


def test_eyes_blink_a_mouth_talks_and_a_photograph_does_neither():
    def unrest(region, **settings):
        video = pixels(make(**QUIET | {"noise_levels": 0}, **settings)).astype(float)
        return abs(video[(slice(None), *region)] - video[0][region]).mean(axis=(1, 2, 3)).max()

    assert unrest(EYE) > 10
    assert unrest(MOUTH, motion="talking") > 3 * unrest(MOUTH)
    assert unrest(np.s_[:, :], motion="photograph") == 0


def test_turning_moves_the_face_and_shades_it():
    clip = make(**QUIET | {"motion_scale": 1}, motion="turning", heart_rate_bpm=0)
    readings = push(clip)
    assert {r.face_id for r in readings} == {1}
    assert np.ptp([r.box[0] for r in readings]) > 8
    assert not rates(readings)


@pytest.mark.parametrize("light", ["drifting", "flickering", "passing", "exposure_steps"])
def test_light_falls_on_the_wall_and_the_skin_alike(light):
    settings = {"motion": "photograph", "codec": "lossless", "rhythm_bpm": 90}
    video, steady = pixels(make(**settings, light=light)), pixels(make(**settings))
    wall, skin = (
        green(video, part) - green(steady, part) for part in (np.s_[:12, 73:103], FOREHEAD)
    )
    assert wall.std() > 0.005
    assert np.corrcoef(wall, skin)[0, 1] > 0.95
    if light == "flickering":
        assert 6 * abs(np.fft.rfft(wall - wall.mean())).argmax() == 90


@pytest.mark.parametrize("number", range(3))
def test_a_lamp_at_the_slow_edge_of_the_band_is_no_pulse(number):
    settings = {"light": "flickering", "rhythm_bpm": 41, "duration_s": 15, "quantiser": 23}
    assert not rates(push(make(number, motion="photograph", **settings)))


def test_shot_noise_grows_with_the_root_of_the_light_and_blur_softens():
    def video(**settings):
        return pixels(
            make(**QUIET | {"noise_levels": 4}, motion="photograph", duration_s=1, **settings)
        )

    for brightness in (0.3, 1):
        skin = video(brightness=brightness)[(slice(None), *FOREHEAD, 1)]
        assert skin.std(axis=0).mean() == pytest.approx(4 * np.sqrt(skin.mean() / 128), rel=0.15)
    sharp, soft = (abs(np.diff(video(blur_px=px).mean(axis=0), axis=0)).max() for px in (0, 3))
    assert soft < 0.4 * sharp


@pytest.mark.parametrize(
    ("settings", "codec"),
    [
        ({"lost_share": 0.3}, "h264"),
        ({"codec": "mjpeg", "fps": 29.97}, "mjpeg"),
        ({"codec": "lossless", "fps": 20}, "ffv1"),
        ({"spectrum": "grey"}, "h264"),
        ({"spectrum": "infrared", "bits": 16}, "ffv1"),
    ],
)
def test_a_written_clip_is_the_clip_and_can_be_measured(tmp_path, settings, codec):
    clip = make(**settings, heart_rate_bpm=90, pulse_depth=0.012, duration_s=12)
    path = clip.write(tmp_path / "new" / "a.b")
    stamped = list(clip)
    layout = {"uint16": "gray16le"}.get(
        stamped[0][0].dtype.name, "gray" if "spectrum" in settings else "bgr24"
    )
    with av.open(str(path)) as container:
        assert container.streams.video[0].codec.name == codec
        for frame, (array, time_s) in zip(container.decode(), stamped, strict=True):
            assert frame.time == pytest.approx(time_s, abs=1e-3)
            assert np.array_equal(frame.to_ndarray(format=layout), array)
    kept = 1 - settings.get("lost_share", 0)
    assert len(stamped) == pytest.approx(12 * clip.scene.fps * kept, rel=0.1)
    assert analyze(path).heart_rate_bpm == pytest.approx(90, abs=3)
    with pytest.raises(UsageError, match="already exists"):
        clip.write(tmp_path / "new" / "a.b")


def test_a_bit_rate_is_met(tmp_path):
    path = make(bitrate_kbps=80, duration_s=20).write(tmp_path / "starved")
    assert path.stat().st_size * 8 / 20e3 == pytest.approx(80, rel=0.25)


def test_recorded_waveforms_keep_their_shape_at_a_new_rate(tmp_path):
    time_s = np.arange(3600) / 60
    # A slow rise and a quick fall, which the model never has.
    rows = np.column_stack([time_s, signal.sawtooth(2 * np.pi * time_s, 0.8), np.sin(time_s)])
    np.savetxt(tmp_path / "odd.csv", rows, delimiter=",", header="time_s,ppg,resp", comments="")
    maker = Synthesizer(pulses=tmp_path)
    recorded, modelled = (
        make(0, maker, waveforms=kind, heart_rate_bpm=130).truth
        for kind in ("recorded", "modelled")
    )
    assert np.mean(np.diff(recorded.ppg) > 0) > 0.6 > 0.5 > np.mean(np.diff(modelled.ppg) > 0)
    assert len(recorded.beat_times_s) == pytest.approx(130 / 6, abs=1.5)


def test_a_folder_of_photographs_with_some_unusable(tmp_path, caplog):
    cv2.imwrite(str(tmp_path / "wall.png"), np.full((200, 200, 3), 120, np.uint8))
    (tmp_path / "junk.jpg").write_bytes(b"junk")
    with pytest.raises(SourceError, match="None of the photographs"):
        make(0, Synthesizer(tmp_path))
    assert len(caplog.messages) == 2
    cv2.imwrite(str(tmp_path / "astronaut_1.JPG"), photographs.astronaut()[..., ::-1])
    clip = make(0, Synthesizer(tmp_path), heart_rate_bpm=66, pulse_depth=0.005, codec="lossless")
    assert clip.person == "astronaut"
    assert rates(push(clip))[-1] == pytest.approx(66, abs=3)


def test_who_is_held_out_never_changes():
    names = {f"{n:03d}_{look}.jpg": n for n in range(1, 41) for look in ("neutral", "smiling")}
    train, test = (
        set(splits.select(names, splits.person_in, split, None).values()) for split in splits.SPLITS
    )
    assert sorted(test) == [5, 15, 30, 31, 35, 39]
    assert train == set(range(1, 41)) - test


@pytest.mark.parametrize("pattern", ["{}_{}.jpg", "{}-{}.png", "{} ({}).jpg", "{}/IMG_000{}.jpg"])
def test_nobody_is_in_both_splits(pattern):
    names = {
        pattern.format(3 * letter, n): letter for letter in "abcdefghijklmnop" for n in range(3)
    }
    train, test = (
        set(splits.select(names, splits.person_in, s, None).values()) for s in splits.SPLITS
    )
    assert train
    assert test
    assert not train & test


def test_slow_breathing_does_not_swing_a_fast_pulse_far():
    rates_bpm = 60 / np.diff(
        make(
            heart_rate_bpm=180, breathing_rate_bpm=6, duration_s=60, heart_rate_drift=0
        ).truth.beat_times_s
    )
    assert np.convolve(rates_bpm, np.full(6, 1 / 6), "valid").std() < 6


def test_the_suite_shares_no_face_or_recording_with_training(data, tmp_path):
    def used(split, clips):
        maker = Synthesizer(data / "faces", data / "pulse", split=split)
        made = [maker.clip(i, plain=True, **settings) for i, settings in enumerate(clips)]
        return {name for c in made for name in (c.person, c.origin["pulse"], c.origin["breathing"])}

    suite = used("test", [settings for _, _, settings in suite_clips()])
    assert len(suite) > 20
    assert suite & used("train", [{}] * 150) == {"modelled"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"heart_rate": 70}, "not a setting.*heart_rate_bpm"),
        ({"heart_rate_bpm": 20}, "40 to 200, or 0"),
        ({"heart_rate_bpm": float("nan")}, "40 to 200"),
        ({"skin_tone": 2.5}, "1, 2, 3"),
        ({"motion": "dancing"}, "turning"),
        ({"motion": "shaken", "heart_rate_bpm": 70}, "is a picture"),
        ({"width_px": 177, "codec": "h264"}, "even"),
        ({"face_px": 170}, "too large"),
        ({"codec": "mjpeg", "bitrate_kbps": 100}, "needs codec=h264"),
        ({"waveforms": "recorded"}, "folder of pulses"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(UsageError, match=message):
        make(**settings)


def test_the_command_is_repeatable_resumes_and_replaces_nothing_unasked(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    options = ["--count", "3", "--seed", "7", *sets(**SMALL, duration_s=2)]
    printed = objects(edgevitals("synth", first, *options, "--json").stdout)
    assert edgevitals("synth", second, *options, "--jobs", "2").returncode == 0
    contents = {path.name: path.read_bytes() for path in first.iterdir()}
    assert contents == {path.name: path.read_bytes() for path in second.iterdir()}
    assert len(contents) == 9
    meta = json.loads(contents["seed7_0002.meta.json"])
    assert meta["scene"].items() < printed[2].items()

    assert "Wrote 1 synthetic clip" in edgevitals("synth", first, *options, "--count", "4").stdout
    refused = edgevitals("synth", second, *options, "--set", "mask=patterned", "--set", "fps=20")
    assert (refused.returncode, "--overwrite" in refused.stderr) == (1, True)
    assert contents == {path.name: path.read_bytes() for path in second.iterdir()}
    assert (
        edgevitals("synth", second, *options, "--set", "codec=lossless", "--overwrite").returncode
        == 0
    )
    assert (
        sorted(path.suffix for path in second.iterdir())
        == [".csv"] * 3 + [".json"] * 3 + [".mkv"] * 3
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "fps"], "NAME=VALUE"),
        (["--set", "fps=fast"], "fps is 'fast'"),
        (["--count", "0"], "--count is 0"),
        (["--seed", "-1"], "--seed is -1"),
        (["--faces", "nowhere"], "nowhere does not exist"),
        (["--pulses", "."], "no file ending in .csv"),
        (["--suite", "--count", "2"], "--suite is fixed"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(tmp_path, arguments, message):
    result = edgevitals("synth", "out", *arguments, cwd=tmp_path)
    assert (result.returncode, result.stderr.count("\n"), list(tmp_path.iterdir())) == (1, 1, [])
    assert message in result.stderr

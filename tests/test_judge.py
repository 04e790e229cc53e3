"""The network behind auto's rate, on bare traces, and the recipe that trains it."""

import numpy as np
import pytest
import torch
from scipy import signal

from edgevitals.backends.onnx_runtime import OnnxRunner
from edgevitals.face.traces import Window
from edgevitals.heart_rate import HeartRate
from edgevitals.methods import auto
from edgevitals.training.judge import __main__ as recipe
from edgevitals.training.judge import learn, shards
from edgevitals.training.judge.network import Judge
from edgevitals.training.judge.scenes import make_take
from edgevitals.vitals.interference import find_interference
from edgevitals.vitals.judge.inputs import CANDIDATES_BPM, SHAPES, inputs_of
from edgevitals.vitals.judge.rate import chance_near, judge_graph, likeliest_bpm
from edgevitals.vitals.rate import MIN_CONFIDENCE


def noise(rng, duration_s, memory, patches=20, around=8):
    def coloured(*shape):
        white = rng.standard_t(5, (30 * duration_s, *shape))
        return 3e-4 * signal.lfilter([(1 - memory) ** 0.5], [1, -memory], white, axis=0)

    return Window(
        first_tick=0,
        frame_rate_hz=30,
        skin=coloured(patches, 3) + coloured(patches, 1),
        skin_places=np.arange(29 - patches, 29),
        skin_levels=np.tile([0.7, 0.5, 0.4], (patches, 1)),
        skin_weights=np.ones(patches),
        surroundings=coloured(around, 3) + coloured(around, 1),
        position_widths=coloured(2),
    )


def with_pulse(window, rate_bpm, depth):
    wave = np.sin(2 * np.pi * rate_bpm / 60 * np.arange(len(window.skin)) / 30)
    window.skin[:] -= depth * wave[:, None, None] * [0.43, 1, 0.69]
    return window


def estimates(whole, window_s=10):
    heart = HeartRate("auto", window_s, [], OnnxRunner(judge_graph().onnx))
    for second in range(6, int(whole.duration_s) + 1):
        window = whole.between(max(second - window_s, 0) * 30, second * 30)
        yield heart.estimate(window, auto.waveforms(window), find_interference(window), False)[0]


@pytest.mark.parametrize("memory", [0, 0.6, 0.9, 0.99])
def test_half_an_hour_of_noise_gives_no_rate(memory):
    found = estimates(noise(np.random.default_rng(0), 450, memory))
    assert max(each.confidence for each in found) < MIN_CONFIDENCE


def test_the_memory_neither_fades_nor_sticks_after_minutes():
    whole = noise(np.random.default_rng(0), 330, 0.6)
    with_pulse(whole.between(0, 9000), 66, 4e-4)
    with_pulse(whole.between(9000, 9900), 120, 4e-4)
    found = list(estimates(whole))
    for part, rate_bpm in ((found[5:295], 66), (found[306:], 120)):
        assert min(each.confidence for each in part) > MIN_CONFIDENCE
        np.testing.assert_allclose([each.rate_bpm for each in part], rate_bpm, atol=2)


def test_a_long_window_shows_the_rate_that_filled_most_of_it():
    whole = noise(np.random.default_rng(0), 80, 0.6)
    with_pulse(whole.between(0, 1500), 70, 1e-3)
    with_pulse(whole.between(1500, 2400), 85, 1e-3)
    rates_bpm = [each.rate_bpm for each in estimates(whole, 40)]
    np.testing.assert_allclose(rates_bpm[:60], 70, atol=1.5)
    np.testing.assert_allclose(rates_bpm[-6:], 85, atol=1.5)


@pytest.mark.parametrize("rate_bpm", [28, 36, 205, 215, 240])
def test_a_rhythm_outside_the_range_is_not_moved_into_it(rate_bpm):
    whole = with_pulse(noise(np.random.default_rng(0), 20, 0.6), rate_bpm, 2e-3)
    assert max(each.confidence for each in estimates(whole)) < MIN_CONFIDENCE


@pytest.mark.parametrize(("patches", "around"), [(3, 0), (29, 1)])
def test_little_in_view_is_enough(patches, around):
    whole = with_pulse(noise(np.random.default_rng(0), 12, 0.6, patches, around), 80, 2e-3)
    last = list(estimates(whole))[-1]
    assert last.confidence > MIN_CONFIDENCE
    assert last.rate_bpm == pytest.approx(80, abs=1)


def test_traces_that_never_change_give_no_rate():
    whole = noise(np.random.default_rng(0), 12, 0)
    whole.skin[:] = whole.surroundings[:] = whole.position_widths[:] = 0
    assert all(each.confidence < 0.1 for each in estimates(whole))


def test_the_likeliest_stretch_of_rates_beats_a_lone_taller_one():
    chances = 0.15 * np.isin(CANDIDATES_BPM, [68, 70, 72]) + 0.3 * (CANDIDATES_BPM == 120)
    chances[CANDIDATES_BPM == 70] += 0.05
    assert likeliest_bpm(chances) == pytest.approx(70)
    assert chance_near(chances, 70) == pytest.approx(0.5)
    assert chance_near(chances, 125) == pytest.approx(0.15)


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("judge")
    for number in (0, 5, 12):  # a photograph, a pulse, and one to hold out
        make_take(number, None, None, folder / f"{number}.npz")
    paths = [folder / f"{number}.npy" for number in range(8)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shards, "WINDOWS", 240)
        patch.setattr(shards, "USUAL", 2)
        for number, path in enumerate(paths):
            shards.make_shard(number, folder, None, path)
    return paths


def test_the_shipped_judge_agrees_with_the_labels_of_fresh_examples(examples):
    runner, rows = OnnxRunner(judge_graph().onnx), []
    for example in (row for path in examples for row in np.load(path)):
        memory = np.zeros(SHAPES["memory"], np.float32)
        for traces, facts, true_bpm in zip(*example[["traces", "facts", "rate_bpm"]], strict=True):
            found = runner.run({"traces": traces[None], "facts": facts[None], "memory": memory})
            memory, chances = found["next_memory"], found["chances"][0, :-1]
            if chance_near(chances, rate_bpm := likeliest_bpm(chances)) > MIN_CONFIDENCE:
                rows.append(abs(rate_bpm - true_bpm) <= 5)
    assert len(rows) > 100
    assert np.mean(rows) > 0.9


def test_training_learns_resumes_exactly_and_exports(examples, tmp_path, monkeypatch):
    monkeypatch.setattr(learn, "BATCH_WINDOWS", 40)
    monkeypatch.setattr(learn, "CHECKPOINT_STEPS", 8)
    plan = [shards.Stage(examples[2:3], 6, 5e-3)] * 2, examples[:1]
    whole = learn.fit(*plan, tmp_path / "whole", lambda _: None)

    def stop(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        learn.fit(*plan, tmp_path / "broken", stop)
    resumed = learn.fit(*plan, tmp_path / "broken", lambda _: None)
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict())

    batch = shards.read_batch(examples[2], 240, np.random.default_rng(0))
    with torch.no_grad():
        assert learn.loss_of(whole, batch)[0] < learn.loss_of(Judge(), batch)[0] - 0.3
        learn.export(whole, tmp_path / "judge.onnx")
        inputs = inputs_of(with_pulse(noise(np.random.default_rng(0), 7, 0.6), 80, 1e-3))
        inputs["memory"] = np.full(SHAPES["memory"], 0.3, np.float32)
        expected = whole(*map(torch.from_numpy, inputs.values()))
    found = OnnxRunner((tmp_path / "judge.onnx").read_bytes()).run(inputs)
    for name, tensor in zip(("chances", "next_memory"), expected, strict=True):
        np.testing.assert_allclose(found[name], tensor, atol=1e-4)


def test_the_recipe_names_a_folder_that_it_cannot_use(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["judge", str(tmp_path), "--faces", str(tmp_path / "nowhere")])
    with pytest.raises(SystemExit, match="nowhere"):
        recipe.main()

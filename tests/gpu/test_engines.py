"""Building engines, and keeping them."""

import pytest

from tests.commands import objects
from tests.gpu.conftest import VERSIONS
from tests.gpu.models import write_model


def build(fake, *arguments, **environment):
    result = fake.edgevitals("build-engine", *arguments, "--json", **environment)
    result.rows = {(r["network"], r["precision"]): r for r in objects(result.stdout)}
    result.statuses = [row["status"] for row in result.rows.values()]
    return result


def test_an_engine_is_built_once_for_each_model_tensorrt_and_gpu(fake, tmp_path):
    model = write_model(tmp_path / "[b]é $(x).onnx")
    assert build(fake, model).statuses == ["built"] * 6
    assert fake.calls["timings_reused"] == 5
    assert build(fake, model).statuses == ["cached"] * 6
    assert not fake.calls["build"]
    write_model(model, frames=4)
    assert build(fake, model).statuses == ["cached"] * 5 + ["built"]
    for change in ({"FAKE_GPU": "Another"}, {"FAKE_CORES": "16"}, {"FAKE_TENSORRT": "10.16.2"}):
        result = build(fake, "auto", **change)
        assert result.statuses == ["built"] * 5
        assert "none is stored for this model, TensorRT and GPU" in result.stderr
    assert build(fake, "auto", "--rebuild").statuses == ["built"] * 5


def test_damaged_and_stale_engines_are_rebuilt_with_a_message(fake):
    build(fake, "auto")
    far, near, _, _, mesh = sorted(fake.cache.glob("*.engine"))
    whole = near.read_bytes()
    far.write_bytes(whole)
    near.write_bytes(whole[:5000] + bytes([whole[5000] ^ 1]) + whole[5001:])
    mesh.write_bytes(mesh.read_bytes()[:-1000])
    next(fake.cache.glob("*.timings")).write_bytes(b"")
    result = build(fake, "auto")
    assert (result.returncode, result.stderr.count("the stored one is damaged")) == (0, 3)

    result = build(fake, "auto", FAKE_STALE="1", FAKE_FAULT="stored_timings")
    assert result.statuses == ["built"] + ["cached"] * 4
    assert "TensorRT rejects the stored one" in result.stderr


def test_want_of_memory_is_not_taken_for_a_stale_engine(fake):
    build(fake, "auto")
    assert build(fake, "auto", FAKE_FAULT="plan_memory").statuses == ["failed"] * 5
    assert not fake.calls["build"]


def test_processes_that_start_together_build_each_engine_once(fake):
    started = [fake.start("-m", "edgevitals", "build-engine", "auto") for _ in range(3)]
    counts = [(fake.finish(each).returncode, fake.calls["build"]) for each in started]
    assert [sum(each) for each in zip(*counts, strict=True)] == [0, 5]
    assert sorted(p.suffix for p in fake.cache.iterdir()) == ["", *[".engine"] * 5, ".timings"]


def test_a_cache_that_cannot_be_written_does_not_stop_measuring(fake):
    (fake.folder / "cache").write_text("a file")
    program = "import edgevitals, numpy; edgevitals.Monitor().process(numpy.zeros((9, 9), 'B'), 0)"
    result = fake.python("-c", program)
    assert (result.returncode, result.stderr.count("Set XDG_CACHE_HOME")) == (0, 1)
    assert "CPU" not in result.stderr
    assert build(fake, "auto").statuses == ["failed"] * 5


@pytest.mark.parametrize("version", VERSIONS)
def test_fp16_is_refused_where_it_loses_a_faint_pulse(fake_machine, version, tmp_path):
    fake = fake_machine(version)
    # A level of 0.5 in FP16 moves in steps as large as the pulse.
    coarse = write_model(tmp_path / "coarse.onnx", input="frame")
    result = build(fake, "distraction", coarse, "--precision", "fp16")
    assert result.returncode == 1
    assert result.statuses == ["built"] * 9 + ["refused", "built"]
    assert fake.calls["built_fp16"] == 5
    assert "FP16 engine of coarse is refused: its error is" in result.stderr


@pytest.mark.parametrize("fault", ["fp16_finite", "fp16_nonzero"])
def test_a_refusal_is_remembered_and_the_network_runs_in_fp32(fake, clip, tmp_path, fault):
    program = (
        "from edgevitals import Monitor; import sys;"
        "next(iter(Monitor(sys.argv[1], method=sys.argv[2], backend='tensorrt_fp16')))"
    )
    model = write_model(tmp_path / "model.onnx")
    for builds in (5, 0):
        result = fake.python("-c", program, clip, model, FAKE_FAULT=fault)
        assert (result.returncode, fake.calls["build"]) == (0, builds)
        assert "into nothing, or into NaN. That network runs in FP32." in result.stderr


def test_every_error_of_the_parser_is_shown(fake, tmp_path):
    model = write_model(tmp_path / "odd.onnx", first_operators=["LpNormalization"] * 2)
    result = build(fake, model)
    assert (result.returncode, result.statuses[-1]) == (1, "failed")
    assert "cannot read odd" in result.stderr
    assert "In node 0: UNSUPPORTED_NODE: no LpNormalization\n  In node 1:" in result.stderr

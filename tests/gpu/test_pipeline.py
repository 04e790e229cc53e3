"""Measuring on a GPU: a fake one of each TensorRT, and a real one where there is one."""

import textwrap

import pytest

from edgevitals import Monitor
from tests.commands import objects
from tests.conftest import ROOT
from tests.gpu.models import write_model
from tests.videos import frames, write_video


def assert_same_readings(result, source, within=1, **options):
    """Rounding apart."""
    assert result.returncode == 0, result.stderr
    ours, expected = objects(result.stdout), Monitor(source, backend="onnxruntime", **options)
    tolerances = {"box": 1, "heart_rate_bpm": 0.1, "heart_rate_confidence": 0.005}
    for reading, other in zip(ours, (each.to_dict() for each in expected), strict=True):
        for name, tolerance in tolerances.items():
            assert reading.pop(name) == pytest.approx(
                other.pop(name), abs=1.01 * within * tolerance
            )
        assert reading == other | {"hints": list(other["hints"])}
    assert ours[-1]["status"] == "ok"


def test_a_real_clip_gives_the_readings_of_the_cpu(each_machine, data):
    clip = data / "reference" / "seated_a.mp4"
    options = "--method", "distraction", "--backend", "tensorrt", "--json"
    result = each_machine.edgevitals("run", clip, *options)
    assert "CPU" not in result.stderr
    assert_same_readings(result, clip, method="distraction")


@pytest.mark.parametrize("method", ["manet", "dual_gan", "cnn3d"])
def test_so_do_the_other_networks(machine, tmp_path, method):
    clip = write_video(tmp_path / "short.mp4", frames(duration_s=8.1))
    result = machine.edgevitals("run", clip, "--method", method, "--backend", "tensorrt", "--json")
    assert_same_readings(result, clip, method=method)


@pytest.mark.parametrize("options", [{"input": "frame", "frames": 16}, {"has_free_axis": True}])
def test_so_do_models_of_clips_and_with_free_axes(machine, tmp_path, options):
    # Faster than the model's clock, so that frames are averaged.
    clip = write_video(tmp_path / "fast.mp4", frames(duration_s=7.1, fps=50), fps=50)
    model = write_model(tmp_path / "model.onnx", **options)
    result = machine.edgevitals("run", clip, "--method", model, "--backend", "tensorrt", "--json")
    assert_same_readings(result, clip, method=model)


def test_fp16_reads_the_same_pulse(machine, clip):
    options = "--method", "deepphys", "--backend", "tensorrt_fp16", "--json"
    result = machine.edgevitals("run", clip, *options)
    assert "refused" not in result.stderr
    assert_same_readings(result, clip, within=3, method="deepphys")


def test_the_kernels_have_their_properties_through_the_bindings(machine):
    tests = "tests/kernels/test_properties.py", "-q", "-k", "gpu", "-p", "no:cacheprovider"
    result = machine.python("-m", "pytest", *tests, EDGEVITALS_KERNELS_ON_GPU="1")
    assert result.returncode == 0, result.stdout


def test_the_self_test_passes(machine):
    result = machine.edgevitals("doctor", "--self-test", "--json")
    checks = {check["check"]: check for check in objects(result.stdout)}
    assert result.returncode == 0, [check for check in checks.values() if not check["ok"]]
    for name in ("inverse masked mean", "mesh fp32", "distraction fp16", "readings of distraction"):
        assert "GPU" in checks[name]["detail"]


@pytest.mark.parametrize(
    ("fault", "check"), [("frame_difference", "frame difference"), ("accuracy", "mesh fp32")]
)
def test_the_self_test_can_fail(fake, fault, check):
    program = f"""
        from edgevitals.cli.self_test import self_tests
        tests = self_tests()
        try:
            next(run for name, run in tests if name == {check!r})()
        except Exception as error:
            print(error)
        tests.close()
    """
    assert "differs from" in fake.python("-c", textwrap.dedent(program), FAKE_FAULT=fault).stdout


PRELUDE = """
import collections, contextlib, gc, threading
import machine
from edgevitals import Monitor
from tests.videos import frames
video = list(frames(duration_s=2.1))
def feed(monitor, part=video):
    return [r for frame in part for r in monitor.process(*frame)]
def assert_released():
    assert not +machine.alive and not machine.stack(), machine.alive
"""


def run_program(fake, program, *arguments, **environment):
    result = fake.python("-c", PRELUDE + textwrap.dedent(program), *arguments, **environment)
    assert result.returncode == 0, result.stderr
    return result


def test_a_pose_is_the_cpus_and_is_asked_for_with_no_context_current(fake):
    run_program(
        fake,
        """
        poses = []
        def ask(sight):
            assert not machine.stack() and not sight.is_blocked()
            poses.append(list(vars(sight.pose(1)).values()))
        for backend in ("tensorrt", "onnxruntime"):
            feed(Monitor(backend=backend, on_frame=ask), video[:1])
        assert all(abs(a - b) <= 0.11 for a, b in zip(*poses)), poses
        """,
    )


def test_a_frame_goes_up_once_little_comes_back_and_nothing_is_allocated(fake):
    run_program(
        fake,
        """
        video = list(frames(duration_s=5))
        monitor = Monitor(method="distraction")
        feed(monitor, video[:90])
        before = machine.calls.copy()
        feed(monitor, video[90:])
        used = machine.calls - before
        assert used["upload"] == used[f"upload_{video[0][0].nbytes}"] == 60, used
        assert used["execute"] >= 60 and not used["mem_alloc"] + used["pagelocked_empty"], used
        # The flow's 128x128 crop, and less than 4 kB besides.
        assert used["download_bytes"] - 4 * 128**2 * used["download_65536"] < 60 * 4000, used
        assert used["download_65536"] < 66
        assert used[f"download_{4 * 34 * 34}"] <= 2 * 2, "each mask, once for each reading"
        """,
    )


def test_however_a_monitor_ends_it_frees_the_gpu(fake, clip):
    run_program(
        fake,
        """
        import sys
        monitor = Monitor(sys.argv[1], backend="tensorrt")
        monitor.run(lambda reading: (machine.require(+machine.alive, "idle"), monitor.stop()))
        assert_released()

        with contextlib.suppress(ZeroDivisionError):
            Monitor(sys.argv[1]).run(lambda reading: 1 / 0)
        assert_released()

        with Monitor(sys.argv[1]) as monitor:
            readings = iter(monitor)
            next(readings)
            assert +machine.alive and not machine.stack()
        assert_released()

        monitor = Monitor()
        feed(monitor, video[:3])
        stopper = threading.Thread(target=monitor.stop)
        stopper.start(), stopper.join()
        assert_released()
        assert feed(monitor) == []
        assert_released()

        feed(Monitor(), video[:3])  # forgotten
        gc.collect()
        assert_released()

        left_open = Monitor()
        feed(left_open, video[:3])
        """,
        clip,
    )


def test_two_monitors_share_the_gpu_and_may_change_threads(fake):
    run_program(
        fake,
        """
        from concurrent.futures import ThreadPoolExecutor
        with Monitor() as one, Monitor() as other, ThreadPoolExecutor(2) as pool:
            early = list(pool.map(feed, [one, other], [video[:40]] * 2))
            late = feed(one, video[40:]), pool.submit(feed, other, video[40:]).result()
        assert early[0] == early[1] and late[0] == late[1] and late[0][0].face_id == 1
        assert machine.calls["build"] == 4
        assert_released()
        """,
    )


@pytest.mark.parametrize("ending", ["monitor.stop()", "os.kill(os.getpid(), signal.SIGINT)"])
def test_a_build_can_be_interrupted(fake, clip, ending):
    program = f"""
        import os, signal, sys, time
        monitor = Monitor(sys.argv[1])
        def end():
            while not machine.calls["quick_build"]:
                time.sleep(0.01)
            {ending}
        threading.Thread(target=end).start()
        monitor.run(print)
        assert_released()
    """
    assert run_program(fake, program, clip, FAKE_FAULT="quick_build").stdout == ""
    assert fake.calls["cancelled"] == 1
    assert not list(fake.cache.glob("*.engine"))


def test_the_script_is_the_command(fake):
    result = fake.python(ROOT / "export" / "build_engine.py", "auto")
    assert (result.returncode, result.stdout.count("built ")) == (0, 5)

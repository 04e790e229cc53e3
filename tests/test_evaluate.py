"""``edgevitals evaluate`` and the reports, run as a user would."""

import functools
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from html.parser import HTMLParser

import cv2
import numpy as np
import pytest

from edgevitals import Monitor
from edgevitals.errors import SourceError
from edgevitals.synthetic import Synthesizer
from edgevitals.workers import run_locally
from tests.commands import COMMAND, edgevitals, objects

ODD = "<img src=x onerror=alert(1)> $a_$ [bold]"
SCENES = {
    "a": {"skin_tone": 1, "heart_rate_bpm": 64},
    ODD: {"skin_tone": 2, "heart_rate_bpm": 110},
    "grey": {"skin_tone": 2, "heart_rate_bpm": 80, "spectrum": "grey"},
    "photograph": {"skin_tone": 1, "motion": "photograph"},
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("set")
    small = {"width_px": 128, "height_px": 128, "face_px": 72, "duration_s": 14.1}
    for number, (name, settings) in enumerate(SCENES.items()):
        clip = Synthesizer().clip(number, plain=True, pulse_depth=0.01, **small, **settings)
        clip.person = name
        clip.write(folder / name, tags={"note": name})
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "set")


def scores(*arguments):
    result = edgevitals("evaluate", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return objects(result.stdout)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))
        links = [v for _, a in self.tags for k, v in a.items() if k in ("src", "href")]
        assert all(link.startswith("data:image/png") for link in links)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def count(self, name):
        return sum(tag == name for tag, _ in self.tags)


def test_scores_are_those_of_monitors_readings_against_the_truth(folder):
    auto, pos = scores(folder, "--method", "auto", "--method", "pos", "--by", "skin_tone")
    errors_bpm = []
    for name in ("a", ODD, "grey"):
        time_s, ppg, _ = np.loadtxt(folder / f"{name}.ref.csv", delimiter=",", skiprows=1).T
        for reading in list(Monitor(folder / f"{name}.mp4"))[9:]:
            wave = ppg[(time_s >= reading.time_s - 10) & (time_s < reading.time_s)]
            peak_bpm = abs(np.fft.rfft(wave - wave.mean(), 72000))[400:2000].argmax() / 10 + 40
            errors_bpm.append(abs(reading.heart_rate_bpm - peak_bpm))
    assert (auto["method"], auto["video"], auto["count"], auto["coverage"]) == (
        "auto",
        "synthetic",
        15,
        1,
    )
    assert auto["mae_bpm"] == pytest.approx(np.mean(errors_bpm), abs=0.1)
    assert (auto["pulseless_s"], auto["invented_s"], auto["whole_clip"]["right"]) == (9, 0, 1)
    assert auto["windows_30s"]["count"] == 0
    assert {tone: group["count"] for tone, group in auto["by"]["skin_tone"].items()} == {
        "1": 5,
        "2": 10,
    }
    assert (pos["refused"], pos["failed"], pos["count"]) == (1, 0, 15)
    assert pos["silent"] == pytest.approx(1 / 3, abs=1e-3)


def test_failures_are_listed_and_counted_and_the_rest_is_scored(folder, tmp_path):
    (folder / "a.mp4").write_bytes(b"junk")
    (folder / "grey.ref.csv").write_text("time_s,pulse\n0,1\n")
    shutil.copy(folder / "grey.mp4", folder / "stray.mp4")
    result = edgevitals("evaluate", folder, "--json", "--report", tmp_path / "r.html")
    (score,) = objects(result.stdout)
    assert (result.returncode, score["clips"], score["failed"], score["right"]) == (1, 2, 3, 1)
    assert [failure["clip"] for failure in score["failures"]] == ["a.mp4", "grey.mp4", "stray.mp4"]
    for cause in ("not a video", "no header", "no reference"):
        assert cause in result.stderr
        assert cause in Page(tmp_path / "r.html").text
    assert "3 clips failed" in edgevitals("evaluate", folder).stdout


def test_the_table_and_the_report_leave_names_as_text(folder, tmp_path):
    report = tmp_path / "report.html"
    arguments = ("evaluate", folder, "--by", "note", "--report", report)
    result = edgevitals(*arguments, env={**os.environ, "COLUMNS": "40"})
    assert (result.returncode, result.stderr) == (0, "")
    assert all(
        part in result.stdout for part in (ODD, "synthetic video", "100.0%", "RMSE", "no pulse")
    )
    page = Page(report)
    assert (page.count("img"), page.count("svg"), page.count("script")) == (2, 3, 0)
    assert f"{ODD}.mp4" in page.text
    assert "--overwrite" in edgevitals(*arguments).stderr


def test_analyze_reports_each_video(folder, tmp_path):
    videos = [folder / f"{name}.mp4" for name in (ODD, "photograph", "gone")]
    assert edgevitals("analyze", *videos, "--report", tmp_path / "r.html").returncode == 1
    page = Page(tmp_path / "r.html")
    assert page.count("img") == 2
    assert all(part in page.text for part in (ODD, " bpm", "no clear pulse", "does not exist"))


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes_to_the_same_scores(folder, cache, ending):
    arguments = [folder, "--method", "auto", "--method", "green"]
    command = [*COMMAND, "evaluate", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        while process.poll() is None and not list(cache.rglob("[!.]*.json")):
            time.sleep(0.01)
        os.killpg(process.pid, ending)
        assert b"Traceback" not in process.stderr.read()
    kept = len(list(cache.rglob("[!.]*.json")))
    assert 0 < kept < 8
    resumed = edgevitals("evaluate", *arguments, "--json")
    assert f"Reused {kept} of 8" in resumed.stderr
    assert objects(resumed.stdout) == scores(*arguments, "--fresh", "--jobs", "2")


def test_a_changed_file_or_a_damaged_cache_is_measured_again(folder, cache):
    (before,) = scores(folder)
    shutil.copy(folder / "grey.ref.csv", folder / "a.ref.csv")
    result = edgevitals("evaluate", folder, "--json")
    assert "Reused 3 of 4" in result.stderr
    assert before["wrong"] == 0 < objects(result.stdout)[0]["wrong"]
    for path in cache.rglob("*.json"):
        path.write_text("[")
    assert scores(folder) == objects(result.stdout)


def test_a_folder_of_frames_is_scored_at_the_rate_given(tmp_path):
    small = {"width_px": 128, "height_px": 128, "face_px": 72, "duration_s": 12, "fps": 20}
    clip = Synthesizer().clip(0, plain=True, pulse_depth=0.01, heart_rate_bpm=80, **small)
    clip.write(tmp_path / "a").unlink()
    (tmp_path / "a").mkdir()
    for index, (frame, _) in enumerate(clip):
        cv2.imwrite(str(tmp_path / "a" / f"{index}.png"), frame)
    assert "--fps" not in edgevitals("evaluate", tmp_path, "--fps", "20").stderr
    assert scores(tmp_path, "--fps", "20")[0]["right"] == 1
    assert scores(tmp_path, "--fps", "16")[0]["right"] == 0


def test_real_and_synthetic_video_are_kept_apart(folder):
    (folder / "a.meta.json").unlink()
    (score,) = scores(folder)
    assert score["video"] == "real and synthetic"
    assert {kind: each["clips"] for kind, each in score["by"]["video"].items()} == {
        "real": 1,
        "synthetic": 3,
    }


def refuse():
    raise SourceError("no good")


def test_a_crash_fails_its_own_job_alone():
    jobs = [
        functools.partial(os._exit, 1),
        functools.partial(abs, -2),
        refuse,
        functools.partial(int, "x"),
    ]
    outcomes = dict(run_locally([*jobs, *jobs], 2))
    assert [outcomes[i].value for i in range(8)] == [None, 2, None, None] * 2
    assert "died" in outcomes[4].error
    assert (outcomes[6].error, outcomes[7].error[:21]) == ("no good", "unexpected ValueError")


CLUSTER = """
import sys, distributed
if __name__ == "__main__":
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
        local_directory=sys.argv[1],
    ) as cluster:
        print(cluster.scheduler_address, flush=True)
        sys.stdin.read()
        print(cluster.scheduler.n_tasks)
"""


def test_a_cluster_gives_the_same_scores(folder, tmp_path):
    (folder / "a.mp4").write_bytes(b"junk")
    (tmp_path / "cluster.py").write_text(CLUSTER)
    command = [sys.executable, tmp_path / "cluster.py", tmp_path]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as cluster:
        address = cluster.stdout.readline().strip()
        remote = edgevitals("evaluate", folder, "--json", "--cluster", address)
        assert cluster.communicate()[0].strip() == "4"
    local = edgevitals("evaluate", folder, "--json", "--fresh")
    assert (remote.stdout, remote.stderr) == (local.stdout, local.stderr)
    assert objects(remote.stdout)[0]["clips"] == 3


def test_no_cluster_gets_one_line(original):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        result = edgevitals("evaluate", original, "--cluster", address)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert f"{address}: no Dask scheduler" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "nowhere does not exist"),
        (["."], "holds no clip with a reference"),
        (["SET", "--by", "colour"], "skin_tone"),
        (["SET", "--method", "magic"], "--method is 'magic'"),
        (["SET", "--jobs", "0"], "--jobs is 0"),
        (["SET", "--report", "r.pdf"], "end in .html"),
        (["SET", "--report", "nowhere/r.html"], "nowhere/r.html cannot be written"),
    ],
)
def test_a_mistake_gets_one_line(original, tmp_path, arguments, message):
    result = edgevitals(
        "evaluate", *(original if a == "SET" else a for a in arguments), cwd=tmp_path
    )
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert message in result.stderr


@pytest.mark.parametrize(
    ("module", "option", "extra"),
    [("jinja2", ["--report", "r.html"], "report"), ("distributed", ["--cluster", "x"], "cluster")],
)
def test_a_missing_extra_gives_the_command_that_installs_it(
    original, tmp_path, module, option, extra
):
    program = f"import sys; sys.modules['{module}'] = None; import edgevitals.cli as c; c.main()"
    command = [sys.executable, "-c", program, "evaluate", original, *option]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert f"pip install 'edgevitals[{extra}]'" in result.stderr


def test_methods_that_share_a_pass_score_as_they_do_alone(folder):
    together = scores(folder, "--method", "pos", "--method", "deepphys", "--method", "auto")
    assert together[1:] == [
        scores(folder, "--method", m, "--fresh")[0] for m in ("deepphys", "auto")
    ]
    assert [each["refused"] for each in together] == [1, 0, 0]


def test_breathing_is_scored_and_a_bad_belt_costs_only_the_breathing(tmp_path):
    scene = {"width_px": 160, "height_px": 176, "face_px": 70, "fps": 10, "duration_s": 33.2}
    clip = Synthesizer().clip(0, plain=True, skin_tone=2, breathing_rate_bpm=20, **scene)
    clip.write(tmp_path / "a")
    reference = tmp_path / "a.ref.csv"
    header, *rows = reference.read_text().splitlines()

    def with_belt(cell):
        lines = (
            f"{row.rpartition(',')[0]},{cell(i, row.split(',')[2])}" for i, row in enumerate(rows)
        )
        reference.write_text("\n".join([header, *lines]))
        result = edgevitals("evaluate", tmp_path, "--json")
        (summary,) = objects(result.stdout)
        assert (result.returncode, summary["count"]) == (0, 24)
        return summary["breathing"], result.stderr

    at_4_hz, _ = with_belt(lambda i, value: value * (i % 30 == 0))
    assert (at_4_hz["count"], at_4_hz["right"]) == (4, 1)
    assert at_4_hz["windows_30s"]["mae_bpm"] < 1
    assert "Live breathing" in edgevitals("evaluate", tmp_path).stdout
    for cell in (lambda i, value: value * (i % 240 == 0), lambda i, value: "off"):
        figures, warnings = with_belt(cell)
        assert figures["count"] == 0
        assert "Its breathing is left out" in warnings

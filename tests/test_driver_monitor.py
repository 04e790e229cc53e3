"""The driver-monitoring sample: its rules on made-up poses, and the whole of it on real video."""

import ast
import dataclasses
import itertools
import json
import signal
import subprocess
import sys
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

import edgevitals
from alertness import Alertness, Moment
from cabin import Cabin
from edgevitals import Face, Monitor, Pose, Reading, UsageError
from seat import Seat
from tests.conftest import ROOT
from tests.videos import picture_at, pictures_of
from thresholds import load_thresholds
from trip import MOST_POINTS, Trip

FOLDER = ROOT / "samples" / "driver_monitor"
MAIN = [sys.executable, FOLDER / "main.py"]


def pose(yaw_deg=0, gaze_deg=0, eyes=0.3, mouth=0.02, pitch_deg=0):
    is_open = eyes > 0.12
    return Pose(
        yaw_deg=yaw_deg,
        pitch_deg=pitch_deg,
        roll_deg=0,
        eye_openness=eyes,
        gaze_yaw_deg=yaw_deg + gaze_deg if is_open else None,
        gaze_pitch_deg=pitch_deg + 7 if is_open else None,
        mouth_openness=mouth,
    )


AHEAD, SHUT, ASIDE = pose(), pose(eyes=0.05), pose(45)


def watch(*stretches):
    """Each is a length and a pose, or "hidden", "absent" or "blocked"."""
    events, ticks = [], itertools.count()
    state = Alertness(load_thresholds(), events.append)
    for length_s, shown in stretches:
        for tick in itertools.islice(ticks, round(20 * length_s)):
            seen = shown if isinstance(shown, Pose) else None
            state.update(
                Moment(tick / 20, bool(seen) or shown == "hidden", seen, shown == "blocked")
            )
    return [(each.event, round(each.time_s)) for each in events], state


@pytest.mark.parametrize(
    ("stretches", "expected"),
    [
        ([(0.9, SHUT), (1, AHEAD), (2.8, ASIDE)], []),
        ([(7, SHUT)], [("microsleep", 6), ("sleep", 8), ("unresponsive", 11)]),
        ([(2, SHUT), (0.05, AHEAD), (2, SHUT)], [("microsleep", 6), ("sleep", 8)]),
        ([(1.5, SHUT), (1, AHEAD), (1.5, SHUT)], [("microsleep", 6), ("microsleep", 8)]),
        ([(2, SHUT), (2, "hidden")], [("microsleep", 6), ("sleep", 8)]),
        ([(1.5, SHUT), (0.1, pose(45, eyes=0.05)), (2, "hidden")], [("microsleep", 6)]),
        (
            [(7, pose(30, eyes=0.05, pitch_deg=-25))],
            [("long_distraction", 8), ("unresponsive", 11)],
        ),
        ([(4, ASIDE)], [("long_distraction", 8)]),
        ([(4, pose(pitch_deg=-30))], [("long_distraction", 8)]),
        ([(2, pose(0, 30)), (0.2, SHUT), (2, pose(0, 30))], [("long_distraction", 8)]),
        ([(1, ASIDE), (4, "hidden")], [("long_distraction", 8)]),
        ([(1.9, ASIDE), (2.1, AHEAD)] * 7, [("time_sharing", 25)]),
        ([(1.9, ASIDE), (6, AHEAD)] * 7, []),
        ([(5, "absent")], [("driver_absent", 7)]),
        ([(5, "blocked")], [("camera_blocked", 7)]),
    ],
)
def test_events(stretches, expected):
    assert watch((5, AHEAD), *stretches, (1, AHEAD))[0] == expected


def test_a_camera_off_to_the_side_and_narrow_eyes_are_learned():
    usual = pose(35, eyes=0.14, pitch_deg=15)
    events, state = watch((20, usual), (4, AHEAD), (2, usual))
    assert events == [("long_distraction", 23)]
    assert state.perclos == 0


def test_a_trip_that_starts_with_a_glance_does_not_take_it_for_the_road():
    assert watch((5, pose(50)), (20, AHEAD))[0] == [("long_distraction", 3)]
    assert watch((60, pose(46)))[1].is_off_road
    assert watch((0.3, pose(20, 10)), (20, pose(-5)))[0] == []


def test_blinks_perclos_and_yawns():
    assert watch((2, AHEAD))[1].perclos is None
    blinking = [(3.8, AHEAD), (0.2, SHUT)] * 10
    _, state = watch(*blinking, (1, pose(mouth=0.7)), (4, AHEAD), (4, pose(mouth=0.7)), (1, AHEAD))
    assert (state.blinks, state.yawns) == (10, 1)
    assert (state.perclos, state.blinks_per_minute) == pytest.approx((0.04, 12), rel=0.01)


def drivers(rule, *frames):
    seat = Seat(rule)
    for time_s, people in frames:
        faces = [Face(face_id=i, box=(x, 0, w, w), is_visible=True) for i, x, w in people]
        yield getattr(seat.driver(SimpleNamespace(time_s=time_s, faces=faces)), "face_id", None)


def test_the_driver_is_chosen_by_the_rule_and_no_passenger_stands_in():
    small, large = (1, 50, 80), (2, 400, 100)
    frames = [
        *[(0, [small]), (1, [small, large])],
        (9, [(1, 50, 150), large]),  # the passenger leans in
        *[(10, [small]), (11, [(3, 60, 80)]), (12, [small, (4, 380, 100)])],
    ]
    assert list(drivers("largest", *frames)) == [1, 2, 2, None, None, 4]
    late = [(0, [large]), (8, [large]), (9, [small, large]), (13, [small, large])]
    assert list(drivers("left", *late)) == [2, 2, 2, 1]
    passing, boarding = (
        [(t, [large, each]) for t in (9, 20)] for each in ((3, 0, 30), (4, 0, 200))
    )
    assert list(drivers("left", (0, [large]), *passing)) == [2, 2, 2]
    assert list(drivers("largest", (0, [large]), *boarding)) == [2, 2, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[eyes]\nsleep = 2", "has no 'sleep'. It has microsleep_s"),
        ("sleep_s = 2", "not one of the tables"),
        ("[eyes]\nsleep_s = nan", "sleep_s is nan"),
        ("[eyes]\nsleep_s = true", "must be a number"),
        ("[cabin]\ndriver = 'tall'", "one of largest"),
        ("[attention]\ntime_sharing_s = 40", "more than"),
        ("[eyes", "is not TOML"),
    ],
)
def test_bad_thresholds(tmp_path, text, message):
    (path := tmp_path / "own.toml").write_text(text)
    with pytest.raises(UsageError, match=f"own.toml.*{message}"):
        load_thresholds(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_changes_only_what_it_names(tmp_path, encoding):
    (path := tmp_path / "own.toml").write_bytes("# é\r\n[eyes]\r\nsleep_s = 2\r\n".encode(encoding))
    assert load_thresholds(path) == dataclasses.replace(load_thresholds(), sleep_s=2)


def test_the_report_of_a_week_stays_small(tmp_path):
    trip = Trip("today")
    for time_s in range(1, 7 * 86400, 50):
        trip.add_second(time_s, 60 + time_s % 20, None, 0)
    trip.write(tmp_path / "trip.html", 0, 0)
    page = (tmp_path / "trip.html").read_text()
    assert "Breathing: unknown" in page
    assert len(page) < 40 * MOST_POINTS


@pytest.fixture
def cabin(tmp_path):
    return Cabin(load_thresholds(), Trip("today"), tmp_path / "trip.html", True, None)


@pytest.fixture
def events_of(cabin, capsys):
    def run(stamped):
        with Monitor(max_faces=4, on_frame=cabin.on_frame) as monitor:
            for pixels, time_s in stamped:
                for reading in monitor.process(pixels, time_s):
                    cabin.on_reading(reading)
        lines = capsys.readouterr().out.splitlines()
        return {each["event"]: each["time_s"] for each in map(json.loads, lines)}

    return run


@pytest.mark.parametrize("look", ["colour", "grey", "mirrored"])
@pytest.mark.parametrize(
    ("name", "expected"),
    [("driver_2", {"microsleep": 5.5, "sleep": 7.5}), ("driver_3", {"long_distraction": 3.5})],
)
def test_real_drivers(data, events_of, name, expected, look):
    change = {
        "colour": lambda pixels: pixels,
        "grey": lambda pixels: cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY),
        "mirrored": lambda pixels: pixels[:, ::-1],
    }[look]
    video = pictures_of(data / "unreferenced" / f"{name}.mp4")
    found = events_of((change(pixels), time_s) for pixels, time_s in video)
    assert found == pytest.approx(expected, abs=0.4)


@pytest.mark.parametrize("subject", [3, 5, 9, 11, 12, 15, 17, 22])
def test_nobody_who_is_awake_is_asleep(data, events_of, subject):
    video = pictures_of(data / "ubfc" / f"subject{subject}" / "vid.mp4", 640, every=15)
    assert not events_of(video)


@pytest.mark.parametrize(
    ("then", "expected"),
    [
        ("turned", "long_distraction"),
        ("only the wheel", "driver_absent"),
        ("bottle-detection", "driver_absent"),
        ("car-detection", "driver_absent"),
        ("dark", "camera_blocked"),
        ("finger", "camera_blocked"),
    ],
)
def test_why_there_is_no_face(data, events_of, then, expected):
    driver = picture_at(data / "unreferenced/driver_3.mp4", 0)
    height, width = driver.shape[:2]
    if then == "turned":  # all hair
        after = driver.copy()
        hair = driver[int(0.12 * height) : int(0.24 * height), width // 3 : -width // 3]
        head = after[int(0.22 * height) : int(0.68 * height), width // 4 : -width // 5]
        head[:] = cv2.resize(hair, head.shape[1::-1])
    elif then == "only the wheel":  # all below the chin is as it was
        after = driver.copy()
        after[: int(0.66 * height)] = driver[height // 3, 0]
    elif then in ("dark", "finger"):
        after = cv2.GaussianBlur(driver, (0, 0), 60) // (1 if then == "finger" else 40)
        after += np.random.default_rng(0).integers(0, 5, after.shape, np.uint8)
    else:
        after = cv2.resize(picture_at(data / "no_face" / f"{then}.mp4", 1), (width, height))
    assert list(events_of((driver if i < 10 else after, i / 10) for i in range(55))) == [expected]


def test_a_camera_that_sends_nothing_is_blocked(cabin, capsys):
    for time_s in range(1, 6):
        cabin.on_reading(Reading(time_s=time_s, status="no_face"))
    assert json.loads(capsys.readouterr().out)["event"] == "camera_blocked"


def test_it_uses_only_the_public_interface():
    for path in FOLDER.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("edgevitals"):
                assert node.module == "edgevitals"
                assert {name.name for name in node.names} <= set(edgevitals.__all__)


def test_the_program_shows_the_rate_and_reports_the_trip(clip, tmp_path):
    lines = subprocess.check_output([*MAIN, clip], cwd=tmp_path, text=True).splitlines()
    assert len(lines) == 12
    assert "heart rate unknown" in lines[0]
    assert "heart rate 72 bpm" in lines[-1]
    (report,) = tmp_path.iterdir()
    assert "Heart rate: 72 bpm on average" in report.read_text()
    again = subprocess.run([*MAIN, clip, "--report", report], capture_output=True, text=True)
    assert (again.returncode, again.stderr.count("\n")) == (1, 1)
    assert "already exists" in again.stderr


def test_sigterm_ends_it_with_a_report(clip, tmp_path):
    command = [*MAIN, clip, "--view", "--json", "--report", tmp_path / "trip.html"]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as process:
        assert "live view" in process.stderr.readline()
        assert any("PERCLOS" in line for line in process.stderr)
        process.send_signal(signal.SIGTERM)
        assert process.communicate()[0] == ""
    assert process.returncode == 0
    assert (tmp_path / "trip.html").exists()

"""Real recordings. These skip without the data."""

import numpy as np
import pytest

from edgevitals import Monitor, SourceError, analyze
from edgevitals.evaluation.scoring import Score, live_errors_bpm
from tests.videos import rates


@pytest.mark.parametrize(
    ("name", "contact_bpm"),
    [("seated_a.mp4", 75.5), ("seated_b_clean.mp4", 70.9), ("seated_b_h264.avi", 70.9)],
)
def test_reference_clips(data, name, contact_bpm):
    result = analyze(data / "reference" / name)
    assert result.heart_rate_bpm == pytest.approx(contact_bpm, abs=3)
    assert {reading.face_id for reading in result.readings} == {1}


def test_ubfc(data):
    errors_bpm = []
    for folder in sorted((data / "ubfc").iterdir()):
        result = analyze(folder / "vid.mp4")
        ppg = np.loadtxt(folder / "ground_truth.txt")[0]
        time_s = np.linspace(0, result.duration_s, len(ppg), endpoint=False)
        errors_bpm.append(live_errors_bpm(result.readings, time_s, ppg))
    score = Score.of(np.concatenate(errors_bpm))
    assert score.right >= 0.8
    assert score.wrong <= 0.05


@pytest.mark.parametrize(
    "name",
    ["no_face/bottle-detection.mp4", "no_face/car-detection.mp4", "unreferenced/dark_room.mp4"],
)
def test_no_face(data, name):
    result = analyze(data / name)
    assert (result.status, result.heart_rate_bpm) == ("no_face", None)
    assert not rates(result.readings)
    assert ("too_dark" in result.hints) == ("dark" in name)


def test_a_driver_who_turns_aside_stays_one_person(data):
    assert {r.face_id for r in Monitor(data / "unreferenced" / "driver_3.mp4")} == {1}


def test_a_browser_recording_with_no_duration_has_its_true_length(data):
    with pytest.raises(SourceError, match=r"is 3\.6 s long"):
        analyze(data / "unreferenced" / "browser_recorder.webm")


@pytest.mark.parametrize(
    ("name", "cause"), [("empty_160_bytes.mp4", "no video"), ("header_only.avi", "only a header")]
)
def test_failed_writes(data, name, cause):
    with pytest.raises(SourceError, match=f"{name}.*{cause}"):
        analyze(data / "broken" / name)

"""What ``on_frame`` is told of each frame."""

import cv2
import numpy as np
import pytest

from edgevitals import Monitor, UsageError
from edgevitals.synthetic.drawn_face import draw_face
from tests.videos import frames, picture_at, push


def pose_in(pixels):
    poses = []
    push([(pixels, 0)], on_frame=lambda sight: poses.append(sight.pose(sight.faces[0].face_id)))
    return poses[0]


def test_asking_changes_no_reading():
    poses = []

    def ask(sight):
        poses.append((sight.time_s, sight.pose(1), sight.is_blocked()))

    assert push(frames(duration_s=7.1, fps=10), on_frame=ask) == push(
        frames(duration_s=7.1, fps=10)
    )
    assert [time_s for time_s, *_ in poses] == pytest.approx(np.arange(71) / 10)
    assert all(pose.eye_openness > 0.2 and not is_blocked for _, pose, is_blocked in poses)


def test_the_signs_of_the_angles(data):
    aside = picture_at(data / "unreferenced/driver_3.mp4", 2)  # to the picture's left
    left, right = pose_in(aside), pose_in(aside[:, ::-1])
    assert left.gaze_yaw_deg < left.yaw_deg < -35
    assert right.gaze_yaw_deg > right.yaw_deg > 35
    assert pose_in(picture_at(data / "unreferenced/driver_1.mp4", 4.5)).pitch_deg > 10
    assert pose_in(picture_at(data / "unreferenced/driver_1.mp4", 3.6)).pitch_deg < -10
    upright = draw_face().pixels.astype(np.uint8)
    tilted = cv2.warpAffine(upright, cv2.getRotationMatrix2D((160, 120), -20, 1), (320, 240))
    assert pose_in(tilted).roll_deg == pytest.approx(20, abs=3)


def test_shut_eyes_have_no_gaze_and_a_smile_opens_the_mouth(data):
    shut = pose_in(picture_at(data / "unreferenced/driver_2.mp4", 6))
    assert shut.eye_openness < 0.1
    assert shut.gaze_yaw_deg is None
    neutral, smiling = (
        pose_in(cv2.imread(str(data / "faces" / f"002_{kind}.jpg"))).mouth_openness
        for kind in ("neutral", "smiling")
    )
    assert neutral < 0.05 < 0.1 < smiling


def test_a_sight_refuses_an_unknown_face_and_a_frame_that_is_gone():
    sights = []

    def keep(sight):
        sights.append(sight)
        with pytest.raises(UsageError, match="face_id is 7"):
            sight.pose(7)

    push(frames(duration_s=0.1), on_frame=keep)
    assert (sights[0].width_px, sights[0].height_px, sights[0].faces[0].face_id) == (192, 176, 1)
    with pytest.raises(UsageError, match="this frame is gone"):
        sights[0].pose(1)
    with pytest.raises(UsageError, match="give a function"):
        Monitor(on_frame=3)

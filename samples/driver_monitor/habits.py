"""How this driver sits and looks when watching the road."""

from collections import deque

import numpy as np

from edgevitals import Pose
from thresholds import Thresholds

INTERVAL_S, MEMORY_S = 0.25, 180
# At first the road is guessed: the pose nearest to where it should be, and at most this far off.
GUESS_DEG = 14
# The guess counts for this long a time of looking.
GUESS_WORTH_S = 8
NEAR_DEG = 12
# A pose this far from where the road should be counts for a third as much, and beyond it, nothing.
UNLIKELY_DEG = 40
# ``Pose.eye_openness`` of shut eyes, the least that may be open ones, and that of most open ones.
SHUT, LEAST_OPEN, USUALLY_OPEN = 0.05, 0.125, 0.26


class Habits:
    """The neutral pose is the commonest one, so a long glance does not drag it away."""

    def __init__(self, thresholds: Thresholds) -> None:
        self._thresholds = thresholds
        self._road_deg = np.array([thresholds.road_yaw_deg, thresholds.road_pitch_deg])
        # The head's yaw and pitch, the gaze's, and the eyes' openness.
        self._neutral = np.array([*self._road_deg, np.nan, np.nan, USUALLY_OPEN])
        self._rows: deque[tuple[float | None, ...]] = deque(maxlen=round(MEMORY_S / INTERVAL_S))
        self._learned_at_s = -np.inf
        self._guess_deg = np.zeros(2)

    def learn(self, pose: Pose, time_s: float) -> None:
        if time_s - self._learned_at_s < INTERVAL_S:
            return
        self._learned_at_s = time_s
        gaze_deg = (pose.gaze_yaw_deg, pose.gaze_pitch_deg)
        self._rows.append((pose.yaw_deg, pose.pitch_deg, *gaze_deg, pose.eye_openness))
        rows = np.array(self._rows, float)
        away_deg = rows[:, :2] - self._road_deg
        if len(rows) <= GUESS_WORTH_S / INTERVAL_S:
            nearest_deg = away_deg[(away_deg**2).sum(axis=1).argmin()]
            self._guess_deg = nearest_deg.clip(-GUESS_DEG, GUESS_DEG)
        heads_deg = np.vstack([away_deg, self._guess_deg])
        weights = np.exp(-((heads_deg / UNLIKELY_DEG) ** 2).sum(axis=1))
        weights *= abs(heads_deg).max(axis=1) < UNLIKELY_DEG
        weights[-1] *= GUESS_WORTH_S / INTERVAL_S
        tried_deg = heads_deg[:: -(1 + len(rows) // 40)]
        is_near = abs(tried_deg[:, None] - heads_deg).max(axis=2) < NEAR_DEG
        usual = rows[is_near[(is_near * weights).sum(axis=1).argmax(), :-1]]
        guess_deg = self._road_deg + self._guess_deg
        self._neutral[:2] = np.median(usual[:, :2], axis=0) if len(usual) else guess_deg
        if len(awake := usual[usual[:, 4] >= LEAST_OPEN]):
            self._neutral[4] = np.quantile(awake[:, 4], 0.7)
        # From the gazes that go with the head, so that a glance by the eyes alone is left out.
        if len(ahead := awake[abs(awake[:, 2] - awake[:, 0]) < NEAR_DEG]):
            self._neutral[2:4] = np.median(ahead[:, 2:4], axis=0)

    def are_eyes_shut(self, pose: Pose) -> bool | None:
        if pose.eye_openness is None:
            return None
        return bool(
            pose.eye_openness < SHUT + self._thresholds.shut_share * (self._neutral[4] - SHUT)
        )

    def is_turned_aside(self, pose: Pose) -> bool:
        return bool(abs(pose.yaw_deg - self._neutral[0]) > self._thresholds.head_yaw_deg)

    def is_bowed(self, pose: Pose) -> bool:
        return bool(self._neutral[1] - pose.pitch_deg > self._thresholds.head_pitch_deg)

    def is_off_road(self, pose: Pose) -> bool:
        own = self._thresholds
        limits_deg = (own.head_yaw_deg, own.head_pitch_deg, own.gaze_yaw_deg, own.gaze_pitch_deg)
        angles_deg = (pose.yaw_deg, pose.pitch_deg, pose.gaze_yaw_deg, pose.gaze_pitch_deg)
        neutral_deg = self._neutral[:4]
        neutral_deg = np.where(np.isnan(neutral_deg), np.tile(neutral_deg[:2], 2), neutral_deg)
        return bool((abs(np.array(angles_deg, float) - neutral_deg) > limits_deg).any())

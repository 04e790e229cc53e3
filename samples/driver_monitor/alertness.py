"""From what each frame shows of the driver, to events. No vital sign has a part in any."""

from collections.abc import Callable
from dataclasses import dataclass

from edgevitals import Pose
from habits import Habits
from thresholds import Thresholds
from timing import Recent, Spell

# Nothing is assumed of a longer time between two frames.
LONGEST_GAP_S = 1.0
# PERCLOS and the blink rate need the eyes to have been seen for this long.
LEAST_SEEN_S = 5.0


@dataclass(frozen=True)
class Event:
    event: str
    time_s: float  # when it was raised
    since_s: float  # when what raised it began


@dataclass(frozen=True)
class Moment:
    time_s: float
    is_present: bool = False
    pose: Pose | None = None  # None for a driver whose face cannot be made out
    is_blocked: bool = False


class Alertness:
    def __init__(self, thresholds: Thresholds, on_event: Callable[[Event], object]) -> None:
        self.blinks = self.yawns = 0
        self.is_off_road: bool | None = None
        self._limits, self._on_event = thresholds, on_event
        self._time_s = 0.0
        # The lapses ride out a stray frame, and for a glance, a blink in the middle of it.
        self._shut, self._away, self._gaping = Spell(0.12), Spell(0.4), Spell(0.2)
        self._unresponsive, self._blocked, self._absent = Spell(0.12), Spell(0.5), Spell(0.5)
        self._may_slump = False
        self._timed = {
            "microsleep": (self._shut, thresholds.microsleep_s),
            "sleep": (self._shut, thresholds.sleep_s),
            "unresponsive": (self._unresponsive, thresholds.unresponsive_s),
            "long_distraction": (self._away, thresholds.long_distraction_s),
            "camera_blocked": (self._blocked, thresholds.camera_blocked_s),
            "driver_absent": (self._absent, thresholds.driver_absent_s),
        }
        self.meet_new_driver()

    def meet_new_driver(self) -> None:
        self._habits = Habits(self._limits)
        self._seen_s, self._shut_s, self._blinks = (Recent(self._limits.window_s) for _ in range(3))
        self._away_s = Recent(self._limits.time_sharing_window_s)
        self._shared_at_s = -float("inf")
        self._end_spells()

    def _end_spells(self) -> None:
        for spell in (self._shut, self._unresponsive, self._away, self._gaping):
            spell.end()

    @property
    def perclos(self) -> float | None:
        """The share of the time that the eyes were shut, of the time that they were seen."""
        seen_s = self._seen_s.total
        return self._shut_s.total / seen_s if seen_s >= LEAST_SEEN_S else None

    @property
    def blinks_per_minute(self) -> float | None:
        seen_s = self._seen_s.total
        return 60 * self._blinks.total / seen_s if seen_s >= LEAST_SEEN_S else None

    @property
    def alarms(self) -> list[str]:
        """The events whose cause still holds. Sleep takes the place of a microsleep."""
        holding = {
            spell: name for name, (spell, _) in self._timed.items() if spell.has_passed(name)
        }
        return [*holding.values(), *["time_sharing"] * (self._time_s - self._shared_at_s < 3)]

    def update(self, moment: Moment) -> None:
        time_s, step_s = moment.time_s, max(moment.time_s - self._time_s, 0)
        self._time_s = time_s
        if step_s > LONGEST_GAP_S:
            step_s = 0
            self._end_spells()
        self._blocked.update(moment.is_blocked, time_s)
        self._absent.update(not (moment.is_present or moment.is_blocked), time_s)
        self.is_off_road = self._judge(moment)
        self._watch_eyes(moment.pose, time_s, step_s)
        self._watch_attention(time_s, step_s)
        pose = moment.pose
        self._gaping.update(bool(pose and pose.mouth_openness > self._limits.yawn_openness), time_s)
        self.yawns += self._gaping.passes("yawn", self._limits.yawn_s)
        for name, (spell, limit_s) in self._timed.items():
            if spell.since_s is not None and spell.passes(name, limit_s):
                self._raise(name, spell.since_s)
                if name == "driver_absent":  # whoever comes next may be someone else
                    self.meet_new_driver()

    def _judge(self, moment: Moment) -> bool | None:
        """Whether the eyes are off the road. A face that cannot be made out is."""
        if moment.is_blocked or not moment.is_present:
            return None
        if moment.pose is None:
            return True
        self._habits.learn(moment.pose, moment.time_s)
        return self._habits.is_off_road(moment.pose)

    def _watch_eyes(self, pose: Pose | None, time_s: float, step_s: float) -> None:
        looks_shut = is_shut = None
        if pose is not None:
            looks_shut = self._habits.are_eyes_shut(pose)
            is_aside, is_bowed = self._habits.is_turned_aside(pose), self._habits.is_bowed(pose)
            # From above and aside, lowered lids look shut. That counts only towards unresponsive.
            is_shut = None if is_aside and is_bowed else looks_shut
            self._may_slump = is_bowed or not is_aside
        self._seen_s.add(time_s, step_s * (is_shut is not None))
        self._shut_s.add(time_s, step_s * bool(is_shut))

        def holds(seen: bool | None, spell: Spell) -> bool:
            # A sleeper's head may slump until the eyes cannot be seen.
            is_slumped = self._may_slump and spell.length_s > self._limits.longest_blink_s
            return is_slumped and self.is_off_road is not None if seen is None else seen

        self._unresponsive.update(holds(looks_shut, self._unresponsive), time_s)
        length_s = self._shut.update(holds(is_shut, self._shut), time_s)
        has_blinked = length_s is not None and length_s <= self._limits.longest_blink_s
        self.blinks += has_blinked
        self._blinks.add(time_s, has_blinked)

    def _watch_attention(self, time_s: float, step_s: float) -> None:
        self._away.update(bool(self.is_off_road), time_s)
        self._away_s.add(time_s, step_s * bool(self.is_off_road))
        if self._away_s.total >= self._limits.time_sharing_s:
            self._raise("time_sharing", self._away_s.since_s)
            self._away_s, self._shared_at_s = Recent(self._limits.time_sharing_window_s), time_s

    def _raise(self, name: str, since_s: float) -> None:
        self._on_event(Event(name, round(self._time_s, 2), round(since_s, 2)))

"""Joins the monitor's frames and readings to the driver's state, the screen and the report."""

import dataclasses
import json
import sys
from pathlib import Path

from alertness import Alertness, Event, Moment
from edgevitals import LiveView, Reading, Sight
from seat import Seat
from thresholds import Thresholds
from trip import Trip, clock

# A faster camera shows no more blinks, and each pose runs three networks.
LEAST_STEP_S = 0.03
# A reading this long after the last frame means that the camera is sending none.
NO_FRAMES_S = 1.0
REPORT_INTERVAL_S = 60


class Cabin:
    def __init__(
        self, thresholds: Thresholds, trip: Trip, report: Path, as_json: bool, view: LiveView | None
    ) -> None:
        self.has_failed = False
        self._trip, self._report, self._as_json, self._view = trip, report, as_json, view
        self._seat = Seat(thresholds.driver)
        self._alertness = Alertness(thresholds, self._on_event)
        self._frame_s = -LEAST_STEP_S
        self._driver_id: int | None = None
        self._reading: Reading | None = None  # the driver's
        self._unshown_s: float | None = None

    def on_frame(self, sight: Sight) -> None:
        self._show_second()
        if sight.time_s - self._frame_s < LEAST_STEP_S - 1e-6:
            return
        self._frame_s = sight.time_s
        driver = self._seat.driver(sight)
        self._driver_id = driver.face_id if driver else None
        if self._seat.is_new_driver:
            self._alertness.meet_new_driver()
        pose = sight.pose(driver.face_id) if driver else None
        is_blocked = pose is None and sight.is_blocked()
        self._update(Moment(sight.time_s, driver is not None, pose, is_blocked))

    def on_reading(self, reading: Reading) -> None:
        """There is one for each face, so a second is shown only when the next frame comes."""
        if reading.time_s != self._unshown_s:
            self._show_second()
            self._unshown_s, self._reading = reading.time_s, None
        if reading.face_id == self._driver_id:
            self._reading = reading
        if reading.time_s - self._frame_s > NO_FRAMES_S:
            self._update(Moment(reading.time_s, is_blocked=True))

    def finish(self) -> None:
        self._show_second()
        if self._frame_s >= 0 and self._write_report():
            print(f"The trip's report is {self._report}", file=sys.stderr)

    def _update(self, moment: Moment) -> None:
        self._alertness.update(moment)
        if self._view:
            alerts = [_words(each) for each in self._alertness.alarms]
            # No face has the id 0, so with no driver no passenger's rate is shown.
            self._view.show(self._values(), alerts=alerts, face_id=self._driver_id or 0)

    def _on_event(self, event: Event) -> None:
        self._trip.add_event(event)
        line = f"{clock(event.time_s)}  ! {event.event}, since {clock(event.since_s)}"
        print(json.dumps(dataclasses.asdict(event)) if self._as_json else line, flush=True)

    def _values(self) -> dict[str, str | None]:
        state, (heart_bpm, breathing_bpm) = self._alertness, self._rates_bpm()
        return {
            "Driver's heart rate": _figure(heart_bpm, "{:.0f} bpm"),
            "Breathing": _figure(breathing_bpm, "{:.0f}/min"),
            "Blinks": _figure(state.blinks_per_minute, "{:.0f}/min"),
            "PERCLOS": _figure(state.perclos, "{:.0%}"),
            "Yawns": str(state.yawns),
            "Looking": {True: "away", False: "ahead", None: None}[state.is_off_road],
        }

    def _rates_bpm(self) -> tuple[float | None, float | None]:
        reading = self._reading
        return (reading.heart_rate_bpm, reading.breathing_rate_bpm) if reading else (None, None)

    def _show_second(self) -> None:
        time_s, self._unshown_s = self._unshown_s, None
        if time_s is None:
            return
        perclos = self._alertness.perclos
        self._trip.add_second(time_s, *self._rates_bpm(), perclos and 100 * perclos)
        cells = (f"{name} {text or 'unknown':7}" for name, text in self._values().items())
        screen = sys.stderr if self._as_json else sys.stdout
        print(clock(time_s), *cells, sep="  ", file=screen, flush=True)
        if time_s % REPORT_INTERVAL_S == 0:
            self._write_report()

    def _write_report(self) -> bool:
        try:
            self._trip.write(self._report, self._alertness.blinks, self._alertness.yawns)
        except OSError as error:
            if not self.has_failed:
                print(f"error: {self._report}: {error.strerror}.", file=sys.stderr)
            self.has_failed = True
        else:
            self.has_failed = False
        return not self.has_failed


def _figure(value: float | None, form: str) -> str | None:
    return None if value is None else form.format(value)


def _words(event: str) -> str:
    return event.replace("_", " ").capitalize()

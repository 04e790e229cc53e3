"""Which of the faces is the driver's."""

import math

from edgevitals import Face, Sight

# Faces are found one after another, so the choice stays open for this long.
SETTLING_S = 3.0
CHALLENGE_S = 4.0
# A newcomer who is smaller than this, beside the last driver, is in the back.
LEAST_SIZE_SHARE = 0.6
_REMEMBERED_PASSENGERS = 8


class Seat:
    def __init__(self, rule: str) -> None:
        self.is_new_driver = False  # in the last frame
        self._rule = rule
        self._driver: Face | None = None
        self._since_s = self._challenged_s = math.inf
        self._passengers: dict[int, Face] = {}

    def driver(self, sight: Sight) -> Face | None:
        """A passenger is not taken for the driver just because the driver has gone."""
        last = self._driver
        found = next((f for f in sight.faces if last and f.face_id == last.face_id), None)
        visible = [face for face in sight.faces if face.is_visible]
        if found is None:
            found = max(filter(self._may_drive, visible), key=self._rank, default=None)
        else:
            found = self._challenged(found, visible, sight.time_s)
        self.is_new_driver = False
        if found is not None:
            self.is_new_driver = last is not None and _distance_px(found, last) > 2 * last.box[2]
            self._driver, self._since_s = found, min(self._since_s, sight.time_s)
            self._remember_passengers(found, visible)
        return found

    def _challenged(self, driver: Face, visible: list[Face], time_s: float) -> Face:
        """Once the choice has settled, only a face that stays clearly better changes it."""
        is_settled = time_s - self._since_s >= SETTLING_S
        better = [face for face in visible if self._is_better(face, driver, is_settled)]
        if not (better and is_settled) or self._challenged_s > time_s:
            self._challenged_s = time_s
        if is_settled and time_s - self._challenged_s < CHALLENGE_S:
            return driver
        return max(better, key=self._rank, default=driver)

    def _is_better(self, face: Face, driver: Face, is_settled: bool = True) -> bool:
        margin_widths = (0.6 if is_settled else 0.15) if self._rule == "largest" else 1
        is_ahead = self._rank(face) > self._rank(driver) + margin_widths * driver.box[2]
        return is_ahead and face.box[2] >= LEAST_SIZE_SHARE * driver.box[2]

    def _remember_passengers(self, driver: Face, visible: list[Face]) -> None:
        self._passengers |= {face.face_id: face for face in visible}
        self._passengers.pop(driver.face_id, None)
        self._passengers = dict(list(self._passengers.items())[-_REMEMBERED_PASSENGERS:])

    def _rank(self, face: Face) -> float:
        x, _, width, _ = face.box
        return {"largest": width, "left": -x - width / 2, "right": x + width / 2}[self._rule]

    def _may_drive(self, face: Face) -> bool:
        if (last := self._driver) is None:
            return True
        if face.box[2] < LEAST_SIZE_SHARE * last.box[2]:
            return False
        distance_px = _distance_px(face, last)
        if distance_px < 0.5 * last.box[2] or self._is_better(face, last):
            return True
        return face.face_id not in self._passengers and all(
            distance_px < _distance_px(face, other) for other in self._passengers.values()
        )


def _distance_px(one: Face, other: Face) -> float:
    centres = [(x + width / 2, y + height / 2) for x, y, width, height in (one.box, other.box)]
    return math.dist(*centres)

"""How long something has lasted, and how much of it there has been lately."""

from collections import deque


class Spell:
    """An unbroken stretch of some state. A break of up to ``lapse_s`` does not end it."""

    def __init__(self, lapse_s: float) -> None:
        self.since_s: float | None = None
        self._lapse_s, self._last_s = lapse_s, 0.0
        self._passed: set[str] = set()

    @property
    def length_s(self) -> float:
        return 0 if self.since_s is None else self._last_s - self.since_s

    def update(self, holds: bool, time_s: float) -> float | None:
        """The length of a spell that has just ended."""
        if holds:
            self.since_s = time_s if self.since_s is None else self.since_s
            self._last_s = time_s
        elif self.since_s is not None and time_s - self._last_s > self._lapse_s:
            return self.end()
        return None

    def end(self) -> float:
        length_s, self.since_s = self.length_s, None
        self._passed.clear()
        return length_s

    def passes(self, name: str, limit_s: float) -> bool:
        """True once in each spell, when it has lasted this long."""
        is_new = name not in self._passed and self.length_s >= limit_s - 1e-6
        self._passed |= {name} if is_new else set()
        return is_new

    def has_passed(self, name: str) -> bool:
        return name in self._passed


class Recent:
    """A sum over the last ``window_s``."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._amounts: deque[tuple[float, float]] = deque()
        self._total = 0.0

    def add(self, time_s: float, amount: float) -> None:
        if amount:
            self._amounts.append((time_s, amount))
            self._total += amount
        while self._amounts and time_s - self._amounts[0][0] >= self._window_s:
            self._total -= self._amounts.popleft()[1]

    @property
    def total(self) -> float:
        return self._total if self._amounts else 0

    @property
    def since_s(self) -> float:
        return self._amounts[0][0]

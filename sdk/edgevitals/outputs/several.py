"""Several outputs as one."""

from collections.abc import Callable

from edgevitals.outputs.base import Output
from edgevitals.reading import Reading


class Outputs:
    """One that fails is reported, and stops neither the measuring nor the others."""

    def __init__(self, report: Callable[[str], object]) -> None:
        self.has_failed = False
        self._report = report
        self._open: list[Output] = []
        self._failing: set[Output] = set()

    def add(self, output: Output) -> None:
        self._open.append(output)

    def write(self, reading: Reading) -> None:
        """Each is tried every time, since a full disk may be cleared."""
        for output in self._open:
            try:
                output.write(reading)
            except OSError as error:
                if output not in self._failing:
                    self._failing.add(output)
                    self._fail(output, error, " Measuring goes on, and so does trying.")
            else:
                self._failing.discard(output)

    def close(self) -> None:
        while self._open:
            output = self._open.pop()
            try:
                output.close()
            except OSError as error:
                self._fail(output, error)

    def _fail(self, output: Output, error: OSError, sequel: str = "") -> None:
        self.has_failed = True
        self._report(f"{output.name}: {str(error.strerror or error).rstrip('.')}.{sequel}")

"""What an output is."""

from typing import Protocol

from edgevitals.reading import Reading


class Output(Protocol):
    name: str

    def write(self, reading: Reading) -> None:
        """Raises OSError if the reading could not be stored."""

    def close(self) -> None: ...

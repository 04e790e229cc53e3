"""Ways to turn a window of traces into a pulse waveform."""

from edgevitals.errors import UsageError
from edgevitals.methods import auto, chrom, green, ica, pos, tarassenko
from edgevitals.methods.base import Method

__all__ = ["METHODS", "Method", "find_method"]

METHODS: dict[str, Method] = {
    "auto": auto.METHOD,
    "green": green.METHOD,
    "ica": ica.METHOD_2011,
    "ica_2010": ica.METHOD_2010,
    "chrom": chrom.METHOD,
    "pos": pos.METHOD,
    "tarassenko": tarassenko.METHOD,
}


def find_method(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise UsageError(f"method is {name!r}; choose one of {', '.join(METHODS)}.")
    return METHODS[name]

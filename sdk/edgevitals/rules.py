"""Dataclass fields that say which values they take."""

import reprlib
from dataclasses import MISSING, Field, field
from numbers import Integral, Real
from typing import Any

from edgevitals.errors import UsageError


def within(least: float, most: float, or_zero: bool = False, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"range": (least, most), "or_zero": or_zero})


def one_of(*choices: object, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"choices": choices})


def quoted(value: object) -> str:
    """For a message: a value from a damaged file may be of any length or depth."""
    brief = reprlib.Repr()
    brief.maxlevel, brief.maxstring, brief.maxother = 2, 60, 60
    return brief.repr(value)[:200]


def check_field(each: "Field[Any]", value: Any) -> None:
    """A field made by neither function above takes any value."""
    kind, rule = each.type, each.metadata
    kinds: dict[object, type] = {str: str, bool: bool, int: Integral}
    is_typed = isinstance(value, kinds.get(kind, Real)) and isinstance(value, bool) == (
        kind is bool
    )
    if "choices" in rule and not (is_typed and value in rule["choices"]):
        choices = ", ".join(str(choice).lower() for choice in rule["choices"])
        raise UsageError(f"{each.name} is {quoted(value)}; choose one of {choices}.")
    if "range" in rule:
        least, most = rule["range"]
        if not (is_typed and (least <= value <= most or (rule["or_zero"] and value == 0))):
            raise UsageError(
                f"{each.name} is {quoted(value)}; it must be a {'whole ' * (kind is int)}number "
                f"from {least:g} to {most:g}{', or 0 for none' * rule['or_zero']}."
            )

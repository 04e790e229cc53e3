"""Packages that only some features need."""

from importlib.util import find_spec

from edgevitals.errors import EdgeVitalsError


def require(extra: str, purpose: str, *modules: str) -> None:
    if missing := [name for name in modules if find_spec(name) is None]:
        raise EdgeVitalsError(
            f"{purpose} needs {' and '.join(missing)}. "
            f"Install the extra: pip install 'edgevitals[{extra}]'"
        )

"""What runs the networks."""

from edgevitals.backends.onnx_runtime import OnnxRunner
from edgevitals.backends.runner import Backend, Runner
from edgevitals.errors import UsageError

__all__ = ["BACKENDS", "Backend", "Runner", "find_backend"]

BACKENDS: dict[str, Backend] = {"auto": OnnxRunner, "onnxruntime": OnnxRunner}


def find_backend(name: str) -> Backend:
    if not isinstance(name, str) or name not in BACKENDS:
        raise UsageError(f"backend is {name!r}; this version has {', '.join(BACKENDS)}.")
    return BACKENDS[name]

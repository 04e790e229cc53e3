"""``edgevitals doctor``"""

import platform
from collections.abc import Callable
from importlib import metadata

import av
import cv2
import numpy as np
import typer
from rich.text import Text

from edgevitals import __version__, _kernels
from edgevitals.backends import find_backend
from edgevitals.cli.common import JsonOption, print_json
from edgevitals.errors import EdgeVitalsError
from edgevitals.face.networks import FaceNetworks
from edgevitals.face.tracker import FaceTracker
from edgevitals.outputs.terminal import plain_console
from edgevitals.sources.camera import IS_V4L2, describe_cameras
from edgevitals.synthetic.drawn_face import draw_face


def _system() -> str:
    return f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"


def _packages() -> str:
    others = (f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "av"))
    return ", ".join([f"edgevitals {__version__}", f"opencv {cv2.__version__}", *others])


def _kernel_check() -> str:
    pixels = np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8)
    result = _kernels.crop(_kernels.Image.grey(pixels), (0, 0, 64, 64), (32, 32))
    if not np.allclose(result, pixels.reshape(32, 2, 32, 2).mean(axis=(1, 3)) / 255, atol=1e-5):
        raise EdgeVitalsError(f"{_kernels.instruction_set()} gives wrong results. Report this.")
    return f"{_kernels.instruction_set()} (of {', '.join(_kernels.instruction_sets())})"


def _face_check() -> str:
    tracker = FaceTracker(FaceNetworks(find_backend("auto")), max_faces=1)
    tracker.update(_kernels.Image.bgr(draw_face().pixels.astype(np.uint8)), 0)
    if not tracker.tracks:
        raise EdgeVitalsError("the drawn face was not found. Reinstall edgevitals.")
    import onnxruntime  # only now, when the runner has turned its telemetry off

    return f"found the drawn face, on onnxruntime {onnxruntime.__version__}"


def _decoders() -> str:
    found = [name for name in ("h264", "hevc", "mjpeg", "vp9") if name in av.codecs_available]
    if "h264" not in found:
        raise EdgeVitalsError("this FFmpeg cannot decode H.264. Install av from a wheel.")
    return ", ".join(found)


def _cameras() -> str:
    return describe_cameras() if IS_V4L2 else "not listed on this system"


CHECKS: dict[str, Callable[[], str]] = {
    "system": _system,
    "packages": _packages,
    "kernels": _kernel_check,
    "face models": _face_check,
    "decoders": _decoders,
    "cameras": _cameras,
}


def doctor(json: JsonOption = False) -> None:
    """Check the installation, and print what a bug report needs."""
    is_healthy = True
    for name, check in CHECKS.items():
        try:
            is_ok, detail = True, check()
        except Exception as error:  # one broken part must not hide the state of the others
            is_ok, detail = False, str(error)
        is_healthy &= is_ok
        if json:
            print_json({"check": name, "ok": is_ok, "detail": detail})
        else:
            mark = ("ok    ", "green") if is_ok else ("FAIL  ", "bold red")
            plain_console().print(Text.assemble(mark, f"{name:13}{detail}"))
    if not is_healthy:
        raise typer.Exit(1)

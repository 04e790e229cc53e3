"""``edgevitals build-engine``"""

import time
from collections.abc import Sequence
from contextlib import closing
from threading import Event
from typing import TYPE_CHECKING, Annotated

import typer

from edgevitals.backends.nvidia.driver import find_driver
from edgevitals.backends.runner import Graph
from edgevitals.cli.common import JsonOption, print_json, report_error
from edgevitals.errors import BackendError, UsageError
from edgevitals.face.networks import SIDES, face_graph
from edgevitals.methods import METHODS, find_method
from edgevitals.methods.learned.model import read_model
from edgevitals.outputs.terminal import counting_bar, plain_console
from edgevitals.vitals.judge.rate import judge_graph

if TYPE_CHECKING:
    from edgevitals.backends.nvidia.backend import TensorRt

PRECISIONS = ("fp32", "fp16")


def graphs_for(methods: Sequence[str]) -> list[Graph]:
    """All that a monitor with any of these methods runs."""
    paths = dict.fromkeys(path for name in methods for path in find_method(name).model_files)
    own = [graph for path in paths for graph in read_model(path).graphs]
    # Any method may have auto for its witness.
    return [*map(face_graph, SIDES), judge_graph(), *own]


def build_engine(
    methods: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[METHOD]...", help="Methods, or .onnx files. By default, every method."
        ),
    ] = None,
    precision: Annotated[
        str,
        typer.Option(metavar="NAME", help="fp32, or fp16 for the tensorrt_fp16 backend."),
    ] = "fp32",
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Build again those that are stored or were refused.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Build and check TensorRT engines for this GPU, so that a monitor starts at once."""
    if precision.lower() not in PRECISIONS:
        raise UsageError(f"--precision is {precision!r}; choose {' or '.join(PRECISIONS)}.")
    precision = precision.lower()
    graphs, driver = graphs_for(methods or list(METHODS)), find_driver()
    from edgevitals.backends.nvidia.backend import TensorRt

    console = plain_console(stderr=json)
    console.print(f"TensorRT {driver.trt.__version__} on {driver.name}")
    has_failed = False
    with closing(TensorRt(driver, precision, Event())) as backend, backend.active():
        for graph in graphs:
            for each in backend.precisions(graph):
                status = _build(backend, graph, each, rebuild, json)
                has_failed |= status in ("refused", "failed")
                if status != "refused":
                    break
        console.print(f"Engines are kept in {backend.cache.folder}.")
    if has_failed:
        raise typer.Exit(1)


def _build(backend: "TensorRt", graph: Graph, precision: str, rebuild: bool, json: bool) -> str:
    from edgevitals.backends.nvidia.backend import RefusedError, Watch

    status, started_s, path = "cached", time.monotonic(), backend.cache.path(graph, precision)

    def announce(graph: Graph, reason: str) -> None:
        nonlocal status
        status = "built"
        plain_console(stderr=True).print(f"Building {graph.name}: {reason}.")

    try:
        with counting_bar(path.name.partition("-")[0]) as advance:
            backend.engine(graph, precision, Watch(announce, advance), rebuild).close()
        if backend.cache.read(path) is None:
            raise BackendError(f"The engine of {graph.name} could not be stored.")
    except BackendError as error:
        status = "refused" if isinstance(error, RefusedError) else "failed"
        report_error(error)
    duration_s = round(time.monotonic() - started_s, 1)
    if json:
        stored = str(path) if status in ("built", "cached") else None
        facts = {"network": graph.name, "precision": precision, "status": status}
        print_json(facts | {"duration_s": duration_s, "path": stored})
    else:
        plain_console().print(f"{status:8}{precision}  {duration_s:6.1f} s  {graph.name}")
    return status

"""Networks on the CPU."""

import contextlib
import os
from collections.abc import Mapping

import numpy as np

from edgevitals.backends.device import CPU, Shape
from edgevitals.backends.runner import Graph, Tensors


class OnnxRunner:
    def __init__(self, graph: bytes, shapes: Mapping[str, Shape] | None = None) -> None:
        self.inputs = {name: np.zeros(shape, np.float32) for name, shape in (shapes or {}).items()}
        # Nothing may leave the device unasked, and the switch is read on import.
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        # These networks take a millisecond. With one thread there is no pool to spin between runs.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4  # a failure is raised, so it need not be printed too
        self._session = onnxruntime.InferenceSession(
            graph, options, providers=["CPUExecutionProvider"], enable_fallback=0
        )
        self._output_names = [output.name for output in self._session.get_outputs()]

    @property
    def metadata(self) -> dict[str, str]:
        return dict(self._session.get_modelmeta().custom_metadata_map)

    def run(self, inputs: Tensors) -> Tensors:
        return dict(zip(self._output_names, self._session.run(None, inputs), strict=True))

    def execute(self) -> Tensors:
        return self.run(self.inputs)


class OnnxRuntime:
    device = CPU

    def load(self, graph: Graph) -> OnnxRunner:
        return OnnxRunner(graph.onnx, graph.shapes)

    def active(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def close(self) -> None:
        """It holds only what Python frees by itself."""

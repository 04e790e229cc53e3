"""Networks on the CPU."""

import os

from edgevitals.backends.runner import Tensors


class OnnxRunner:
    def __init__(self, graph: bytes) -> None:
        # Nothing may leave the device unasked, and the switch is read on import.
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        # These networks take a millisecond. With one thread there is no pool to spin between runs.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4  # a failure is raised, so it need not be printed too
        self._session = onnxruntime.InferenceSession(
            graph, options, providers=["CPUExecutionProvider"]
        )
        self._output_names = [output.name for output in self._session.get_outputs()]

    @property
    def metadata(self) -> dict[str, str]:
        return dict(self._session.get_modelmeta().custom_metadata_map)

    def run(self, inputs: Tensors) -> Tensors:
        return dict(zip(self._output_names, self._session.run(None, inputs), strict=True))

"""The one interface through which networks run."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Tensors = Mapping[str, NDArray[np.float32]]


class Runner(Protocol):
    def run(self, inputs: Tensors) -> Tensors:
        """The model's outputs by name."""


# Loads an ONNX graph from its bytes.
Backend = Callable[[bytes], Runner]

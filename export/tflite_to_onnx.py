"""Translate a small convolutional TFLite model to ONNX, with channels first throughout."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
import tflite
from numpy.typing import NDArray
from onnx import helper, numpy_helper

OPSET = 17
IR_VERSION = 8

_OPERATOR_NAMES = {
    code: name for name, code in vars(tflite.BuiltinOperator).items() if name.isupper()
}
_DTYPES = {
    tflite.TensorType.FLOAT32: np.float32,
    tflite.TensorType.FLOAT16: np.float16,
    tflite.TensorType.INT32: np.int32,
}
_INDEX_VECTORS = {
    tflite.SparseIndexVector.Int32Vector: tflite.Int32Vector,
    tflite.SparseIndexVector.Uint16Vector: tflite.Uint16Vector,
    tflite.SparseIndexVector.Uint8Vector: tflite.Uint8Vector,
}


def convert(
    flatbuffer: bytes, output_names: list[str], input_range: tuple[float, float]
) -> onnx.ModelProto:
    """Return a model whose input, ``image``, is RGB from 0 to 1 in shape (1, 3, height, width).

    ``input_range`` is what the original takes for black and white. Outputs keep their layout.
    """
    return _Translator(flatbuffer).translate(output_names, input_range)


def _read_table(kind: Any, table: Any) -> Any:
    value = kind()
    value.Init(table.Bytes, table.Pos)
    return value


def _densify(values: NDArray[Any], shape: list[int], sparsity: Any) -> NDArray[Any]:
    """Expand weights stored as compressed rows along their last axis."""
    axes = [sparsity.DimMetadata(i) for i in range(sparsity.DimMetadataLength())]
    compressed = [axis.Format() == tflite.DimensionType.SPARSE_CSR for axis in axes]
    in_order = list(sparsity.TraversalOrderAsNumpy()) == list(range(len(shape)))
    if not in_order or compressed != [False] * (len(shape) - 1) + [True]:
        raise NotImplementedError("only weights that are sparse along their last axis are read")
    last = axes[-1]
    starts = _read_table(_INDEX_VECTORS[last.ArraySegmentsType()], last.ArraySegments())
    columns = _read_table(_INDEX_VECTORS[last.ArrayIndicesType()], last.ArrayIndices())
    dense = np.zeros((math.prod(shape[:-1]), shape[-1]), values.dtype)
    rows = np.repeat(np.arange(len(dense)), np.diff(starts.ValuesAsNumpy().astype(np.int64)))
    dense[rows, columns.ValuesAsNumpy()] = values
    return dense.reshape(shape)


class _Translator:
    def __init__(self, flatbuffer: bytes) -> None:
        self._model = tflite.Model.GetRootAsModel(flatbuffer, 0)
        self._graph = self._model.Subgraphs(0)
        self._nodes: list[onnx.NodeProto] = []
        self._initializers: list[onnx.TensorProto] = []
        self._values: dict[int, str] = {}
        self._weights: dict[int, NDArray[Any]] = {}
        # Spatial padding that the convolution reading the tensor will apply itself.
        self._deferred_pads: dict[int, tuple[int, list[int]]] = {}

    def translate(
        self, output_names: list[str], input_range: tuple[float, float]
    ) -> onnx.ModelProto:
        black, white = input_range
        image = "image"
        if input_range != (0, 1):
            image = self._add("Mul", image, self._constant(np.float32(white - black)))
            image = self._add("Add", image, self._constant(np.float32(black)))
        self._values[self._graph.Inputs(0)] = image

        for i in range(self._graph.OperatorsLength()):
            self._translate_operator(self._graph.Operators(i))

        outputs = []
        for index, name in zip(self._graph.OutputsAsNumpy(), output_names, strict=True):
            self._nodes.append(helper.make_node("Identity", [self._channels_last(index)], [name]))
            outputs.append(_float_tensor(name, self._shape(index)))
        batch, height, width, channels = self._shape(self._graph.Inputs(0))
        inputs = [_float_tensor("image", [batch, channels, height, width])]
        graph = helper.make_graph(self._nodes, "face", inputs, outputs, self._initializers)
        model = helper.make_model(
            graph, opset_imports=[helper.make_opsetid("", OPSET)], ir_version=IR_VERSION
        )
        onnx.checker.check_model(model, full_check=True)
        return model

    def _translate_operator(self, op: Any) -> None:
        code = self._model.OperatorCodes(op.OpcodeIndex())
        name = _OPERATOR_NAMES[max(code.BuiltinCode(), code.DeprecatedBuiltinCode())]
        if name in ("DEQUANTIZE", "DENSIFY"):
            self._weights[op.Outputs(0)] = self._weight(op.Inputs(0)).astype(np.float32)
            return
        rule: Callable[[Any], str | None] | None = getattr(self, f"_op_{name.lower()}", None)
        if rule is None:
            raise NotImplementedError(f"the TFLite operator {name} is not translated")
        if (value := rule(op)) is not None:
            self._values[op.Outputs(0)] = value

    def _shape(self, index: int) -> list[int]:
        return [int(size) for size in self._graph.Tensors(index).ShapeAsNumpy()]

    def _weight(self, index: int) -> NDArray[Any]:
        if index in self._weights:
            return self._weights[index]
        tensor = self._graph.Tensors(index)
        values: NDArray[Any] = self._model.Buffers(tensor.Buffer()).DataAsNumpy()
        values = values.view(_DTYPES[tensor.Type()])
        if tensor.Sparsity() is not None:
            return _densify(values, self._shape(index), tensor.Sparsity())
        return values.reshape(self._shape(index))

    def _constant(self, value: Any) -> str:
        name = f"constant_{len(self._initializers)}"
        self._initializers.append(numpy_helper.from_array(np.array(value, order="C"), name))
        return name

    def _add(self, kind: str, *inputs: str, **attributes: Any) -> str:
        name = f"{kind.lower()}_{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, list(inputs), [name], name, **attributes))
        return name

    def _input(self, op: Any, position: int = 0) -> str:
        return self._values[op.Inputs(position)]

    def _channels_last(self, index: int) -> str:
        if len(self._shape(index)) != 4:
            return self._values[index]
        return self._add("Transpose", self._values[index], perm=[0, 2, 3, 1])

    def _activate(self, value: str, options: Any) -> str:
        activation = options.FusedActivationFunction()
        if activation == tflite.ActivationFunctionType.NONE:
            return value
        if activation == tflite.ActivationFunctionType.RELU:
            return self._add("Relu", value)
        raise NotImplementedError(f"fused activation {activation} is not translated")

    def _window(self, op: Any, options: Any, kernel: list[int]) -> dict[str, list[int]]:
        strides = [options.StrideH(), options.StrideW()]
        pads = [0, 0, 0, 0]
        if options.Padding() == tflite.Padding.SAME:
            sizes = self._shape(op.Inputs(0))[1:3]
            for axis, size in enumerate(sizes):
                covered = (math.ceil(size / strides[axis]) - 1) * strides[axis] + kernel[axis]
                total = max(covered - size, 0)
                pads[axis], pads[axis + 2] = total // 2, total - total // 2
        return {"kernel_shape": kernel, "strides": strides, "pads": pads}

    def _convolve(self, op: Any, options: Any, weights: NDArray[Any], group: int) -> str:
        if (options.DilationHFactor(), options.DilationWFactor()) != (1, 1):
            raise NotImplementedError("dilated convolutions are not translated")
        window = self._window(op, options, list(weights.shape[2:]))
        source, extra = self._deferred_pads.get(op.Inputs(0), (op.Inputs(0), [0, 0, 0, 0]))
        window["pads"] = [a + b for a, b in zip(window["pads"], extra, strict=True)]
        parameters = self._constant(weights), self._constant(self._weight(op.Inputs(2)))
        value = self._add("Conv", self._values[source], *parameters, group=group, **window)
        return self._activate(value, options)

    def _op_conv_2d(self, op: Any) -> str:
        options = _read_table(tflite.Conv2DOptions, op.BuiltinOptions())
        return self._convolve(op, options, self._weight(op.Inputs(1)).transpose(0, 3, 1, 2), 1)

    def _op_depthwise_conv_2d(self, op: Any) -> str:
        options = _read_table(tflite.DepthwiseConv2DOptions, op.BuiltinOptions())
        weights = self._weight(op.Inputs(1)).transpose(3, 0, 1, 2)
        return self._convolve(op, options, weights, self._shape(op.Inputs(0))[3])

    def _op_max_pool_2d(self, op: Any) -> str:
        options = _read_table(tflite.Pool2DOptions, op.BuiltinOptions())
        window = self._window(op, options, [options.FilterHeight(), options.FilterWidth()])
        return self._activate(self._add("MaxPool", self._input(op), **window), options)

    def _op_add(self, op: Any) -> str:
        options = _read_table(tflite.AddOptions, op.BuiltinOptions())
        return self._activate(self._add("Add", self._input(op), self._input(op, 1)), options)

    def _op_relu(self, op: Any) -> str:
        return self._add("Relu", self._input(op))

    def _op_prelu(self, op: Any) -> str:
        # ONNX Runtime leaves its blocked memory layout for every PRelu, and comes back after.
        # slope * x + (1 - slope) * relu(x), as two per-channel convolutions, stays in it.
        slope = self._weight(op.Inputs(1)).reshape(-1, 1, 1, 1)
        value = self._input(op)

        def scaled(source: str, factor: NDArray[Any]) -> str:
            return self._add("Conv", source, self._constant(factor), group=len(factor))

        return self._add("Add", scaled(value, slope), scaled(self._add("Relu", value), 1 - slope))

    def _op_pad(self, op: Any) -> str | None:
        _, rows, columns, channels = self._weight(op.Inputs(1)).tolist()
        if channels == [0, 0]:
            pads = [rows[0], columns[0], rows[1], columns[1]]
            self._deferred_pads[op.Outputs(0)] = op.Inputs(0), pads
            return None
        if rows != [0, 0] or columns != [0, 0]:
            raise NotImplementedError("padding of channels and space at once is not translated")
        # As a 1x1 convolution, for the same reason as PRelu.
        count = self._shape(op.Inputs(0))[3]
        identity = np.eye(count + sum(channels), count, -channels[0], np.float32)
        return self._add("Conv", self._input(op), self._constant(identity[:, :, None, None]))

    def _op_reshape(self, op: Any) -> str:
        shape = self._shape(op.Outputs(0))
        if len(shape) == 4:
            raise NotImplementedError("reshaping to four dimensions is not translated")
        flat = self._channels_last(op.Inputs(0))
        return self._add("Reshape", flat, self._constant(np.array(shape, np.int64)))

    def _op_concatenation(self, op: Any) -> str:
        options = _read_table(tflite.ConcatenationOptions, op.BuiltinOptions())
        axis = options.Axis()
        if len(self._shape(op.Outputs(0))) == 4:
            axis = (0, 2, 3, 1)[axis]
        inputs = [self._input(op, i) for i in range(op.InputsLength())]
        return self._activate(self._add("Concat", *inputs, axis=axis), options)

    def _op_resize_bilinear(self, op: Any) -> str:
        options = _read_table(tflite.ResizeBilinearOptions, op.BuiltinOptions())
        if not options.HalfPixelCenters():
            raise NotImplementedError("only resizing with half-pixel centres is translated")
        before, after = self._shape(op.Inputs(0)), self._shape(op.Outputs(0))
        scales = np.array([1, 1, after[1] / before[1], after[2] / before[2]], np.float32)
        return self._add("Resize", self._input(op), "", self._constant(scales), mode="linear")

    def _op_depth_to_space(self, op: Any) -> str:
        options = _read_table(tflite.DepthToSpaceOptions, op.BuiltinOptions())
        return self._add("DepthToSpace", self._input(op), blocksize=options.BlockSize())


def _float_tensor(name: str, shape: list[int]) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)

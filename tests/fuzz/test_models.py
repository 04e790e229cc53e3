"""Any metadata gives a model that can be stored again, or a ModelError that names the file."""

import base64
import json

from hypothesis import strategies as st
from onnx import TensorProto, helper

from edgevitals.errors import ModelError
from edgevitals.methods.learned import spec
from edgevitals.methods.learned.denoising import LSTM_STEPS
from edgevitals.methods.learned.model import DENOISER_KEY, SPEC_KEY, read_model
from tests.fuzz.harness import altered, damaged, json_values, target, wild_bytes

SOUND = json.loads(spec.to_text(spec.Spec(inputs=("frame",), denoiser="lstm")))
TRACES = json.loads(spec.to_text(spec.Spec(inputs=spec.MAP, frames=300, output="waveform")))
NAMES = [*spec.PICTURES, *spec.SPECTRA, *spec.MAP, *spec.DENOISERS, *spec.BANDS_HZ, "spectrum"]
values = json_values | st.sampled_from(NAMES) | st.lists(st.sampled_from(NAMES), max_size=3)
words = st.sampled_from([*'{}[]",:-.e\\\0', "NaN", "1e999", "9" * 5000, "[" * 5000])
texts = st.sampled_from([SOUND, TRACES]).flatmap(
    lambda sample: (
        altered(sample, values).map(json.dumps)
        | altered(sample, values).flatmap(lambda once: altered(once, values)).map(json.dumps)
        | damaged(json.dumps(sample), words)
    )
)


def means(source, shape, metadata=None, **axes):
    """A graph whose outputs are means of its input along these axes."""
    nodes = [helper.make_node("ReduceMean", [source], [name], axes=axes[name]) for name in axes]
    inputs = [helper.make_tensor_value_info(source, TensorProto.FLOAT, shape)]
    outputs = [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in axes]
    graph = helper.make_graph(nodes, "means", inputs, outputs)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    helper.set_model_props(model, metadata or {})
    return model.SerializeToString()


DENOISER = means("traces", (1, LSTM_STEPS, "channels"), signal=[2])


def model_file(text=None, denoiser=None):
    metadata = {
        SPEC_KEY: json.dumps(SOUND) if text is None else text,
        DENOISER_KEY: base64.b64encode(DENOISER).decode() if denoiser is None else denoiser,
    }
    return means("frame", (1, 3, "y", "x"), metadata, signal=[1, 2, 3], attention=[1])


def problem(path, content):
    path.write_bytes(content)
    try:
        read_model(path)
    except ModelError as error:
        message = str(error)
    else:
        return None
    assert str(path) in message
    assert len(message) < len(str(path)) + 500
    return message


def test_the_sample_is_sound(tmp_path):
    assert problem(tmp_path / "a.onnx", model_file()) is None


@target(40, text=texts)
def test_any_spec(text):
    try:
        found = spec.from_text(text)
    except ModelError:
        return
    assert spec.from_text(spec.to_text(found)) == found
    assert all(type(side) is int and side > 0 for side in found.input_shape)


denoisers = st.text() | damaged(DENOISER, wild_bytes).map(lambda b: base64.b64encode(b).decode())
files = st.one_of(
    st.builds(model_file, text=texts),
    st.builds(model_file, denoiser=denoisers),
    damaged(model_file(), wild_bytes),
)


@target(25, content=files)
def test_any_model_file(tmp_path, content):
    problem(tmp_path / "a.onnx", content)


def test_a_long_value_is_not_repeated_whole(tmp_path):
    for name in ("signal", "frames", "inputs"):
        text = json.dumps(SOUND | {name: ["x" * 9999] * 99})
        assert f"{name} is ['xxx" in problem(tmp_path / "a.onnx", model_file(text))

"""The two things that are trained: their batches, their losses, and how each is judged."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from edgevitals.evaluation.scoring import BREATHING, PULSE, peak_rate_bpm
from edgevitals.methods.learned.denoising import LSTM_STEPS, lstm_channels, prepared, waveform_from
from edgevitals.methods.learned.inputs import noise_change, unit_mask
from edgevitals.methods.learned.spec import Spec
from edgevitals.signals import SAMPLE_RATE_HZ, Floats, tukey
from edgevitals.training.data import Data
from edgevitals.training.examples import Example
from edgevitals.training.networks import Networks
from edgevitals.training.relighting import relit

# A batch has DeepPhys's 128 frames, in runs so that the error can be smoothed over time.
RUN_STEPS, BATCH_RUNS = 32, 4
STEPS_PER_APPEARANCE = 8
BATCH_WINDOWS = 32
_VITALS = {"pulse": PULSE, "breathing": BREATHING}
_CHUNK = 64


def _tensor(values: NDArray[np.floating], like: nn.Module) -> Tensor:
    tensor = torch.from_numpy(np.ascontiguousarray(values, np.float32))
    layout = torch.channels_last if tensor.ndim == 4 else torch.contiguous_format
    return tensor.to(next(like.parameters()).device, memory_format=layout)


@torch.no_grad()
def encode(networks: Networks, example: Example) -> Floats:
    """For each step, the encoder's value and then, if it has attention, the noise's."""
    encoder, count = networks.encoder.eval(), len(example.labels)
    outputs = np.zeros((count, 4))
    for start in range(0, count, _CHUNK):
        crops = example.crops(start, min(start + _CHUNK, count))
        inputs = (example.inputs(name, crops, start) for name in networks.recipe.spec.inputs)
        values, *masks = (t.cpu().numpy() for t in encoder(*(_tensor(i, encoder) for i in inputs)))
        outputs[start : start + len(values), 0] = values[:, 0]
        for i, mask in enumerate(masks[0] if networks.recipe.spec.denoiser != "none" else ()):
            outputs[start + i, 1:] = noise_change(crops[i], crops[i + 1], unit_mask(mask))
    return outputs


@torch.no_grad()
def denoise(networks: Networks, outputs: Floats) -> Floats:
    """The waveform, from what ``encode`` gave."""
    denoiser = networks.denoiser
    if denoiser is None:
        return waveform_from(outputs, networks.recipe.spec, None)
    denoiser.eval()
    return waveform_from(
        outputs,
        networks.recipe.spec,
        lambda x: denoiser(_tensor(x[None], denoiser))[0].cpu().numpy(),
    )


def _windows(count: int, spec: Spec) -> list[slice]:
    """As long as a live reading's, and leaving out a tenth of that at most."""
    length = round(_VITALS[spec.signal].live_window_s * spec.rate_hz)
    starts = np.linspace(0, max(count - length, 0), max(math.ceil(count / length - 0.1), 1)).astype(
        int
    )
    return [slice(start, start + length) for start in starts]


def _rate_bpm(wave: Floats, spec: Spec) -> float:
    steps = np.arange(0, len(wave), spec.rate_hz / SAMPLE_RATE_HZ)
    return peak_rate_bpm(np.interp(steps, np.arange(len(wave)), wave), _VITALS[spec.signal])


class Stage(ABC):
    name: str
    module: nn.Module
    epochs: int
    learning_rate: float
    # The epoch with the least frequency error is kept, of this many at the end.
    selection_epochs: int

    def __init__(self, networks: Networks, data: Data) -> None:
        self.networks, self.spec, self.data = networks, networks.recipe.spec, data

    @abstractmethod
    def batches(self, rng: np.random.Generator) -> Sequence[NDArray[np.int64]]:
        """One epoch. Each row of a batch is an item's number and a step in it."""

    @abstractmethod
    def loss(self, batch: NDArray[np.int64], rng: np.random.Generator) -> Tensor: ...

    @abstractmethod
    def waveforms(self) -> Iterator[tuple[Floats, Floats]]:
        """Each validation window's waveform and labels."""

    def frequency_error_bpm(self) -> float | None:
        errors_bpm = [
            abs(_rate_bpm(wave, self.spec) - _rate_bpm(np.cumsum(labels), self.spec))
            for wave, labels in self.waveforms()
            if labels.any()
        ]
        return float(np.mean(errors_bpm)) if errors_bpm else None


def _shuffled(
    lengths: list[int], steps: int, stride: int, size: int, rng: np.random.Generator
) -> Sequence[NDArray[np.int64]]:
    """Stretches of so many steps, which start somewhere else each epoch."""
    places = [
        (number, start)
        for number, length in enumerate(lengths)
        for start in np.arange(0, length - steps + 1, stride)
        + rng.integers((length - steps) % stride + 1)
    ]
    return np.array_split(rng.permutation(places), -(-len(places) // size))


class EncoderStage(Stage):
    name = "encoder"

    def __init__(self, networks: Networks, data: Data) -> None:
        super().__init__(networks, data)
        recipe = networks.recipe
        self.module, self.epochs = networks.encoder, recipe.epochs
        self.learning_rate, self.selection_epochs = recipe.learning_rate, recipe.selection_epochs
        taps = min(max(round(recipe.smoothing_s * self.spec.rate_hz), 1), RUN_STEPS // 2)
        self._kernel = _tensor(tukey(taps, 1)[None, None] / tukey(taps, 1).sum(), self.module)

    def batches(self, rng: np.random.Generator) -> Sequence[NDArray[np.int64]]:
        lengths = [len(each.labels) for each in self.data.training]
        return _shuffled(lengths, RUN_STEPS, RUN_STEPS, BATCH_RUNS, rng)

    def loss(self, batch: NDArray[np.int64], rng: np.random.Generator) -> Tensor:
        inputs: dict[str, list[NDArray[np.float32]]] = {name: [] for name in self.spec.inputs}
        labels = []
        for number, start in batch:
            example = self.data.training[number]
            crops = example.crops(start, start + RUN_STEPS)
            mirror = rng.choice([1, -1])
            for name, runs in inputs.items():
                if name == "appearance":
                    run = example.inputs(name, relit(crops, rng), start, STEPS_PER_APPEARANCE)
                else:
                    run = example.inputs(name, crops, start)
                runs.append(run[..., ::mirror])
            labels.append(example.labels[start : start + RUN_STEPS])
        values = self.module(*(_tensor(np.concatenate(r), self.module) for r in inputs.values()))[0]
        errors = values.reshape(len(batch), -1) - _tensor(np.array(labels), self.module)
        # Most of a difference's noise lies above any rate, where it does no harm.
        return nn.functional.conv1d(errors[:, None], self._kernel).square().mean()

    def waveforms(self) -> Iterator[tuple[Floats, Floats]]:
        for example in self.data.validation:
            values = encode(self.networks, example)[:, 0]
            for part in _windows(len(values), self.spec):
                yield np.cumsum(values[part] - values[part].mean()), example.labels[part]


class DenoiserStage(Stage):
    """The encoder is locked, so its outputs are worked out once."""

    name = "denoiser"
    selection_epochs = 1

    def __init__(self, networks: Networks, data: Data, outputs: dict[int, Floats]) -> None:
        """``outputs`` has the encoder's for each example, by its ``id``."""
        super().__init__(networks, data)
        assert networks.denoiser is not None
        self.module, self.epochs = networks.denoiser, networks.recipe.denoiser_epochs
        self.learning_rate = networks.recipe.denoiser_learning_rate
        self._outputs = outputs
        channels = lstm_channels(self.spec)
        # The label goes first, and through the same filters as the inputs.
        self._windows = [
            prepared(
                np.column_stack([each.labels, outputs[id(each)][:, :channels]])[part], self.spec
            )
            for each in data.training
            for part in _windows(len(each.labels), self.spec)
        ]

    def batches(self, rng: np.random.Generator) -> Sequence[NDArray[np.int64]]:
        lengths = [len(each) for each in self._windows]
        return _shuffled(lengths, LSTM_STEPS, LSTM_STEPS // 2, BATCH_WINDOWS, rng)

    def loss(self, batch: NDArray[np.int64], rng: np.random.Generator) -> Tensor:
        rows = _tensor(
            np.array([self._windows[n][s : s + LSTM_STEPS] for n, s in batch]), self.module
        )
        return nn.functional.mse_loss(self.module(rows[..., 1:]), rows[..., 0])

    def waveforms(self) -> Iterator[tuple[Floats, Floats]]:
        for example in self.data.validation:
            for part in _windows(len(example.labels), self.spec):
                yield denoise(self.networks, self._outputs[id(example)][part]), example.labels[part]

"""One face through one network, frame by frame."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from edgevitals.backends.device import Array, Box, Picture
from edgevitals.face.networks import Mesh
from edgevitals.face.track import Sample
from edgevitals.methods.learned.crops import Cropper
from edgevitals.methods.learned.denoising import waveform_from, with_doubt
from edgevitals.methods.learned.inputs import (
    ATTENTION_THRESHOLD,
    Scaler,
    Step,
    noise_change,
    unit_mask,
    write_inputs,
)
from edgevitals.methods.learned.model import Network
from edgevitals.methods.learned.spec import Spec
from edgevitals.signals import Floats, standardised, tukey

Masks = dict[str, NDArray[np.float32]]


def clip_hop(spec: Spec) -> int:
    """Clips overlap by half or more, and one ends at least each second."""
    return max(min(spec.frames // 2, round(spec.rate_hz)), 1)


class Stream:
    def __init__(self, network: Network, window_s: float) -> None:
        self._network, self._spec, self._device = network, network.spec, network.device
        self._cropper, self._scaler = Cropper(self._spec), Scaler(self._spec.rate_hz, self._device)
        self._previous: Array | None = None
        self._clip: deque[Step] = deque(maxlen=self._spec.frames)
        self._hop = clip_hop(self._spec)
        self._fade = tukey(self._spec.frames, 1)
        self._count = math.ceil(window_s * self._spec.rate_hz)
        # For each tick up to the last one run: its total weight, its weighted value, its noise.
        self._rows: deque[Floats] = deque(maxlen=max(self._count, self._spec.frames))
        self._last_tick = 0
        self._mask: Array | None = None

    @property
    def box(self) -> Box:
        return self._cropper.box

    def add(self, image: Picture, sample: Sample, mesh: Mesh) -> None:
        for tick, crop in self._cropper.take(image, sample, mesh):
            previous, self._previous = self._previous, crop
            if previous is None:
                continue
            self._clip.append(Step(previous, crop, self._scaler.update(previous, crop)))
            is_due = not self._rows or tick - self._last_tick >= self._hop
            if is_due and len(self._clip) == self._spec.frames:
                self._run(previous, crop)
                self._last_tick = tick

    def _run(self, previous: Array, crop: Array) -> None:
        spec, device, encoder = self._spec, self._device, self._network.encoder
        write_inputs(self._clip, encoder.inputs, device)
        outputs = encoder.execute()
        values = self._network.checked(device.fetch(outputs["signal"]))
        self._rows.extend(np.zeros((self._hop if self._rows else spec.frames, 5)))
        # A network trained on a correlation gives each clip a scale of its own.
        values = standardised(values) if spec.frames > 1 else values
        for index, (fade, value) in enumerate(zip(self._fade, values, strict=True), -spec.frames):
            self._rows[index][:2] += fade, fade * value
        if "attention" in outputs:
            self._mask = unit_mask(outputs["attention"], device)
            if spec.denoiser != "none":
                self._rows[-1][2:] = noise_change(previous, crop, self._mask, device)

    def waveforms(self, times_s: Floats) -> tuple[Floats, Floats] | None:
        """The last window's, and the same ``with_doubt``. None until the network has spoken.

        They are level beyond their ends.
        """
        if len(self._rows) < 2:
            return None
        rows = np.array(self._rows)[-self._count :]
        rows[:, 1] /= rows[:, 0]
        wave = waveform_from(rows[:, 1:], self._spec, self._lstm if self._spec.has_lstm else None)
        own_times_s = (self._last_tick - np.arange(len(wave))[::-1]) / self._spec.rate_hz
        judged = with_doubt(wave, rows[:, 1:], self._spec)
        return np.interp(times_s, own_times_s, wave), np.interp(times_s, own_times_s, judged)

    def _lstm(self, traces: NDArray[np.float32]) -> NDArray[np.float32]:
        assert self._network.denoiser is not None
        return self._network.denoiser.run({"traces": traces[None]})["signal"].ravel()

    def masks(self) -> Masks:
        """The latest attention and its inverse, each from 0 to 1."""
        if self._mask is None:
            return {}
        mask = self._device.fetch(self._mask[0])
        inverse = (mask <= ATTENTION_THRESHOLD).astype(np.float32)
        return {f"{self._spec.signal}_attention": mask, f"{self._spec.signal}_inverse": inverse}

"""The judge: a window's traces and its own memory in, a belief over rates out.

It cleans the views in time, takes every trace's spectrum, and weighs each rate by the same small
network, beside its double and its half. A gated memory for each rate carries it through time.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from edgevitals.vitals.judge.inputs import (
    CANDIDATES_BPM,
    FACTS,
    MEMORY,
    RATE_HZ,
    ROWS,
    STEPS,
    VIEWS,
)

_TIME_WIDTH, _WIDTH = 16, 32
_FEATURES = 50
_COUNT = len(CANDIDATES_BPM)
_RATES_BPM = np.concatenate([CANDIDATES_BPM, 2 * CANDIDATES_BPM, CANDIDATES_BPM / 2])


def _fourier() -> Tensor:
    """From changes to amplitudes: cosines, then sines."""
    angles_rad = 2 * np.pi * _RATES_BPM / 60 / RATE_HZ
    phases_rad = np.arange(STEPS)[:, None] * angles_rad
    both = np.hstack([np.cos(phases_rad), np.sin(phases_rad)])
    return torch.tensor(both / np.tile(np.sin(angles_rad / 2), 2), dtype=torch.float32)


def _neighbourhoods() -> Tensor:
    """Weights that average a spectrum around each rate, but not at it."""
    apart = np.log(_RATES_BPM[:, None] + 30) - np.log(_RATES_BPM + 30)
    weights = np.exp(-0.5 * (apart / 0.25) ** 2) * (abs(_RATES_BPM[:, None] - _RATES_BPM) > 6)
    weights /= np.exp(-0.5 * (apart / 0.03) ** 2).sum(axis=1, keepdims=True)
    return torch.tensor(weights / weights.sum(axis=0), dtype=torch.float32)


def _conv(inputs: int, outputs: int, size: int = 1, dilation: int = 1) -> nn.Conv1d:
    return nn.Conv1d(inputs, outputs, size, padding=dilation * (size // 2), dilation=dilation)


def _centred(values: Tensor, weights: Tensor) -> Tensor:
    """Tapered too."""
    weights = weights / weights.sum(2, keepdim=True)
    return (values - (values * weights).sum(2, keepdim=True)) * weights


class Judge(nn.Module):
    fourier: Tensor
    neighbourhoods: Tensor
    rates: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("fourier", _fourier(), persistent=False)
        self.register_buffer("neighbourhoods", _neighbourhoods(), persistent=False)
        rates = torch.tensor(np.log(CANDIDATES_BPM / 90), dtype=torch.float32)
        self.register_buffer("rates", rates[None, :, None], persistent=False)
        self.time_in = _conv(len(ROWS), _TIME_WIDTH, 5)
        self.time_blocks = nn.ModuleList(_conv(_TIME_WIDTH, _TIME_WIDTH, 5, d) for d in (1, 2, 4))
        self.time_summary = _conv(_TIME_WIDTH, _TIME_WIDTH)
        self.time_out = _conv(_TIME_WIDTH, len(VIEWS) + 1, 3)
        self.each_rate = nn.Linear(_FEATURES, _WIDTH + 16)
        self.context = nn.Linear(_TIME_WIDTH + len(FACTS) + len(ROWS) - 1, _WIDTH + 16)
        self.narrow = nn.Linear(_WIDTH + 16, _WIDTH)
        self.nearby = _conv(_WIDTH, _WIDTH, 5)
        self.rivals = _conv(2 * _WIDTH, _WIDTH)
        self.seen = _conv(_WIDTH, 2 * MEMORY)
        self.recalled = _conv(MEMORY, 2 * MEMORY, 5)
        self.recalled_anywhere = _conv(2 * MEMORY, 2 * MEMORY)
        self.decide = _conv(MEMORY + _WIDTH, MEMORY, 3)
        self.rate_odds = _conv(MEMORY, 1)
        self.none_odds = _conv(2 * MEMORY, 1)

    def forward(self, traces: Tensor, facts: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """The chance of each candidate and then of no pulse, and the next memory."""
        seen, _ = self.look(traces, facts)
        memory = self.remember(seen, memory)
        return self.odds(seen, memory).softmax(1), memory

    def look(self, traces: Tensor, facts: Tensor) -> tuple[Tensor, Tensor]:
        """What one window shows of each rate, and its cleaned waveforms' changes."""
        rows, place = traces[:, :-1], traces[:, -1:]
        inside = (place > 0).float()
        count = inside.sum(2, keepdim=True)
        rows = _centred(rows, inside) * count
        sizes = rows.abs().sum(2, keepdim=True) / count + 1e-3
        scaled = 4 * torch.tanh(rows / sizes / 4)
        hidden = functional.relu(self.time_in(torch.cat([scaled, inside], 1))) * inside
        for index, block in enumerate(self.time_blocks):
            hidden = hidden + functional.relu(block(hidden)) * inside
            if index == 1:
                hidden = hidden + self.time_summary(hidden.sum(2, keepdim=True) / count) * inside
        out, views = self.time_out(hidden), slice(len(VIEWS))
        gated = (out[:, views].sigmoid() * scaled[:, views]).sum(1, keepdim=True)
        cleaned = torch.cat([gated, out[:, -1:]], 1) * inside

        summary = [hidden.sum(2) / count[:, 0], facts, sizes[..., 0].log() / 2]
        features = self.each_rate(self._features(cleaned, rows, place))
        features = functional.relu(features + self.context(torch.cat(summary, 1))[:, None])
        seen = functional.relu(self.narrow(features)).transpose(1, 2)
        seen = seen + functional.relu(self.nearby(seen))
        return functional.relu(seen + self.rivals(_overall(seen))), cleaned

    def remember(self, seen: Tensor, memory: Tensor) -> Tensor:
        mixed = self.seen(seen) + self.recalled(memory) + self.recalled_anywhere(_overall(memory))
        kept = (mixed[:, :MEMORY] + 1).sigmoid()
        renewed: Tensor = kept * memory + (1 - kept) * mixed[:, MEMORY:].tanh()
        return renewed

    def odds(self, seen: Tensor, memory: Tensor) -> Tensor:
        hidden = functional.relu(self.decide(torch.cat([seen, 2 * memory], 1)))
        odds: Tensor = torch.cat([self.rate_odds(hidden), self.none_odds(_overall(hidden))], 2)
        return 2 * odds[:, 0]

    def _features(self, cleaned: Tensor, rows: Tensor, place: Tensor) -> Tensor:
        """By (window, candidate, feature)."""
        # A light taper resolves rates. A full one keeps a strong nuisance from leaking.
        light = (torch.minimum(place, 1 - place) * 12).clamp(0, 1)
        full = torch.sin(torch.pi * place) ** 2
        late = light * ((place - 0.4) * 6).clamp(0, 1)
        own = torch.cat([_centred(cleaned, light), _centred(cleaned[:, :1], late)], 1)
        given = torch.cat(
            [_centred(rows[:, : len(VIEWS)], light), _centred(rows[:, 3:-1], full)], 1
        )

        _, _, own_logs, own_floors = self._spectra(own)
        real, imaginary, logs, floors = self._spectra(given)
        own_clear = functional.softplus(own_logs - own_floors) / 2
        clear = functional.softplus(logs - floors) / 2

        def at(values: Tensor, harmonic: int, *names: str) -> Tensor:
            """0 for the rate, 1 for its double and 2 for its half."""
            places = [_GIVEN.index(name) for name in names] if names else slice(None)
            return values[:, places, harmonic * _COUNT : (harmonic + 1) * _COUNT]

        # How much of the skin's rhythm each other trace has, and in what phase.
        others = ("red_hue", "blue_hue", "surroundings", "left_right", "upper_lower")
        a, b = at(real, 0, "skin"), at(imaginary, 0, "skin")
        c, d = at(real, 0, *others), at(imaginary, 0, *others)
        scale = a * a + b * b + 0.5 * at(floors, 0, "skin").exp()
        parts = [torch.tanh((a * c + b * d) / scale), torch.tanh((a * d - b * c) / scale)[:, :3:2]]
        parts += [at(own_clear, 0), at(clear, 0), at(own_logs, 0)[:, 1:2] / 4]
        parts += [at(logs, 0, "green", "chrominance", "skin", "surroundings", "x", "y") / 4 + 1]
        for harmonic in (1, 2):
            parts += [at(own_clear, harmonic)[:, :2]]
            parts += [at(clear, harmonic, "green", "blood", "surroundings", "y", "unrest")]
            parts += [(at(logs, harmonic, "blood", "skin") - at(logs, 0, "blood", "skin")) / 4]
        features = torch.cat(parts, 1).transpose(1, 2)
        return torch.cat([features, self.rates + 0 * features[..., :1]], 2)

    def _spectra(self, tapered: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Real and imaginary parts, the logarithm of the power, and that of the noise."""
        both = tapered @ self.fourier
        real, imaginary = both[..., : 3 * _COUNT], both[..., 3 * _COUNT :]
        power = real * real + imaginary * imaginary
        # The nulls of a spectrum are deep, and mean nothing.
        least = 1e-4 * power[..., :_COUNT].mean(2, keepdim=True) + 1e-5
        logs = (power + least).log()
        return real, imaginary, logs, logs @ self.neighbourhoods + 0.6


_GIVEN = (*VIEWS, "tapered_blood", *ROWS[len(VIEWS) : -2])


def _overall(values: Tensor) -> Tensor:
    return torch.cat([values.amax(2, keepdim=True), values.mean(2, keepdim=True)], 1)

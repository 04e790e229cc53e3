"""What the judge sees of a window: estimates of the pulse, and of all that could pass for one."""

import numpy as np
from numpy.typing import NDArray

from edgevitals.face.regions import MIRRORED_PLACES, UPPER_FACE
from edgevitals.face.traces import Window
from edgevitals.methods.auto import BURST_ENERGY, CHROMINANCE, STILL_WIDTHS, clipped
from edgevitals.signals import SAMPLE_RATE_HZ, Floats, moving_mean

RATE_HZ = SAMPLE_RATE_HZ // 2
SPAN_S = 10
STEPS = SPAN_S * RATE_HZ
# A little beyond the range, so that a rate just outside it is not taken for one at its edge.
STEP_BPM = 2
CANDIDATES_BPM = np.arange(36.0, 207, STEP_BPM)
VIEWS = ("green", "chrominance", "cancelled", "blood")
ROWS = (
    *VIEWS,
    *("skin", "red_hue", "blue_hue", "surroundings", "left_right", "upper_lower"),
    *("x", "y", "unrest", "calm"),
    "place",  # in the window, from 0 to 1. A short window is padded in front, where this is 0
)
FACTS = ("duration", "frame_rate", "is_grey", "surroundings", "skin")
MEMORY = 24  # numbers for each candidate
SHAPES = {
    "traces": (1, len(ROWS), STEPS),
    "facts": (1, len(FACTS)),
    "memory": (1, MEMORY, len(CANDIDATES_BPM)),
}

# How strongly a pulse shows in red, green and blue.
BLOOD_RGB = np.array([0.35, 1.0, 0.6])
SHADING_PATTERNS = 2
THOUSANDTHS = 1e3
_BURST_STEPS = 9


def inputs_of(window: Window) -> dict[str, NDArray[np.float32]]:
    """Of a longer window, only the end is taken."""
    window = window.between(max(len(window.skin) - 2 * STEPS, 0), len(window.skin))
    is_grey = window.is_grey
    rows = _rows(window, is_grey)
    count = len(rows)
    traces = np.zeros(SHAPES["traces"], np.float32)
    traces[0, :-1, -count:] = rows.T
    traces[0, -1, -count:] = (np.arange(count) + 0.5) / count
    facts = (
        count / STEPS,
        min(window.frame_rate_hz / SAMPLE_RATE_HZ, 1),
        is_grey,
        min(window.surroundings.shape[1] / 6, 1),
        window.skin_weights.sum() / len(MIRRORED_PLACES),
    )
    return {"traces": traces, "facts": np.array([facts], np.float32)}


def changes_of(values: Floats) -> Floats:
    """At half the rate, in thousandths. They are smoothed first, so that little folds down."""
    values = values[len(values) % 2 :]
    smooth = values[:-2:2] + 2 * values[1:-1:2] + values[2::2]
    changes = (smooth[1:] - smooth[:-1]) * (THOUSANDTHS / 4)
    return np.concatenate([changes[:1], changes, changes[-1:]])


def _rows(window: Window, is_grey: bool) -> Floats:
    raw, around = changes_of(window.skin), changes_of(window.surroundings[..., 1])
    moves = changes_of(window.position_widths)
    changes = clipped(raw)
    weights = _patch_weights(changes[..., 1], window.skin_weights)
    calm, usual = weights.sum(axis=1, keepdims=True), weights.sum(axis=0) / weights.sum()
    colour = (weights[:, None] @ changes)[:, 0]
    chrominance = -colour[:, 1]
    if not is_grey:
        hues = clipped(raw @ CHROMINANCE)
        chrominance = (hues * _patch_weights(hues, window.skin_weights)).sum(axis=1)
    light = _shared(around)

    # A pulse is alike in every patch, so the ways in which they differ show noise alone.
    apart = changes[..., 1] - colour[:, 1:2] / calm
    shading = _main_patterns(apart * np.sqrt(weights * calm))
    nuisances = np.hstack([moves * calm, clipped(light) * calm, shading])
    steadied, cancelled = _without(nuisances, np.column_stack([colour, chrominance]))
    blood = cancelled[:, 1] if is_grey else cancelled[:, :3] @ _quietest_mix(cancelled[:, :3])

    skin, places = usual @ raw, window.skin_places
    sides = (np.sign(places - MIRRORED_PLACES[places]), np.where(places < len(UPPER_FACE), 1, -1))
    sizes = abs(np.hstack([raw[..., 1] - skin[:, 1:2], around - light]))
    return np.column_stack(
        [
            *(-steadied[:, 1], steadied[:, 3], -cancelled[:, 1], -blood),
            *(-skin[:, 1], skin[:, 1] - skin[:, 0], skin[:, 1] - skin[:, 2], -light),
            *(apart @ (usual * side) for side in sides),
            *(moves, sizes @ (1 / (sizes.sum(axis=0) + 1e-4)) * len(sizes) / sizes.shape[1], calm),
        ]
    )


def _patch_weights(changes: Floats, skin_weights: Floats) -> Floats:
    """Inverse variance, by (time, patch). They sum to about 1 except during a burst of noise."""
    energy = moving_mean((changes - changes.mean(axis=0)) ** 2, _BURST_STEPS)
    usual = 1.3 * np.sort(energy[::3], axis=0)[len(energy) // 6]
    # A patch that an encoder has frozen is quiet for the wrong reason.
    usual = np.maximum(usual, 0.25 * np.sort(usual)[len(usual) // 2] + 1e-8)
    weights: Floats = skin_weights / np.maximum(energy / BURST_ENERGY, usual)
    return weights / float((skin_weights / usual).sum())


def _shared(patches: Floats) -> Floats:
    """What the plainer patches have in common. The others change as they slide over the wall."""
    if not (count := patches.shape[1]):
        return np.zeros((len(patches), 1))
    middle = np.sort(patches, axis=1)[:, count // 2, None]
    weights = 1 / (abs(patches - middle).mean(axis=0) + 0.2 * abs(middle).mean() + 0.02) ** 2
    shared: Floats = patches @ weights[:, None] / weights.sum()
    return shared


def _main_patterns(patches: Floats) -> Floats:
    """The principal components of their slow changes, the largest last.

    Found by squaring, since ``eigh`` wakes OpenBLAS's threads, which then spin for longer than
    all the measuring takes.
    """
    slow, patterns = moving_mean(patches, 9)[::3], []
    for _ in range(SHADING_PATTERNS):
        power = slow.T @ slow
        for squarings in (3, 3, 4):
            power /= power.trace() + 1e-30
            for _ in range(squarings):
                power = power @ power
        axis = power[power.diagonal().argmax()]
        axis = axis / (np.linalg.norm(axis) + 1e-300)
        slow = slow - np.outer(slow @ axis, axis)
        patterns.append(patches @ axis)
    return np.column_stack(patterns[::-1])


def _without(nuisances: Floats, colours: Floats) -> tuple[Floats, Floats]:
    """Less what the head's motion explains, and less what all the nuisances do."""
    nuisances = nuisances - nuisances.mean(axis=0)
    count = nuisances.shape[1]
    # Slow changes count for more: they hold little of the pulse, which a fit would take with it.
    both = np.hstack([nuisances, colours])
    both = 0.2 * both + 0.8 * moving_mean(both, 13)
    moments, shared = np.hsplit(both[:, :count].T @ both, [count])
    least = np.r_[[THOUSANDTHS * STILL_WIDTHS / 1.5] * 2, [0.05] * (count - 2)]
    moments += np.diag(0.05 * np.diag(moments) + len(both) * least**2)
    steadied, cancelled = (
        colours - nuisances[:, :n] @ np.linalg.solve(moments[:n, :n], shared[:n])
        for n in (2, count)
    )
    return steadied, cancelled


def _quietest_mix(colour: Floats) -> Floats:
    """Of those that keep blood's colour whole."""
    inside = moving_mean(colour, 2) - moving_mean(colour, 16)
    moments = inside.T @ inside
    moments += (0.005 * np.trace(moments) + 1e-12) * np.eye(3)
    mix: Floats = np.linalg.solve(moments, BLOOD_RGB)
    return mix / float(mix @ BLOOD_RGB)

"""Weights and checkpoints as safetensors files, which hold no code."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
from torch import Tensor

from edgevitals.errors import ModelError, UsageError
from edgevitals.methods.learned.model import WEIGHTS_FOLDER
from edgevitals.methods.learned.spec import versioned
from edgevitals.storage import whole_file
from edgevitals.training.networks import Networks
from edgevitals.training.recipe import ENCODER_KEYS, SPEC_KEYS, Recipe, recipe_from

FORMAT = 1
SUFFIX = ".safetensors"
WEIGHTS_NAME = f"weights{SUFFIX}"
_KEY = "edgevitals"


def write_tensors(path: Path, tensors: Mapping[str, Tensor], recipe: Recipe, **notes: Any) -> None:
    text = json.dumps({"format": FORMAT, "recipe": recipe.values(), **notes})
    plain = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    with whole_file(path) as partial:
        partial.write_bytes(safetensors.torch.save(plain, {_KEY: text}))


def read_tensors(path: Path) -> tuple[dict[str, Tensor], Recipe, dict[str, Any]]:
    try:
        with safetensors.safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        if _KEY not in metadata:
            raise ModelError(
                "`edgevitals train` did not write it. For a module of your own, use "
                "edgevitals.training.export_model."
            )
        notes = versioned(metadata[_KEY], FORMAT)
        if not isinstance(values := notes.pop("recipe", None), dict):
            raise ModelError("it has no recipe. Copy it again.")
        return tensors, recipe_from(values), notes
    except (OSError, safetensors.SafetensorError) as error:
        raise ModelError(f"{path} is damaged, or is not a safetensors file ({error}).") from None
    except UsageError as error:
        raise ModelError(f"{path} cannot be used as weights: {error}") from None


def find_weights(name: str) -> Path:
    """``name`` is a shipped model, a folder that training wrote, or a file."""
    shipped = {path.stem: path for path in sorted(WEIGHTS_FOLDER.glob(f"*{SUFFIX}"))}
    path = shipped.get(name, Path(name).expanduser())
    if path.is_dir():
        path /= WEIGHTS_NAME
    if not path.is_file():
        raise ModelError(
            f"{path} does not exist. Give weights from a finished `edgevitals train`, or one of "
            f"{', '.join(shipped)}."
        )
    return path


def read_networks(name: str) -> Networks:
    path = find_weights(name)
    tensors, recipe, notes = read_tensors(path)
    if "history" in notes:
        raise ModelError(f"{path} is a checkpoint. Finish its training, and give {WEIGHTS_NAME}.")
    networks = Networks(recipe)
    try:
        networks.load_state_dict(tensors)
    except RuntimeError:
        raise ModelError(f"{path} does not hold the weights that its recipe needs.") from None
    return networks.eval()


def start_from(networks: Networks, name: str) -> bool:
    """Take the encoder and, if it is of the same kind, the denoiser. Says whether it was."""
    other = read_networks(name)
    ours, theirs = networks.recipe.values(), other.recipe.values()
    # An encoder that is locked cannot learn to be fed in another way.
    keys = (*[key for key in SPEC_KEYS if key != "denoiser" and not ours["epochs"]], *ENCODER_KEYS)
    if clash := next((key for key in keys if ours[key] != theirs[key]), None):
        raise ModelError(
            f"{name} has {clash} = {theirs[clash]!r}, and the recipe has {ours[clash]!r}. "
            "Make them agree."
        )
    networks.encoder.load_state_dict(other.encoder.state_dict())
    if networks.denoiser and other.denoiser and ours["denoiser"] == theirs["denoiser"]:
        networks.denoiser.load_state_dict(other.denoiser.state_dict())
        return True
    return False

"""All that a run needs to go on: weights, optimiser state and progress, in one file that is replaced atomically."""

from pathlib import Path
from typing import Any

import torch

from agents.runs.budget import CHECKPOINT
from agents.runs.model_state import learned_tensors, parts_of, restore_learned
from agents.runs.storage import fitting, read_tensors, write_tensors
from agents.runs.wrapper_state import under
from dualmode_env import InputError


def save_checkpoint(folder: Path, model: Any, progress: dict[str, Any]) -> None:
    tensors = learned_tensors(model) | {"random_state": torch.get_rng_state()}
    if model.device.type == "cuda":
        tensors["cuda_random_state"] = torch.cuda.get_rng_state(model.device)
    for name, optimiser in parts_of(model, torch.optim.Optimizer).items():
        for number, state in optimiser.state_dict()["state"].items():
            kept = {key: torch.as_tensor(value) for key, value in state.items() if value is not None}
            tensors |= {f"optimiser/{name}/{number}/{key}": value for key, value in kept.items()}
    write_tensors(folder / CHECKPOINT, tensors, {"progress": progress, "updates": model._n_updates})


def load_checkpoint(folder: Path, model: Any) -> dict[str, Any]:
    """Put the checkpoint into a model built from the run's recipe, and give the progress that was saved."""
    path = folder / CHECKPOINT
    tensors, notes = read_tensors(path)
    with fitting(path):
        restore_learned(model, tensors)
    try:
        for name, optimiser in parts_of(model, torch.optim.Optimizer).items():
            state: dict[int, dict[str, torch.Tensor]] = {}
            for place, tensor in under(f"optimiser/{name}/", tensors).items():
                number, key = place.split("/")
                state.setdefault(int(number), {})[key] = tensor
            optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
        torch.set_rng_state(tensors["random_state"])
        if model.device.type == "cuda" and "cuda_random_state" in tensors:
            torch.cuda.set_rng_state(tensors["cuda_random_state"], model.device)
        model._n_updates = int(notes.get("updates", bool(under("optimiser/", tensors))))
        return dict(notes["progress"])
    except (KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged: {error!r}") from None

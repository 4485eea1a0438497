"""All that a run needs to go on: weights, optimiser state and progress, in one file that is replaced atomically."""

from pathlib import Path
from typing import Any

import torch

from agents.learned.storage import load_weights, read_tensors, write_tensors
from dualmode_env import InputError

CHECKPOINT = "checkpoint.safetensors"


def _optimisers(model: Any) -> dict[str, torch.optim.Optimizer]:
    if hasattr(model, "critic"):
        found = {"actor": model.actor.optimizer, "critic": model.critic.optimizer, "entropy": model.ent_coef_optimizer}
        return {name: optimiser for name, optimiser in found.items() if optimiser is not None}
    return {"policy": model.policy.optimizer}


def save_checkpoint(folder: Path, model: Any, progress: dict[str, Any]) -> None:
    tensors = {f"weights/{name}": tensor for name, tensor in model.policy.state_dict().items()}
    for name, optimiser in _optimisers(model).items():
        for number, state in optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{name}/{number}/{key}": value for key, value in state.items()}
    if getattr(model, "log_ent_coef", None) is not None:
        tensors["log_entropy_weight"] = model.log_ent_coef
    tensors["random_state"] = torch.get_rng_state()
    write_tensors(folder / CHECKPOINT, tensors, {"progress": progress, "updates": model._n_updates})


def load_checkpoint(folder: Path, model: Any) -> dict[str, Any]:
    """Put the checkpoint into a model built from the run's recipe, and give the progress that was saved."""
    path = folder / CHECKPOINT
    tensors, notes = read_tensors(path)

    def under(prefix: str) -> dict[str, torch.Tensor]:
        return {name.removeprefix(prefix): tensor for name, tensor in tensors.items() if name.startswith(prefix)}

    load_weights(model.policy, under("weights/"), path)
    try:
        for name, optimiser in _optimisers(model).items():
            state: dict[int, dict[str, torch.Tensor]] = {}
            for place, tensor in under(f"optimiser/{name}/").items():
                number, key = place.split("/")
                state.setdefault(int(number), {})[key] = tensor
            optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
        if getattr(model, "log_ent_coef", None) is not None:
            model.log_ent_coef.data.copy_(tensors["log_entropy_weight"])
        torch.set_rng_state(tensors["random_state"])
        model._n_updates = int(notes.get("updates", bool(under("optimiser/"))))
        return dict(notes["progress"])
    except (KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged: {error!r}") from None

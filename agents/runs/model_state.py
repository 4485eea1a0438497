"""What a model has learned, as named tensors: its networks and plain numbers, and its wrappers' statistics."""

import operator
from typing import Any

import numpy as np
import torch

from agents.runs.wrapper_state import Tensors, restore_wrappers, under, wrapper_tensors, wrappers_round

# Where a part's name in a file is not that of its attribute.
_FILED_AS = {
    "policy": "weights",
    "log_ent_coef": "log_entropy_weight",
    "policy.optimizer": "policy",
    "actor.optimizer": "actor",
    "critic.optimizer": "critic",
    "ent_coef_optimizer": "entropy",
}
# What the training loop sets for itself.
_BOOKKEEPING = (
    *("num_timesteps", "learning_starts", "start_time", "_n_updates", "_n_calls", "_episode_num", "_total_timesteps"),
    *("_num_timesteps_at_start", "_current_progress_remaining", "_custom_logger"),
)


def parts_of(model: Any, kind: type) -> dict[str, Any]:
    """Those of this kind, among all that the model's own `save` would keep."""
    with_state, variables = model._get_torch_save_params()
    names = [name for name in (*with_state, *variables) if name != "ent_coef_tensor"]  # That one is a setting.
    pickled = vars(model).keys() - set(model._excluded_save_params())
    names += [name for name in pickled if isinstance(vars(model)[name], torch.nn.Module | torch.optim.Optimizer)]
    parts = {_FILED_AS.get(name, name): operator.attrgetter(name)(model) for name in names}
    return {name: part for name, part in parts.items() if isinstance(part, kind)}


def plain_numbers(model: Any) -> dict[str, Any]:
    """Such as a coefficient that an algorithm adapts."""
    numbers = {name: value for name, value in vars(model).items() if isinstance(value, int | float | np.number)}
    return {name: value for name, value in numbers.items() if name not in _BOOKKEEPING and np.isfinite(value)}


def learned_tensors(model: Any) -> Tensors:
    """Copies, on the CPU. The model is one that a `Method` has built."""
    tensors = parts_of(model, torch.Tensor) | wrapper_tensors(model.env)
    for part, module in parts_of(model, torch.nn.Module).items():
        tensors |= {f"{part}/{name}": tensor for name, tensor in module.state_dict().items()}
    for name, value in plain_numbers(model).items() - model._numbers_as_built.items():
        tensors[f"number/{name}"] = torch.tensor(np.asarray(value))
    return {name: tensor.detach().to("cpu", copy=True) for name, tensor in tensors.items()}


def restore_learned(model: Any, tensors: Tensors) -> None:
    """Raises a KeyError or a RuntimeError if they are another model's."""
    for part, module in parts_of(model, torch.nn.Module).items():
        module.load_state_dict(under(f"{part}/", tensors))
    for name, variable in parts_of(model, torch.Tensor).items():
        variable.data.copy_(tensors[name])
    vars(model).update({name: tensor.item() for name, tensor in under("number/", tensors).items()})
    restore_wrappers(wrappers_round(model.env), tensors)

"""What a model has learned, as named tensors: its networks, and its wrappers' statistics."""

import operator
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

Tensors = dict[str, torch.Tensor]
# Where a part's name in a file is not that of its attribute.
_FILED_AS = {
    "policy": "weights",
    "log_ent_coef": "log_entropy_weight",
    "policy.optimizer": "policy",
    "actor.optimizer": "actor",
    "critic.optimizer": "critic",
    "ent_coef_optimizer": "entropy",
}
_MOMENTS = ("mean", "var", "count")


def under(prefix: str, tensors: Tensors) -> Tensors:
    return {name.removeprefix(prefix): tensor for name, tensor in tensors.items() if name.startswith(prefix)}


def parts_of(model: Any, kind: type) -> dict[str, Any]:
    """Those of this kind, among all that the model's own `save` would keep with torch."""
    with_state, variables = model._get_torch_save_params()
    names = [name for name in (*with_state, *variables) if name != "ent_coef_tensor"]  # That one is a setting.
    parts = {_FILED_AS.get(name, name): operator.attrgetter(name)(model) for name in names}
    return {name: part for name, part in parts.items() if isinstance(part, kind)}


def learned_tensors(model: Any) -> Tensors:
    """Copies, on the CPU."""
    tensors = parts_of(model, torch.Tensor) | wrapper_tensors(model.env)
    for part, module in parts_of(model, torch.nn.Module).items():
        tensors |= {f"{part}/{name}": tensor for name, tensor in module.state_dict().items()}
    return {name: tensor.detach().to("cpu", copy=True) for name, tensor in tensors.items()}


def restore_learned(model: Any, tensors: Tensors) -> None:
    """Raises a KeyError or a RuntimeError if they are another model's."""
    for part, module in parts_of(model, torch.nn.Module).items():
        module.load_state_dict(under(f"{part}/", tensors))
    for name, variable in parts_of(model, torch.Tensor).items():
        variable.data.copy_(tensors[name])
    restore_wrappers(wrappers_round(model.env), tensors)


def wrappers_round(env: VecEnv) -> list[Any]:
    """From the inside out."""
    return [*wrappers_round(env.venv), env] if isinstance(env, VecEnvWrapper) else []


def _running_statistics(wrapper: Any) -> Iterator[tuple[str, RunningMeanStd]]:
    for name, value in vars(wrapper).items():
        for key, part in value.items() if isinstance(value, Mapping) else [("", value)]:
            if isinstance(part, RunningMeanStd):
                yield f"{name}/{key}", part


def wrapper_tensors(env: VecEnv) -> Tensors:
    values: dict[str, Any] = {}
    for depth, wrapper in enumerate(wrappers_round(env)):
        for name, statistics in _running_statistics(wrapper):
            values |= {f"wrapper/{depth}/{name}/{moment}": getattr(statistics, moment) for moment in _MOMENTS}
        if hasattr(type(wrapper), "state_dict"):
            values |= {f"wrapper/{depth}/state/{name}": value for name, value in wrapper.state_dict().items()}
    return {name: torch.tensor(np.asarray(value)) for name, value in values.items()}


def restore_wrappers(wrappers: list[Any], tensors: Tensors) -> None:
    for depth, wrapper in enumerate(wrappers):
        own = {name: tensor.numpy().copy() for name, tensor in under(f"wrapper/{depth}/", tensors).items()}
        for name, statistics in _running_statistics(wrapper):
            vars(statistics).update({moment: own[f"{name}/{moment}"][()] for moment in _MOMENTS})
        if hasattr(type(wrapper), "state_dict"):
            wrapper.load_state_dict({name[len("state/") :]: own[name] for name in own if name.startswith("state/")})


def unsaved_attributes(env: VecEnv, fresh: VecEnv) -> list[str]:
    """Numbers in users' wrappers that have moved since these were made, and belong to no single environment."""
    return [
        f"{type(wrapper).__name__}.{name}"
        for wrapper, new in zip(wrappers_round(env), wrappers_round(fresh), strict=False)
        if not hasattr(type(wrapper), "state_dict") and not type(wrapper).__module__.startswith("stable_baselines3.")
        for name, value in vars(wrapper).items()
        if isinstance(value, float | np.floating | np.ndarray)
        and env.num_envs not in np.shape(value)
        and not np.array_equal(value, vars(new).get(name, np.nan))
    ]

"""What the wrappers of a training have learned, as named tensors."""

from collections import deque
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import torch
from gymnasium import Env
from gymnasium.wrappers import NormalizeObservation
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from dualmode_env.apps_as_envs import AppsAsEnvs

Tensors = dict[str, torch.Tensor]
_MOMENTS = ("mean", "var", "count")


def under(prefix: str, tensors: Tensors) -> Tensors:
    return {name.removeprefix(prefix): tensor for name, tensor in tensors.items() if name.startswith(prefix)}


def wrappers_round(env: VecEnv) -> list[Any]:
    """From the inside out."""
    return [*wrappers_round(env.venv), env] if isinstance(env, VecEnvWrapper) else []


def _leaves(value: Any, path: str = "", depth: int = 4) -> Iterator[tuple[str, Any]]:
    """The networks, running statistics and other values in a wrapper's attributes, with their paths."""
    if isinstance(value, torch.nn.Module | torch.Tensor) or _is_statistics(value) or not depth:
        items = None
    elif isinstance(value, Mapping):
        items = dict(value)
    elif isinstance(value, list | tuple | deque):
        items = dict(enumerate(value))
    else:
        items = None if isinstance(value, type | ModuleType | VecEnv | Env) else getattr(value, "__dict__", None)
    if items is None:
        yield path, value
    for key, item in (items or {}).items():
        yield from _leaves(item, f"{path}.{key}" if path else str(key), depth - 1)


def _is_statistics(value: Any) -> bool:
    """Stable-Baselines3's and Gymnasium's `RunningMeanStd`, and their likes."""
    return all(moment in getattr(value, "__dict__", ()) for moment in _MOMENTS)


def _has_own_state(wrapper: Any) -> bool:
    return hasattr(type(wrapper), "state_dict")


def wrapper_tensors(env: VecEnv) -> Tensors:
    values: dict[str, Any] = {}
    for depth, wrapper in enumerate(wrappers_round(env)):
        states = {"": wrapper.state_dict()} if _has_own_state(wrapper) else {}
        for path, part in _leaves(vars(wrapper)):
            if isinstance(part, torch.nn.Module):
                states[path] = part.state_dict()
            elif _is_statistics(part):
                states[path] = {moment: getattr(part, moment) for moment in _MOMENTS}
        for path, state in states.items():
            values |= {f"wrapper/{depth}/{path}/{name}": value for name, value in state.items()}
    return {
        name: value.detach().clone() if isinstance(value, torch.Tensor) else torch.tensor(np.asarray(value))
        for name, value in values.items()
    }


def restore_wrappers(wrappers: list[Any], tensors: Tensors) -> None:
    for depth, wrapper in enumerate(wrappers):
        own = under(f"wrapper/{depth}/", tensors)
        for path, part in _leaves(vars(wrapper)):
            if isinstance(part, torch.nn.Module):
                part.load_state_dict(under(f"{path}/", own))
            elif _is_statistics(part):
                vars(part).update({name: _like(getattr(part, name), own[f"{path}/{name}"]) for name in _MOMENTS})
        if _has_own_state(wrapper):
            fresh = wrapper.state_dict()
            wrapper.load_state_dict({name: _like(fresh.get(name), kept) for name, kept in under("/", own).items()})


def _like(fresh: Any, kept: torch.Tensor) -> Any:
    return kept.to(fresh.device, copy=True) if isinstance(fresh, torch.Tensor) else kept.cpu().numpy().copy()[()]


def hold_still(wrapper: Any) -> None:
    if "training" in vars(wrapper) or hasattr(type(wrapper), "training"):
        wrapper.training = False
    if isinstance(wrapper, NormalizeObservation):
        wrapper.update_running_mean = False
    for _, part in _leaves(vars(wrapper)):
        if isinstance(part, torch.nn.Module):
            part.eval()


def unsaved_attributes(env: VecEnv, fresh: VecEnv) -> list[str]:
    """Numbers in users' wrappers that have moved since these were made, and belong to no single environment."""
    moved = []
    for wrapper, new in zip(wrappers_round(env), wrappers_round(fresh), strict=False):
        if is_stock(wrapper) or isinstance(wrapper, AppsAsEnvs) or _has_own_state(wrapper):
            continue
        shared = {
            name: value
            for name, value in vars(wrapper).items()
            if not (isinstance(value, list | tuple) and len(value) == env.num_envs)
        }
        before = dict(_leaves(vars(new)))
        moved += [
            f"{type(wrapper).__name__}.{path.partition('.')[0]}"
            for path, value in _leaves(shared)
            if isinstance(value, float | np.floating | np.ndarray | torch.Tensor)
            and env.num_envs not in np.shape(value)
            and not np.array_equal(_on_cpu(value), _on_cpu(before.get(path, np.nan)))
        ]
    return list(dict.fromkeys(moved))


def _on_cpu(value: Any) -> Any:
    return value.detach().cpu() if isinstance(value, torch.Tensor) else value


def is_stock(wrapper: Any) -> bool:
    return bool(type(wrapper).__module__.startswith("stable_baselines3."))

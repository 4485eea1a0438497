"""What an agent is, and the parts that the built-in ones share."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from dualmode_env import InputError
from dualmode_env.arrays import Array
from dualmode_env.spaces.observations import read_observation


class Agent(Protocol):
    """Stable-Baselines3's `predict`, and the keywords of the environment that the agent needs."""

    env_options: dict[str, Any]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]: ...


class Slot(NamedTuple):
    """The keys of a batch's observation that the classical schedulers read."""

    slot: Array
    beam_training: Array
    app_user: Array
    slots_left: Array
    residual_mbit: Array
    microwave_mbit: Array
    mmwave_mbit: Array


def read_slot(observation: Any, *more_keys: str) -> tuple[Slot, list[Array], bool]:
    """The slot and further keys as a batch, and whether the observation was a single one."""
    arrays, single = read_observation(observation, Slot._fields + more_keys)
    return Slot(*arrays[: len(Slot._fields)]), arrays[len(Slot._fields) :], single


def without_true_los(observation: Any) -> Any:
    """Features use ρ where it is shown, so an agent that is not meant to know it leaves it out."""
    if isinstance(observation, Mapping) and "los_probability" in observation:
        return {key: values for key, values in observation.items() if key != "los_probability"}
    return observation


def carried_state(state: Any, fresh: Array, shape: tuple[int, ...], slot: Array, episode_start: Any) -> Array:
    """A copy of the caller's state, with `fresh` in the environments where an episode begins."""
    starting = slot[:, 0] == 0
    if episode_start is not None:
        starting |= np.asarray(episode_start, bool)
    if state is None or starting.all():
        return np.full(shape, fresh)
    if not isinstance(state, np.ndarray) or state.dtype != fresh.dtype or state.shape != shape:
        raise InputError("state must be None or what this agent's last predict returned for the same environments")
    # NumPy copies records field by field, and bytes many times faster.
    copied: Array = np.ascontiguousarray(state).view(np.uint8).copy().view(fresh.dtype)
    if starting.any():
        copied[starting] = fresh
    return copied


def allocation(blocks: Array, airtime: Array, single: bool) -> dict[str, Array]:
    return {"blocks": blocks[0], "airtime": airtime[0]} if single else {"blocks": blocks, "airtime": airtime}


def checked_number(name: str, value: Any, rule: str = "", holds: Callable[[float], bool] = lambda _: True) -> float:
    is_number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and holds(value)):
        raise InputError(f"{name} must be a finite number{rule and ' ' + rule}, not {value!r}")
    return float(value)

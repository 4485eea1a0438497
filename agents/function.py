"""An agent from a plain function."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from agents.base import Agent
from agents.stations import for_one_cell
from dualmode_env import InputError
from dualmode_env.spaces.observations import is_single
from dualmode_env.spaces.stations import StationView


class FunctionAgent:
    def __init__(self, function: Callable[[Any], Any], env_options: dict[str, Any], sees_network: bool = False) -> None:
        self.function, self.env_options, self.sees_network = function, env_options, sees_network

    @for_one_cell
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        is_flat = not isinstance(observation, Mapping)
        if is_single(observation):
            return self.function(observation), None
        rows = zip(*observation.values(), strict=True) if not is_flat else ()
        kind = StationView if isinstance(observation, StationView) else dict
        envs = observation if is_flat else (kind(zip(observation, row, strict=True)) for row in rows)
        # Copied at once, as the function may fill the same array again for the next one.
        actions = [_copied(self.function(env)) for env in envs]
        try:
            if isinstance(actions[0], dict):
                return {key: np.stack([action[key] for action in actions]) for key in actions[0]}, None
            return np.stack(actions), None
        except (ValueError, KeyError, IndexError) as error:
            raise InputError(f"{self.function!r} must return actions of one shape: {error}") from None


def _copied(action: Any) -> Any:
    return {key: np.array(part) for key, part in action.items()} if isinstance(action, Mapping) else np.array(action)


def from_function(function: Callable[[Any], Any], *, sees_network: bool = False, **env_options: Any) -> Agent:
    """An agent that calls `function(observation)` for one environment at a time. Other keywords are its `env_options`.

    In a network it is called for each station, or with `sees_network` once for all.
    """
    if not isinstance(sees_network, bool | np.bool_):
        raise InputError(f"sees_network must be True or False, not {sees_network!r}")
    if not callable(function):
        raise InputError(f"expected a function from an observation to an action, not {function!r}")
    return FunctionAgent(function, env_options, bool(sees_network))

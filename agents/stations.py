"""An agent for one cell as the scheduler of every station of a network."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from agents.base import Agent
from dualmode_env import InputError
from dualmode_env.spaces.observations import is_single, select
from dualmode_env.spaces.stations import is_whole_network, joined_form, stations_of

Predict = TypeVar("Predict", bound=Callable[..., tuple[Any, Any]])


class ByStation:
    """Its state is the agent's, for a batch of all the stations."""

    sees_network = True

    def __init__(self, agent: Agent, predict: Callable[..., tuple[Any, Any]] | None = None) -> None:
        self.actions = agent.env_options.get("actions", "priority")
        self._predict = predict or agent.predict
        self.env_options = {**agent.env_options, "actions": joined_form(self.actions)}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        if not isinstance(observation, dict):
            raise InputError(f"station by station, the agent needs an environment made with {self.env_options}")
        single = is_single(observation)
        stations = stations_of(select(observation, None) if single else observation, self.actions)
        starts = None if episode_start is None else np.resize(episode_start, stations.count)
        action, state = self._predict(stations.observation, state, starts, deterministic)
        joined = stations.join(action)
        return select(joined, 0) if single else joined, state


def for_one_cell(predict: Predict) -> Predict:
    """For an agent's `predict`, which then plays a whole network station by station, as in the commands."""

    @wraps(predict)
    def predict_anywhere(
        self: Any, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        if is_whole_network(observation) and not getattr(self, "sees_network", False):
            return ByStation(self, partial(predict, self)).predict(observation, state, episode_start, deterministic)
        return predict(self, observation, state, episode_start, deterministic)

    return cast(Predict, predict_anywhere)


def by_station(agent: Agent) -> Agent:
    """The agent as the commands play it in a network: each station decides for itself, unless it `sees_network`."""
    if not hasattr(agent, "env_options"):
        raise InputError("by_station takes an agent, with predict and env_options; for a function, use from_function")
    return agent if getattr(agent, "sees_network", False) else ByStation(agent)

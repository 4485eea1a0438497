"""An agent for one cell as the scheduler of every station of a network."""

from typing import Any

import numpy as np

from agents.base import Agent
from dualmode_env import InputError
from dualmode_env.spaces.observations import select
from dualmode_env.spaces.stations import Stations, joined_form


class ByStation:
    """Its state is the agent's, for a batch of all the stations."""

    sees_network = True

    def __init__(self, agent: Agent) -> None:
        self.agent, self.actions = agent, agent.env_options.get("actions", "priority")
        self.env_options = {**agent.env_options, "actions": joined_form(self.actions)}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        if not isinstance(observation, dict):
            raise InputError(f"station by station, the agent needs an environment made with {self.env_options}")
        is_single = np.ndim(observation["slot"]) == 1
        stations = Stations(select(observation, None) if is_single else observation, self.actions)
        starts = None if episode_start is None else np.resize(episode_start, stations.count)
        action, state = self.agent.predict(stations.observation, state, starts, deterministic)
        joined = stations.join(action)
        return select(joined, 0) if is_single else joined, state


def by_station(agent: Agent) -> Agent:
    """The agent as the commands play it in a network: each station decides for itself, unless it `sees_network`."""
    if not hasattr(agent, "env_options"):
        raise InputError("by_station takes an agent, with predict and env_options; for a function, use from_function")
    return agent if getattr(agent, "sees_network", False) else ByStation(agent)

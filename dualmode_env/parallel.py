"""The PettingZoo environment, with an agent for each station or each app."""

import copy
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from dualmode_env.core import METADATA, Scenarios
from dualmode_env.errors import InputError, unknown
from dualmode_env.simulation.state import Output
from dualmode_env.spaces.actions import Allocation, numbers
from dualmode_env.spaces.observations import select
from dualmode_env.teams import TEAMS
from dualmode_env.world.seeding import checked_seed, random_key


class DualModeParallelEnv(ParallelEnv):  # type: ignore[misc]
    """Make it with `dualmode_env.parallel_env`."""

    def __init__(
        self, scenario: Scenarios, agents: str, actions: str | None, reward_scope: str | None, **options: Any
    ) -> None:
        if not isinstance(agents, str) or agents not in TEAMS:
            raise InputError(unknown("kind of agents", agents, TEAMS))
        team = self._team = TEAMS[agents](scenario, actions, reward_scope, **options)
        core = self._core = team.core
        self.scenario, self.render_mode, self.reward_scope = core.scenario, core.render_mode, team.reward_scope
        self.metadata = METADATA | {"name": "dualmode_network_v0", "is_parallelizable": True}
        self.__dict__.update(core.names())
        self.possible_agents = team.names
        self.agents: list[str] = []
        self.observation_spaces = {agent: copy.deepcopy(team.observation_space) for agent in team.names}
        self.action_spaces = {agent: copy.deepcopy(team.action_space) for agent in team.names}
        self.state_space = spaces.flatten_space(core.observation_space)
        self.np_random = np.random.default_rng()  # for wrappers
        self._seed: int | None = None
        self._copy_seed: int | None = None  # for a copy's first reset without a seed
        self._copies, self._process_id = 0, os.getpid()

    def __getstate__(self) -> dict[str, Any]:
        """SuperSuit makes a batch of copies, so each gets episodes of its own, from the seed and the copy's number."""
        self._copies += 1
        where = "" if os.getpid() == self._process_id else os.getpid()  # Forked processes would count alike.
        seed = random_key(str(os.urandom(8) if self._seed is None else self._seed), f"copy {self._copies} {where}")
        return vars(self) | {"_seed": seed, "_copy_seed": seed, "np_random": np.random.default_rng(seed)}

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Any], dict[str, Any]]:
        """There are no options. PettingZoo's own test passes some, so they are not refused."""
        seed, self._copy_seed = self._copy_seed if seed is None else checked_seed(seed), None
        if seed is not None:
            self._seed, self._copies, self.np_random = seed, 0, np.random.default_rng(seed)
        self.agents = list(self.possible_agents)
        # SuperSuit puts a reset's info over that of the episode's last step, so it must be empty.
        return self._observe(self._core.reset([0], [seed])), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        agents = self.agents
        if not agents:
            raise ResetNeeded("call reset() before step()")
        if not isinstance(actions, Mapping) or actions.keys() != set(agents):
            found = list(actions) if isinstance(actions, Mapping) else type(actions).__name__
            raise InputError(f"step takes a dictionary with an action for each of {agents[0]} to {agents[-1]}: {found}")
        out = self._core.step(self._team.join(self._stacked(actions)))
        rewards, is_over = self._team.rewards(out), bool(out.results["truncated"][0])
        info = {key: rows[0] if rows.ndim > 1 else rows.item() for key, rows in self._core.info(out).items()}
        info |= {"TimeLimit.truncated": True} if is_over else {}  # SuperSuit does not tell Stable-Baselines3.
        observations, infos = self._observe(out), {agent: dict(info) for agent in agents}
        self.agents = [] if is_over else agents
        by_agent = dict(zip(agents, rewards.tolist(), strict=True))
        return observations, by_agent, dict.fromkeys(agents, False), dict.fromkeys(agents, is_over), infos

    def _stacked(self, actions: Mapping[str, Any]) -> Any:
        space = self.action_spaces[self.agents[0]]
        if not isinstance(space, spaces.Dict):
            return [numbers(f"the action of {agent}", actions[agent], space.shape or ()) for agent in self.agents]
        for action in actions.values():
            Allocation.require_keys(action)
        return {
            key: [numbers(f"the {key!r} of {agent}", actions[agent][key], part.shape or ()) for agent in self.agents]
            for key, part in space.items()
        }

    def _observe(self, out: Output) -> dict[str, Any]:
        self._network = self._core.observation(out)
        if self.render_mode == "human":
            self.render()
        return dict(zip(self.agents, self._team.split(self._network), strict=True))

    def state(self) -> Any:
        """The whole network's observation, flat."""
        self._core.batch.require_reset("state()")
        return spaces.flatten(self._core.observation_space, select(self._network, 0))

    def render(self) -> Any:
        frames = self._core.render([0])
        return frames[0] if frames else None

    def close(self) -> None:
        self._core.close()

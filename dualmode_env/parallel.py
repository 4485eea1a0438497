"""The PettingZoo environment, with an agent for each station."""

import copy
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from dualmode_env.core import METADATA, EnvCore, Scenarios
from dualmode_env.errors import InputError, unknown
from dualmode_env.simulation.details import sum_by_station
from dualmode_env.simulation.state import Output
from dualmode_env.spaces.actions import FORMS, Allocation, numbers
from dualmode_env.spaces.form import Form
from dualmode_env.spaces.observations import observation_space, select
from dualmode_env.spaces.stations import SERVING_KEYS, Stations, StationView, joined_form
from dualmode_env.spaces.terms import NOBODY
from dualmode_env.world.seeding import checked_seed, random_key

_REWARD_SCOPES = ("network", "station")


class DualModeParallelEnv(ParallelEnv):  # type: ignore[misc]
    """Make it with `dualmode_env.parallel_env`."""

    def __init__(self, scenario: Scenarios, actions: str, reward_scope: str, **options: Any) -> None:
        if reward_scope not in _REWARD_SCOPES:
            raise InputError(unknown("reward_scope", reward_scope, _REWARD_SCOPES))
        if reward_scope == "station" and options.get("reward") is not None:
            raise InputError("a reward function gives one number for the network, so it needs reward_scope='network'")
        core = self._core = EnvCore(1, scenario=scenario, actions=joined_form(actions), **options)
        self._actions, self.reward_scope = actions, reward_scope
        self.scenario, self.render_mode = core.scenario, core.render_mode
        self.metadata = METADATA | {"name": "dualmode_network_v0", "is_parallelizable": True}
        self.possible_agents = [f"station_{number}" for number in range(core.batch.sizes.stations)]
        self.agents: list[str] = []
        form = FORMS[actions](core.batch.sizes._replace(stations=1), ())
        seen = form.summary.space() if form.summary else observation_space(core.batch.layout.shapes)
        if isinstance(seen, spaces.Dict):
            for key in seen.keys() & SERVING_KEYS:  # Padding has no station.
                box: Any = seen[key]
                seen[key] = spaces.Box(NOBODY, box.high, box.shape, np.float32)
        Form(actions, core.reveal_los, sees_network=False).note_on(form.space)
        self.observation_spaces = {agent: copy.deepcopy(seen) for agent in self.possible_agents}
        self.action_spaces = {agent: copy.deepcopy(form.space) for agent in self.possible_agents}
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
        out = self._core.step(self._stations.join(self._stacked(actions)))
        batch, is_over = self._core.batch, bool(out.results["truncated"][0])
        rewards = np.repeat(out.results["reward"], len(agents))
        if self.reward_scope == "station":
            rewards = sum_by_station(batch, out.finished)[0] / batch.state.envs["apps"][0]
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
        self._stations = Stations(self._network, self._actions)
        if self.render_mode == "human":
            self.render()
        views = {agent: select(self._stations.observation, row) for row, agent in enumerate(self.agents)}
        return {agent: StationView(view) if isinstance(view, dict) else view for agent, view in views.items()}

    def state(self) -> Any:
        """The whole network's observation, flat."""
        self._core.batch.require_reset("state()")
        return spaces.flatten(self._core.observation_space, select(self._network, 0))

    def render(self) -> Any:
        frames = self._core.render([0])
        return frames[0] if frames else None

    def close(self) -> None:
        self._core.close()

"""The agents of one network, its stations or its apps: what each sees, decides and earns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from dualmode_env.app_agents import app_reward_scope, app_rewards, row_spaces
from dualmode_env.arrays import Array, Observation
from dualmode_env.core import EnvCore, Scenarios
from dualmode_env.errors import InputError, unknown
from dualmode_env.rewards import sum_by
from dualmode_env.simulation.details import sum_by_station
from dualmode_env.simulation.state import Output
from dualmode_env.spaces.actions import FORMS
from dualmode_env.spaces.form import Form
from dualmode_env.spaces.observations import observation_space, select
from dualmode_env.spaces.stations import SERVING_KEYS, StationView, joined_form, stations_of
from dualmode_env.spaces.terms import NOBODY

_STATION_SCOPES = ("network", "station")


class StationTeam:
    def __init__(self, scenario: Scenarios, actions: str | None, reward_scope: str | None, **options: Any) -> None:
        self.actions = "control" if actions is None else actions
        has_own_reward = options.get("reward") is not None
        if reward_scope is not None and reward_scope not in _STATION_SCOPES:
            raise InputError(unknown("reward_scope", reward_scope, _STATION_SCOPES))
        if reward_scope == "station" and has_own_reward and actions != "apps":
            raise InputError(
                "a reward function gives one number for the network, so it needs reward_scope='network'; "
                "with actions='apps' it may give one for each station"
            )
        self.reward_scope = reward_scope or ("station" if has_own_reward and actions == "apps" else "network")
        core = self.core = EnvCore(1, scenario=scenario, actions=joined_form(self.actions), **options)
        core.prefers_stations = True
        self.names = [f"station_{number}" for number in range(core.batch.sizes.stations)]
        self.observation_space, self.action_space = self._spaces()
        Form(self.actions, core.reveal_los, sees_network=False).note_on(self.action_space)

    def _spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        if self.core.apps is not None:
            return self.core.observation_space, self.core.action_space
        form = FORMS[self.actions](self.core.batch.sizes._replace(stations=1), ())
        if form.summary:
            return form.summary.observation_space, form.space
        seen = observation_space(self.core.batch.layout.shapes)
        for key in seen.keys() & SERVING_KEYS:  # Padding has no station.
            box: Any = seen[key]
            seen[key] = spaces.Box(NOBODY, box.high, box.shape, np.float32)
        return seen, form.space

    def split(self, network: Observation) -> Sequence[Any]:
        self._stations = stations_of(network, self.actions, len(self.names))
        views = [select(self._stations.observation, row) for row in range(len(self.names))]
        return [StationView(view) if isinstance(view, dict) else view for view in views]

    def join(self, actions: Any) -> Any:
        return self._stations.join(actions)

    def rewards(self, out: Output) -> Array:
        core = self.core
        if self.reward_scope == "network":
            return np.repeat(out.results["reward"], len(self.names))
        if core.apps is None or core.reward is None:
            by_station = sum_by_station(core.batch, out.finished) / core.batch.state.envs["apps"][0]
        elif (by_station := core.shares.by_station) is None:
            by_station = sum_by(core.apps.serving, core.shares.by_app, len(self.names))
        return np.ravel(by_station)


class AppTeam:
    def __init__(self, scenario: Scenarios, actions: str | None, reward_scope: str | None, **options: Any) -> None:
        self.reward_scope = app_reward_scope(reward_scope, options.get("reward"))
        core = self.core = EnvCore(1, scenario=scenario, actions="apps" if actions is None else actions, **options)
        self.observation_space, self.action_space = row_spaces(core.observation_space, core.action_space)
        self.names = [f"app_{number}" for number in range(core.batch.sizes.apps)]

    def split(self, network: Observation) -> Sequence[Any]:
        self._acted_on = network
        return list(network["features"][0])

    def join(self, actions: Any) -> Any:
        return np.array([actions])

    def rewards(self, out: Output) -> Array:
        return app_rewards(self.reward_scope, self.core.shares.by_app, self._acted_on).ravel()


TEAMS: dict[str, type[StationTeam | AppTeam]] = {"stations": StationTeam, "apps": AppTeam}

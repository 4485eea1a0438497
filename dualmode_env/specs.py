"""The Gymnasium spec of an environment, completed so that other tools can store it and read the episode's length."""

import dataclasses
import json
from enum import Enum
from typing import Any

from gymnasium.envs.registration import EnvSpec

from dualmode_env.scenario import Scenario
from dualmode_env.scenario.checks import own_kinds


def longest_episode_slots(scenario: Scenario | tuple[Scenario, ...]) -> int:
    return max(one.episode_slots for one in _listed(scenario))


def completed(spec: EnvSpec | None, scenario: Scenario | tuple[Scenario, ...]) -> EnvSpec | None:
    if spec is None:
        return None
    kwargs = {key: value.value if isinstance(value, Enum) else value for key, value in spec.kwargs.items()}
    kwargs.pop("max_episode_steps", None)
    settings = {key: kwargs[key] for key in kwargs if key.partition(".")[0] in ("scenario", *Scenario.model_fields)}
    has_classes = any(isinstance(kind, type) for one in _listed(scenario) for kind in own_kinds(one))
    if not (_is_json(settings) or has_classes):
        tables = [one.model_dump(mode="json", exclude_none=True) for one in _listed(scenario)]
        kwargs = {key: kwargs[key] for key in kwargs if key not in settings}
        kwargs["scenario"] = tables if isinstance(scenario, tuple) else tables[0]
    return dataclasses.replace(spec, kwargs=kwargs, max_episode_steps=longest_episode_slots(scenario))


def _listed(scenario: Scenario | tuple[Scenario, ...]) -> tuple[Scenario, ...]:
    return scenario if isinstance(scenario, tuple) else (scenario,)


def _is_json(value: Any) -> bool:
    try:
        json.dumps(value)
    except TypeError:
        return False
    return True


class WithCompletedSpec:
    """Gymnasium sets `spec` once the environment is made."""

    scenario: Scenario | tuple[Scenario, ...]

    @property
    def spec(self) -> EnvSpec | None:
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        vars(self)["spec"] = completed(spec, self.scenario)

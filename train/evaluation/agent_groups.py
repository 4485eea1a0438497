"""The agents behind one row of a comparison."""

import inspect
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import agents
from agents.function import FunctionAgent
from dualmode_env import InputError, Scenario
from train.evaluation.episodes import check_playable, try_first_slots
from train.evaluation.tasks import fitted
from train.output import Row

_PREDICT = "predict(observation, state, episode_start, deterministic)"


@dataclass(frozen=True)
class AgentGroup:
    """One agent, or the policies of several training seeds."""

    label: str
    members: tuple[agents.Agent, ...]
    makers: tuple[Callable[[], agents.Agent], ...] = ()  # of the members, if another process can load them

    @property
    def knows_los(self) -> bool:
        return any(member.env_options.get("reveal_los", False) for member in self.members)

    @property
    def unfinished(self) -> str | None:
        return _joined(self.members, "unfinished")

    def sees_network(self, scenario: Scenario) -> bool:
        return scenario.stations > 1 and any(getattr(member, "sees_network", False) for member in self.members)

    def marks(self, *scenarios: Scenario) -> Row:
        """What a reader of its figures in these scenarios must know."""
        return {
            "knows_los": self.knows_los,
            "has_sensor": any(scenario.has_sensor for scenario in scenarios),
            "untrained": any(getattr(member, "is_untrained", False) for member in self.members),
            "unfinished": self.unfinished,
            "assumed": _joined(self.members, "assumed"),
            "made_for": _joined([fitted(one, scenario) for one in self.members for scenario in scenarios], "made_for"),
        }

    @property
    def is_users_code(self) -> bool:
        return any(
            isinstance(member, FunctionAgent)
            or hasattr(member, "model")  # It may fit one size only.
            or not type(member).__module__.startswith("agents.")
            for member in self.members
        )


def _joined(members: Iterable[agents.Agent], attribute: str) -> str | None:
    return "; ".join(dict.fromkeys(filter(None, (getattr(member, attribute, None) for member in members)))) or None


def try_out(groups: Iterable[AgentGroup], scenarios: Collection[Scenario], episodes: int) -> None:
    """Check the scenarios and play a slot with users' own agents, so that a mistake shows before a folder is taken."""
    check_playable(scenarios, episodes)
    for group in groups:
        for scenario in scenarios if group.is_users_code else ():
            try_first_slots(group.members[0], scenario, 1)


def as_agent(candidate: Any) -> agents.Agent:
    """An agent from an agent, a Stable-Baselines3 model, or a function of one observation."""
    if not hasattr(candidate, "predict"):
        if callable(candidate):
            return agents.from_function(candidate)
        raise InputError(f"{candidate!r} is not an agent: it needs {_PREDICT} and env_options")
    try:
        inspect.signature(candidate.predict).bind(*[None] * 4)
    except TypeError:
        raise InputError(f"{type(candidate).__name__} needs the method {_PREDICT}") from None
    if hasattr(candidate, "env_options"):
        return candidate  # type: ignore[no-any-return]
    if hasattr(candidate, "action_space"):
        from train.evaluation.models import model_agent  # Brings in torch.

        return model_agent(candidate)
    sees_network = getattr(candidate, "sees_network", False)
    return SimpleNamespace(predict=candidate.predict, env_options={}, sees_network=sees_network)

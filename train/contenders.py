"""What a comparison's rows are made of."""

from dataclasses import dataclass
from typing import Any

import agents
from dualmode_env import InputError


@dataclass(frozen=True)
class Contender:
    """One agent, or the policies of several training seeds."""

    label: str
    members: tuple[agents.Agent, ...]

    @property
    def knows_los(self) -> bool:
        return any(member.env_options.get("reveal_los", False) for member in self.members)


class _WithDefaultOptions:
    def __init__(self, predictor: Any) -> None:
        self.predict = predictor.predict
        self.env_options: dict[str, Any] = {}


def as_agent(candidate: Any) -> agents.Agent:
    """An agent from an agent, a Stable-Baselines3 model, or a function of one observation."""
    if hasattr(candidate, "predict") and hasattr(candidate, "env_options"):
        return candidate  # type: ignore[no-any-return]
    if hasattr(candidate, "predict") and hasattr(candidate, "action_space"):
        from agents.learned.agent import from_model

        return from_model(candidate)
    if hasattr(candidate, "predict"):
        return _WithDefaultOptions(candidate)
    if callable(candidate):
        return agents.from_function(candidate)
    raise InputError(f"{candidate!r} is not an agent: it needs predict(observation, state) and env_options")

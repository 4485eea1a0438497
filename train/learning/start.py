"""What `--init` names: weights to go on from, or a scheduler to clone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from agents import Agent
from agents.apps.player import AppsAgent
from agents.apps.policy import AppPolicy
from agents.runs.model_state import learned_tensors, restore_learned
from agents.runs.run_agent import RunAgent
from dualmode_env import InputError, Scenario
from dualmode_env.files.names import is_import_name
from train.evaluation.specs import load_one
from train.evaluation.tasks import fitted
from train.learning.cloning import clone

_SHAPE = ("width", "critic_width", "net_arch")


@dataclass(frozen=True)
class Start:
    name: str
    agent: Agent

    @classmethod
    def named(cls, spec: str, scenarios: Sequence[Scenario], allow_code: bool) -> "Start":
        agent = load_one(spec, "--init", allow_code)
        return cls(spec, fitted(agent, scenarios[0]) if len(scenarios) == 1 else agent)

    @property
    def actions(self) -> str:
        """The form that it is trained in, unless another is asked for."""
        return self.agent.method.actions if isinstance(self.agent, RunAgent) else "apps"

    def parts(self, actions: str) -> dict[str, Any]:
        """A run's policy and wrapper, which its weights belong to."""
        if not isinstance(self.agent, RunAgent) or actions != self.actions:
            return {}
        method = self.agent.method
        is_needed = is_import_name(method.policy) or method.has_apps_as_envs
        return {"policy": method.policy if is_needed else None, "wrapper": method.wrapper}

    def shape(self, actions: str) -> dict[str, Any]:
        """The settings with which our own policy has room for its weights."""
        keywords = self.agent.widths if isinstance(self.agent, AppsAgent) else {}
        if isinstance(self.agent, RunAgent) and actions == self.actions:
            keywords = self.agent.method.options.get("policy_kwargs", {})
        return {f"policy_kwargs.{name}": keywords[name] for name in _SHAPE if name in keywords}

    def put_into(self, model: Any, actions: str, scenarios: Sequence[Scenario], seed: int) -> None:
        agent = self.agent
        try:
            if isinstance(agent, AppsAgent) and isinstance(model.policy, AppPolicy):
                model.policy.take_weights(agent)
            elif isinstance(agent, RunAgent) and actions == self.actions:
                restore_learned(model, learned_tensors(agent.model))
            elif isinstance(model.policy, AppPolicy):
                clone(model.policy, agent, scenarios, seed)
            else:
                raise InputError(f"--init {self.name} has no weights for this policy, and only an AppPolicy can clone")
        except (RuntimeError, KeyError) as error:
            cause = " ".join(str(error).split())[:300]
            raise InputError(
                f"the weights of --init {self.name} do not fit this run's network. Their algorithm, width or "
                f"number of candidates may be another: {cause}"
            ) from None
        model._n_updates = 1  # So that it is kept unless training improves on it.

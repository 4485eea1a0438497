"""Networks and Stable-Baselines3 policies as agents."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from agents.base import Agent, without_true_los
from agents.learned.network import SetNetwork, as_action, list_jobs
from dualmode_env import InputError
from dualmode_env.spaces.compact import RULES, SUMMARY, WEIGHTS
from dualmode_env.spaces.observations import read_observation


class SetAgent:
    """Plays a cell of any size."""

    def __init__(self, network: SetNetwork, reveal_los: bool = False) -> None:
        self.network = network
        self.env_options: dict[str, Any] = {"actions": "priority"} | ({"reveal_los": True} if reveal_los else {})

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        reveal_los = "reveal_los" in self.env_options
        _, single = read_observation(observation, ["delay_class"] + ["los_probability"] * reveal_los)
        seen = observation if reveal_los else without_true_los(observation)
        batch = {key: np.asarray(values)[None] if single else np.asarray(values) for key, values in seen.items()}
        with torch.inference_mode():
            jobs = list_jobs(batch, self.network.log_std.device)
            scores, _ = self.network(jobs)
            scores = scores if deterministic else self.network.explore(scores)
            action = as_action(scores, jobs, batch["app_user"].shape[1]).cpu().numpy()
        return action[0] if single else action, None


class PolicyAgent:
    """A stock policy, which only takes observations of the shape that it was built for."""

    def __init__(self, policy: Any, env_options: dict[str, Any], prepare: Callable[[Any], Any] | None = None) -> None:
        self.policy, self.env_options, self.prepare = policy, env_options, prepare

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        space = self.policy.observation_space
        if isinstance(observation, Mapping) and not isinstance(space, spaces.Dict):
            if self.env_options["actions"] != "priority":
                raise InputError(f"this policy needs an environment made with {self.env_options}")
            observation = np.concatenate([observation[key] for key in sorted(observation)], axis=-1)
        try:
            prepared = self.prepare(observation) if self.prepare else observation
            action, state = self.policy.predict(prepared, state, episode_start, deterministic)
        except ValueError as error:
            raise InputError(f"the policy was built for another cell or action form: {error}") from error
        return action, state


def from_model(model: Any) -> Agent:
    """An agent from a Stable-Baselines3 model or policy. The action form is read from its spaces.

    A model that is still attached to its training environment also keeps that one's `VecNormalize` and `reveal_los`.
    """
    seen, acts = model.observation_space, model.action_space
    reveal_los = isinstance(seen, spaces.Dict) and "los_probability" in seen.spaces
    if getattr(model, "env", None) is not None and model.env.has_attr("reveal_los"):
        reveal_los |= model.env.get_attr("reveal_los")[0]
    network = getattr(getattr(model, "policy", model), "network", None)
    if isinstance(network, SetNetwork):
        return SetAgent(network, reveal_los)
    if seen.shape == (len(SUMMARY),) and (acts == spaces.Discrete(len(RULES)) or acts.shape == (WEIGHTS,)):
        actions = "weights" if acts.shape else "rule"
    elif isinstance(acts, spaces.Box):
        actions = "priority"
    else:
        raise InputError(f"a model with the action space {acts} was not trained on these environments")
    normaliser = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    options = {"actions": actions} | ({"reveal_los": True} if reveal_los else {})
    return PolicyAgent(model, options, normaliser and normaliser.normalize_obs)


def untrained(seed: int = 0) -> Agent:
    """The set network as it is before training: the control for what learning adds."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return SetAgent(SetNetwork())

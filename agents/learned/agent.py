"""Networks and Stable-Baselines3 policies as agents."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from agents.base import Agent, without_true_los
from agents.learned.distribution import JobDistribution
from agents.learned.jobs import list_jobs
from agents.learned.network import SetNetwork
from agents.learned.set_policy import SetPolicy
from dualmode_env import InputError
from dualmode_env.spaces.observations import read_observation


class SetAgent:
    """Plays a scenario of any size."""

    def __init__(self, network: SetNetwork, is_untrained: bool = False) -> None:
        self.network, self.is_untrained = network, is_untrained
        self.env_options: dict[str, Any] = {"actions": "priority"}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        _, single = read_observation(observation, ["delay_class"])
        seen = without_true_los(observation)
        batch = {key: np.asarray(values)[None] if single else np.asarray(values) for key, values in seen.items()}
        with torch.inference_mode():
            jobs = list_jobs(batch, self.network.log_std.device)
            scores = self.network(jobs)[0]
            action = JobDistribution(jobs, scores, self.network.log_std).get_actions(deterministic).cpu().numpy()
        return action[0] if single else action, None


class PolicyAgent:
    """Whatever has Stable-Baselines3's `predict`. One with a flat observation space is given the keys in a row."""

    def __init__(self, policy: Any, env_options: dict[str, Any]) -> None:
        self.policy, self.env_options = policy, env_options

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        seen = self.policy.observation_space
        policy = getattr(self.policy, "policy", self.policy)
        if (
            isinstance(policy, SetPolicy) and policy.actions == "control"
        ):  # Its action follows the keys of the scenario.
            observation = observation if "los_probability" in seen.spaces else without_true_los(observation)
        elif isinstance(observation, Mapping) and isinstance(seen, spaces.Dict):
            observation = {key: values for key, values in observation.items() if key in seen.spaces}
        elif isinstance(observation, Mapping):
            if self.env_options["actions"] in ("weights", "rule"):
                raise InputError(f"this policy needs an environment made with {self.env_options}")
            observation = np.concatenate([observation[key] for key in sorted(observation)], axis=-1)
        try:
            action, state = self.policy.predict(observation, state, episode_start, deterministic)
        except InputError:
            raise
        except (ValueError, KeyError) as error:
            raise InputError(
                "the policy was built for another size of scenario or another action form, or behind wrappers that "
                f"are not attached to it: {error}"
            ) from error
        return action, state


def untrained(seed: int = 0) -> Agent:
    """The set network as it is before training: the control for what learning adds."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return SetAgent(SetNetwork(), is_untrained=True)

"""The set network as a Stable-Baselines3 policy."""

import math
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from agents.learned.network import Jobs, SetNetwork, as_action, as_scores, list_jobs
from dualmode_env import InputError
from dualmode_env.spaces.observations import is_unscaled

_LOG_SQRT_2_PI = 0.5 * math.log(2 * math.pi)


class SetPolicy(ActorCriticPolicy):
    """A policy for PPO and A2C on the priority action: `PPO(SetPolicy, env, policy_kwargs={"width": 32})`.

    Log-probabilities and entropy are those of the Gaussian scores before they are squeezed into the box, and count
    only apps that have a job: the others' scores do nothing, and would only add noise.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 32,
        log_std_init: float = -1.5,
        use_sde: bool = False,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
    ) -> None:
        if not isinstance(observation_space, spaces.Dict) or not isinstance(action_space, spaces.Box) or use_sde:
            raise InputError('SetPolicy needs actions="priority", the observation as it comes, and no use_sde')
        if observation_space["slot"].shape != (1,):
            raise InputError("SetPolicy makes its features from one slot's observation, so frames cannot be stacked")
        if spaces.flatdim(action_space) != 2 * spaces.flatdim(observation_space["app_user"]):
            raise InputError('SetPolicy gives two scores for each app, and so needs actions="priority"')
        self.width = width
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            log_std_init=log_std_init,
            features_extractor_class=CombinedExtractor,
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
        )

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = SetNetwork(self.width, self.log_std_init)
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    @property
    def log_std(self) -> Tensor:  # type: ignore[override]
        """Where Stable-Baselines3 looks for the `train/std` that it logs."""
        return self.network.log_std

    def _get_constructor_parameters(self) -> dict[str, Any]:
        kept = ("observation_space", "action_space", "width", "log_std_init", "optimizer_class", "optimizer_kwargs")
        return {name: getattr(self, name) for name in kept} | {"lr_schedule": self._dummy_schedule}

    def _run(self, observation: Any) -> tuple[Jobs, Tensor, Tensor]:
        if torch.jit.is_tracing():  # type: ignore[attr-defined, no-untyped-call]
            raise InputError("SetPolicy cannot be traced: its features are made in NumPy, and would become constants")
        arrays = {key: values.cpu().numpy() for key, values in observation.items()}
        if not is_unscaled(arrays):
            raise InputError(
                "SetPolicy scales its own features, and needs the observation as it comes; "
                "under VecNormalize, set norm_obs=False"
            )
        jobs = list_jobs(arrays, self.device)
        means, values = self.network(jobs)
        return jobs, means, values

    def _log_probability(self, scores: Tensor, means: Tensor, jobs: Jobs) -> Tensor:
        log_std = self.network.log_std
        squares = ((scores - means) * (-log_std).exp()).square().sum(dim=1)
        return -0.5 * jobs.sum_by_env(squares) - jobs.per_env * (log_std + _LOG_SQRT_2_PI).sum()

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        jobs, means, values = self._run(obs)
        action = as_action(means if deterministic else self.network.explore(means), jobs, obs["app_user"].shape[1])
        return action, values, self._log_probability(as_scores(action, jobs), means, jobs)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        jobs, means, values = self._run(obs)
        entropy = jobs.per_env * (self.network.log_std + _LOG_SQRT_2_PI + 0.5).sum()
        return values, self._log_probability(as_scores(actions, jobs), means, jobs), entropy

    def predict_values(self, obs: Any) -> Tensor:
        return self._run(obs)[2]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]:
        """As Stable-Baselines3's, but for any number of users and apps."""
        if not isinstance(observation, dict):
            raise InputError(f"SetPolicy needs the observation dictionary, not a {type(observation).__name__}")
        self.set_training_mode(False)
        batch = {key: torch.tensor(np.atleast_2d(values), device=self.device) for key, values in observation.items()}
        with torch.no_grad():
            actions = self._predict(batch, deterministic=deterministic).clamp(-1, 1).cpu().numpy()
        return actions if np.ndim(observation["slot"]) > 1 else actions[0], state

    def get_distribution(self, obs: Any) -> Any:
        raise NotImplementedError("SetPolicy has no fixed-size distribution; use forward or evaluate_actions")

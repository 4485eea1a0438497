"""One network for all jobs, as a Stable-Baselines3 policy."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from agents.learned.distribution import JobDistribution
from agents.learned.jobs import OUTPUT_SCALES, Jobs, list_jobs
from agents.learned.network import OwnNetwork, SetNetwork, value_of
from dualmode_env import InputError
from dualmode_env.arrays import Array
from dualmode_env.spaces.observations import is_unscaled


class SetPolicy(ActorCriticPolicy):
    """An actor and critic for the priority or the control action: `PPO(SetPolicy, env, policy_kwargs={"width": 32})`.

    Its weights fit any number of users and stations. A subclass may override `make_network` and `more_features`.
    """

    _has_critic = True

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
        has_jobs = isinstance(observation_space, spaces.Dict) and "slot" in observation_space.spaces
        if not has_jobs or not isinstance(action_space, spaces.Box) or use_sde:
            raise InputError(
                'SetPolicy needs actions="priority" or "control", the observation as it comes, and no use_sde'
            )
        assert isinstance(observation_space, spaces.Dict)
        if observation_space["slot"].shape != (1,):
            raise InputError("SetPolicy makes its features from one slot's observation, so frames cannot be stacked")
        is_priority = spaces.flatdim(action_space) == 2 * spaces.flatdim(observation_space["app_user"])
        self.width, self.actions = width, "priority" if is_priority else "control"
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            log_std_init=log_std_init,
            features_extractor_class=CombinedExtractor,
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
        )

    def make_network(self, features: int, outputs: int) -> nn.Module | None:
        """A module of your own, from (batch, apps, features) and `has_job` (batch, apps) to (batch, apps, outputs)."""
        return None

    def more_features(self, observation: dict[str, Array]) -> Array | None:
        """Features of your own, (batch, apps, any), which go after the usual ones."""
        return None

    def features(self, observation: Any) -> Array:
        """The network's input, (batch, apps, F), for one observation or a batch. An app without a job has zeros."""
        jobs = self._list_jobs({key: np.atleast_2d(values) for key, values in observation.items()})
        return jobs.by_app(jobs.features).cpu().numpy()

    def _build(self, lr_schedule: Schedule) -> None:
        seen: Any = self.observation_space
        with np.errstate(all="ignore"):
            idle = self._list_jobs({key: np.zeros((1, *space.shape), np.float32) for key, space in seen.items()})
        if idle.action_size != spaces.flatdim(self.action_space):
            raise InputError('SetPolicy needs actions="priority" or "control", and no wrapper that changes their size')
        features, outputs = idle.features.shape[1], len(OUTPUT_SCALES[self.actions])
        module, shape = self.make_network(features, outputs + 1), (self.width, self.log_std_init, features, outputs)
        if not isinstance(module, nn.Module | None):
            raise InputError(f"{type(self).__name__}.make_network must return a torch module, not {module!r}")
        self.network = SetNetwork(*shape) if module is None else OwnNetwork(module, *shape)
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    @property
    def log_std(self) -> Tensor:  # type: ignore[override]
        """Where Stable-Baselines3 looks for the `train/std` that it logs."""
        return self.network.log_std

    def _get_constructor_parameters(self) -> dict[str, Any]:
        kept = ("observation_space", "action_space", "width", "log_std_init", "optimizer_class", "optimizer_kwargs")
        return {name: getattr(self, name) for name in kept} | {"lr_schedule": self._dummy_schedule}

    def _list_jobs(self, observation: dict[str, Array]) -> Jobs:
        if not is_unscaled(observation):
            raise InputError(
                "SetPolicy scales its own features, and needs the observation as it comes; "
                "under VecNormalize, set norm_obs=False"
            )
        if (more := self.more_features(observation)) is not None:
            more, shape = np.asarray(more, np.float32), observation["app_user"].shape
            if more.ndim != 3 or more.shape[:2] != shape:
                raise InputError(f"more_features must give (batch, apps, any), with {shape} first, not {more.shape}")
        jobs = list_jobs(observation, self.device, self.actions, more)
        if more is not None and not jobs.features.isfinite().all():
            raise InputError("more_features gave NaN or an infinity for an app with a job")
        return jobs

    def _run(self, observation: Any) -> tuple[JobDistribution, Tensor]:
        if torch.jit.is_tracing():  # type: ignore[attr-defined, no-untyped-call]
            raise InputError(
                "SetPolicy cannot be traced: its features are made in NumPy, and would become constants. "
                "train.export writes its network as ONNX"
            )
        jobs = observation
        if not isinstance(jobs, Jobs):
            jobs = self._last_jobs = self._list_jobs({key: part.cpu().numpy() for key, part in observation.items()})
        means, shares, pooled = self.network(jobs)
        value = value_of(self.network, jobs, shares, pooled) if self._has_critic else means.new_zeros(len(pooled), 1)
        return JobDistribution(jobs, means, self.log_std), value

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        distribution, values = self._run(obs)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        distribution, values = self._run(obs)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any) -> JobDistribution:
        return self._run(obs)[0]

    def predict_values(self, obs: Any) -> Tensor:
        return self._run(obs)[1]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]:
        """As Stable-Baselines3's, but for any number of users and apps."""
        if not isinstance(observation, dict):
            raise InputError(f"SetPolicy needs the observation dictionary, not a {type(observation).__name__}")
        self.set_training_mode(False)
        device = self.device
        batch = {key: torch.tensor(np.atleast_2d(values), device=device) for key, values in observation.items()}
        with torch.no_grad():
            actions = self._predict(batch, deterministic=deterministic).clamp(-1, 1).cpu().numpy()
        return actions if np.ndim(observation["slot"]) > 1 else actions[0], state

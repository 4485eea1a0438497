"""Shortcuts for PPO with the set policy and twins, where most of the time goes on features and small tensors."""

from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import RolloutBufferSamples

from agents.learned.set_policy import SetPolicy


def take_shortcuts(model: Any) -> None:
    """Only where no code of someone's own would miss the critic, the infos or the observations in a minibatch."""
    policy = model.policy
    if not isinstance(policy, SetPolicy) or any(
        getattr(type(policy), name) is not getattr(SetPolicy, name) for name in ("forward", "evaluate_actions")
    ):
        return
    policy._has_critic = False
    model.env.unwrapped.lists_infos = model.env.venv is not model.env.unwrapped
    if model.batch_size == model.n_envs:
        model.rollout_buffer = SlotBuffer(policy, model.rollout_buffer)
    if type(policy.optimizer) is torch.optim.Adam and model.device.type in ("cpu", "cuda"):
        for group in policy.optimizer.param_groups:
            group["fused"] = True


class SlotBuffer(RolloutBuffer):
    """Each minibatch is one slot, with the jobs as the policy listed them to act. That spares making their features
    again, and copying the observations."""

    def __init__(self, policy: SetPolicy, like: RolloutBuffer) -> None:
        self.policy, no_observation = policy, spaces.Box(0, 1, (0,))
        sizes = (like.buffer_size, no_observation, like.action_space)
        super().__init__(*sizes, like.device, like.gae_lambda, like.gamma, like.n_envs)

    def reset(self) -> None:
        super().reset()
        self.jobs: list[Any] = []

    def add(self, obs: Any, *rest: Any) -> None:
        self.jobs.append(self.policy._last_jobs)
        super().add(np.empty((self.n_envs, 0)), *rest)

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        parts = (self.actions, self.values, self.log_probs, self.advantages, self.returns)
        for slot in np.random.permutation(self.buffer_size):  # noqa: NPY002 (Stable-Baselines3 seeds this one)
            yield RolloutBufferSamples(self.jobs[slot], *(self.to_torch(part[slot], copy=False) for part in parts))

"""The set policy's distribution of actions."""

import math
from typing import Any, Self

import torch
from stable_baselines3.common.distributions import Distribution
from torch import Tensor

from agents.learned.jobs import Jobs, as_action, beyond_means

_LOG_SQRT_2_PI = 0.5 * math.log(2 * math.pi)
# The policy hardly ever strays so far itself. Beyond, the tail is exponential, or a few entries would rule cloning.
_NORMAL_SPREADS = 5.0


class JobDistribution(Distribution):
    """Normal outputs for each job, which are then squeezed into the action's box.

    Log-probabilities and entropy are those of the outputs before that. They count only entries that the environment
    reads, as the others would only add noise.
    """

    def __init__(self, jobs: Jobs, means: Tensor, log_std: Tensor) -> None:
        self.proba_distribution(jobs, means, log_std)

    def proba_distribution(self, jobs: Jobs, means: Tensor, log_std: Tensor) -> Self:
        self.jobs, self.means, self.log_std = jobs, means, log_std.clone()  # An old one must outlive an update.
        return self

    @property
    def distribution(self) -> torch.distributions.Distribution:  # type: ignore[override]
        """With an event of fixed size, for `kl_divergence`. Entries that are not read are unit normals."""
        is_read = 1 if self.jobs.is_read is None else self.jobs.is_read
        means, log_std = (self.jobs.by_app(part * is_read) for part in (self.means, self.log_std.expand_as(self.means)))
        return torch.distributions.Independent(torch.distributions.Normal(means, log_std.exp()), 2)

    def log_prob(self, actions: Tensor) -> Tensor:
        deviations = beyond_means(actions, self.means, self.jobs) * (-self.log_std).exp()
        costs = torch.nn.functional.huber_loss(deviations, torch.zeros_like(deviations), "none", _NORMAL_SPREADS)
        return -self.jobs.sum_of_read(costs) - self._sum(self.log_std + _LOG_SQRT_2_PI)

    def entropy(self) -> Tensor:
        return self._sum(self.log_std + _LOG_SQRT_2_PI + 0.5)

    def _sum(self, by_output: Tensor) -> Tensor:
        if self.jobs.is_read is None:
            return self.jobs.per_env * by_output.sum()
        return self.jobs.sum_of_read(by_output)

    def sample(self) -> Tensor:
        noise = self.means.new_empty(self.means.shape).normal_()  # `randn_like` is slow on a slice.
        return as_action(self.means + self.log_std.exp() * noise, self.jobs)

    def mode(self) -> Tensor:
        return as_action(self.means, self.jobs)

    def actions_from_params(self, jobs: Jobs, means: Tensor, log_std: Tensor, deterministic: bool = False) -> Tensor:
        return self.proba_distribution(jobs, means, log_std).get_actions(deterministic)

    def log_prob_from_params(self, jobs: Jobs, means: Tensor, log_std: Tensor) -> tuple[Tensor, Tensor]:
        actions = self.actions_from_params(jobs, means, log_std)
        return actions, self.log_prob(actions)

    def proba_distribution_net(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("the set policy's network gives the means itself")

"""Networks that are shared by all jobs, so that one set of weights serves any number of them.

Called on `Jobs`, each gives every job's outputs, its share of the value, and a summary of every environment. `by_app`
gives the same outputs from features with a row for every app.
"""

import torch
from torch import Tensor, nn

from agents.learned.jobs import Jobs
from dualmode_env import APP_FEATURES, InputError


def _later_value(pooled_features: int, width: int) -> nn.Module:
    """What the jobs that are still to come are worth."""
    return nn.Sequential(nn.Linear(pooled_features + 1, width), nn.ReLU(), nn.Linear(width, 1))


def value_of(network: "SetNetwork | OwnNetwork", jobs: Jobs, shares: Tensor, pooled: Tensor) -> Tensor:
    later: Tensor = network.later_value(torch.cat([pooled.detach(), jobs.frame_phase[:, None]], dim=1))
    return jobs.sum_by_env(shares) / jobs.apps[:, None] + later


class SetNetwork(nn.Module):
    """Two small layers, with the mean over the jobs as context."""

    def __init__(
        self, width: int = 32, log_std_init: float = -1.5, features: int = len(APP_FEATURES), outputs: int = 2
    ) -> None:
        super().__init__()
        self.embed = nn.Linear(features, width)
        self.own = nn.Linear(width, width)
        self.context = nn.Linear(width, width, bias=False)
        # The outputs and a share of the value for each job. The direct path makes linear rules quick to find.
        self.head = nn.Linear(width, outputs + 1)
        self.direct = nn.Linear(features, outputs + 1, bias=False)
        self.later_value = _later_value(width, width)
        self.log_std = nn.Parameter(torch.full((outputs,), float(log_std_init)))
        with torch.no_grad():
            self.head.weight.mul_(0.05)
            self.head.bias.zero_()
            self.direct.weight.zero_()

    def _last_layers(self, features: Tensor, embedded: Tensor, context: Tensor) -> Tensor:
        outputs: Tensor = self.head(self.own(embedded).add_(context).relu_()) + self.direct(features)
        return outputs

    def forward(self, jobs: Jobs) -> tuple[Tensor, Tensor, Tensor]:
        embedded = self.embed(jobs.features).relu_()
        pooled = jobs.sum_by_env(embedded) / jobs.per_env.clamp(min=1)[:, None]
        both = self._last_layers(jobs.features, embedded, self.context(pooled).index_select(0, jobs.env))
        return both[:, :-1], both[:, -1:], pooled

    def by_app(self, features: Tensor, has_job: Tensor) -> Tensor:
        embedded, counts = self.embed(features).relu(), has_job[..., None].to(features.dtype)
        pooled = (embedded * counts).sum(dim=1, keepdim=True) / counts.sum(dim=1, keepdim=True).clamp(min=1)
        return self._last_layers(features, embedded, self.context(pooled))[..., :-1]


class OwnNetwork(nn.Module):
    """Round a user's module, whose last output is a job's share of the value."""

    def __init__(self, module: nn.Module, width: int, log_std_init: float, features: int, outputs: int) -> None:
        super().__init__()
        self.module, self.later_value = module, _later_value(features, width)
        self.log_std = nn.Parameter(torch.full((outputs,), float(log_std_init)))

    def forward(self, jobs: Jobs) -> tuple[Tensor, Tensor, Tensor]:
        features, is_busy = jobs.by_app(jobs.features), jobs.per_env > 0
        shown = features[is_busy]  # Attention over no job at all would give NaN.
        shape = (*shown.shape[:2], len(self.log_std) + 1)
        both = self.module(shown, shown[..., 0] > 0) if len(shown) else self.log_std.new_zeros(shape)
        if not isinstance(both, Tensor) or both.shape != shape:
            found = tuple(both.shape) if isinstance(both, Tensor) else type(both).__name__
            raise InputError(f"{type(self.module).__name__} must give (batch, apps, outputs), {shape}, not {found}")
        both = both[is_busy.cumsum(0)[jobs.env] - 1, jobs.app]
        pooled = features.sum(dim=1) / jobs.per_env.clamp(min=1)[:, None]
        return both[:, :-1], both[:, -1:], pooled

    def by_app(self, features: Tensor, has_job: Tensor) -> Tensor:
        outputs: Tensor = self.module(features, has_job)[..., :-1]
        return outputs

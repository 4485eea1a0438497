"""One small network shared by all jobs, with pooled context, so that one set of weights serves any cell."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from dualmode_env import APP_FEATURES
from dualmode_env.spaces.features import job_features


class Jobs(NamedTuple):
    """The apps of a batch that have a job; the others cost nothing."""

    features: Tensor  # (jobs, F)
    env: Tensor  # (jobs,)
    places: Tensor  # (jobs, 2) of its two scores in the flattened actions
    per_env: Tensor  # (environments,) jobs
    apps: Tensor  # (environments,) without padding
    frame_phase: Tensor  # (environments,) from 0 to 1; with the paper's traffic it tells when the next rewards come

    def sum_by_env(self, values: Tensor) -> Tensor:
        return values.new_zeros((len(self.per_env), *values.shape[1:])).index_add_(0, self.env, values)


def list_jobs(observation: Any, device: torch.device | str = "cpu") -> Jobs:
    """From a batch's observation, as NumPy arrays."""
    features, env, app = job_features(observation)
    delay_class = observation["delay_class"]
    envs, apps = delay_class.shape
    frame_slots = np.maximum(delay_class.max(axis=1), 1)
    parts = (
        features,
        env,
        (2 * apps * env + app)[:, None] + np.array([0, apps]),
        np.bincount(env, minlength=envs).astype(np.float32),
        (delay_class > 0).sum(axis=1, dtype=np.float32).clip(1),
        (observation["slot"][:, 0] % frame_slots / frame_slots).astype(np.float32),
    )
    return Jobs(*(torch.from_numpy(part).to(device) for part in parts))


def as_action(scores: Tensor, jobs: Jobs, apps: int) -> Tensor:
    """Squeeze unbounded scores into the box without changing their order or sign, so that clipping makes no ties."""
    action = scores.new_full((len(jobs.per_env), 2 * apps), -1.0)
    action.view(-1)[jobs.places] = scores / (1 + scores.abs())
    return action


def as_scores(action: Tensor, jobs: Jobs) -> Tensor:
    squeezed = action.take(jobs.places)
    return squeezed / (1 - squeezed.abs()).clamp(min=1e-7)


class SetNetwork(nn.Module):
    def __init__(self, width: int = 32, log_std_init: float = -1.5) -> None:
        super().__init__()
        self.embed = nn.Linear(len(APP_FEATURES), width)
        self.own = nn.Linear(width, width)
        self.context = nn.Linear(width, width, bias=False)
        # Two scores and a share of the value for each job. The direct path makes linear rules quick to find.
        self.head = nn.Linear(width, 3)
        self.direct = nn.Linear(len(APP_FEATURES), 3, bias=False)
        self.later_value = nn.Sequential(nn.Linear(width + 1, width), nn.ReLU(), nn.Linear(width, 1))
        self.log_std = nn.Parameter(torch.full((2,), float(log_std_init)))
        with torch.no_grad():
            self.head.weight.mul_(0.05)
            self.head.bias.zero_()
            self.direct.weight.zero_()

    def forward(self, jobs: Jobs) -> tuple[Tensor, Tensor]:
        """Each job's microwave and mmWave score, and each environment's value."""
        embedded = self.embed(jobs.features).relu_()
        pooled = jobs.sum_by_env(embedded) / jobs.per_env.clamp(min=1)[:, None]
        hidden = self.own(embedded).add_(self.context(pooled).index_select(0, jobs.env)).relu_()
        scores, own_value = (self.head(hidden) + self.direct(jobs.features)).split([2, 1], dim=1)
        later_value = self.later_value(torch.cat([pooled.detach(), jobs.frame_phase[:, None]], dim=1))
        return scores, jobs.sum_by_env(own_value) / jobs.apps[:, None] + later_value

    def explore(self, scores: Tensor) -> Tensor:
        return scores + self.log_std.exp() * torch.randn_like(scores)

"""Playing the validation episodes, which choose the policy that is kept."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from agents import Agent
from dualmode_env import Scenario
from train.evaluation.episodes import episode_seeds, play
from train.evaluation.statistics import with_jobs
from train.output import Row

BASELINES = ("paper", "index", "earliest-deadline")  # in the paper's cell


@dataclass(frozen=True)
class Validation:
    """Means over the validation episodes, by scenario."""

    outages: dict[str, float]
    rewards: dict[str, float]
    episodes_without_jobs: int

    @property
    def means(self) -> Row:
        """Every scenario of a mixture counts alike."""
        outage, reward = (float(np.mean(list(part.values()))) for part in (self.outages, self.rewards))
        return {"outage": outage, "mean_reward": reward}


@dataclass(frozen=True)
class Validator:
    scenarios: Mapping[str, Scenario]
    seed: int
    episodes: int

    def __call__(self, members: Sequence[Agent]) -> Validation:
        seeds = episode_seeds("validation", self.seed, self.episodes)
        played = {label: [play(member, one, seeds) for member in members] for label, one in self.scenarios.items()}
        outages = {label: np.array([run.outage for run in runs]) for label, runs in played.items()}
        return Validation(
            {label: float(with_jobs(outage).mean()) for label, outage in outages.items()},
            {label: float(np.mean([run.reward for run in runs])) for label, runs in played.items()},
            sum(int(np.isnan(outage[0]).sum()) for outage in outages.values()),
        )


@dataclass(frozen=True)
class Kept:
    """The policy in the run's folder: the best that was validated after an update, or else the untrained one."""

    steps: int
    is_trained: bool
    validation: Validation

    def beats(self, earlier: "Kept | None") -> bool:
        if earlier is None or self.is_trained > earlier.is_trained:
            return True
        return bool(self.validation.means["outage"] < earlier.validation.means["outage"])

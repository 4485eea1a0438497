"""Means with their 95% intervals."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from dualmode_env import InputError
from dualmode_env.arrays import Array


class Estimate(NamedTuple):
    mean: float
    half_width: float | None  # None for a single sample
    samples_needed: int = 0  # for the interval to hold; 0 if there are enough

    @property
    def interval(self) -> list[float] | None:
        return None if self.half_width is None else [self.mean - self.half_width, self.mean + self.half_width]


def estimate(samples: ArrayLike) -> Estimate:
    """The mean of independent samples, with Student's 95% interval."""
    values = np.asarray(samples, float)
    if values.size < 2:
        return Estimate(float(values.mean()), None)
    half_width = _student(values.size - 1) * values.std(ddof=1) / math.sqrt(values.size)
    # Cochran's rule, as refined by Sugden, Smith and Jones (2000): skewed samples are slow to have a normal mean.
    skewness = np.mean((values - values.mean()) ** 3) / values.std() ** 3 if np.ptp(values) > 1e-12 else 0.0
    needed = math.ceil(28 + 25 * skewness**2)
    return Estimate(float(values.mean()), float(half_width), needed if values.size < needed else 0)


def with_jobs(values: Array) -> Array:
    """Of (runs, episodes), leave out the episodes that are NaN, as no job counts in them."""
    counted = ~np.isnan(values).any(axis=0)
    if not counted.any():
        raise InputError(
            "no job has its deadline inside any of these episodes, so there is no outage; "
            "raise episode_slots or the traffic, or shorten the deadlines"
        )
    return values[:, counted]


def over_runs(values: Array) -> Estimate:
    """Of (runs, episodes). The interval is for new episodes and, in a group, for new runs too."""
    return paired_difference(values, np.zeros((1, values.shape[1])))


def mean_fields(key: str, values: Array) -> dict[str, Any]:
    """Of (runs, episodes), for a row of results. Episodes with a NaN are left out, and without any other it is None."""
    mean = None if np.isnan(values).any(axis=0).all() else over_runs(values)
    return {key: mean and mean.mean, f"{key}_interval": mean and mean.interval}


def stacked(runs: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """From each run's arrays by name to arrays with a first axis of runs."""
    return {key: np.array([run[key] for run in runs]) for key in runs[0]}


def paired_difference(values: Array, reference: Array) -> Estimate:
    """Both are (runs, episodes), on the same episodes."""
    both, played = with_jobs(np.concatenate([values, reference])), values.shape[1]
    values, reference = both[: len(values)], both[len(values) :]
    by_episode = estimate(values.mean(axis=0) - reference.mean(axis=0))
    # Episodes without jobs come at the same rate among further ones.
    by_episode = by_episode._replace(samples_needed=math.ceil(by_episode.samples_needed * played / both.shape[1]))
    groups = [group for group in (values, reference) if len(group) > 1 and group.shape[1] > 1]
    variances = np.array([group.mean(axis=1).var(ddof=1) / len(group) for group in groups])
    if by_episode.half_width is None or not variances.any():
        return by_episode
    # The squared half-widths add (Banerjee, 1960), with Welch's degrees of freedom between two groups' runs.
    freedom = 1 / ((variances / variances.sum()) ** 2 / [len(group) - 1 for group in groups]).sum()
    counted_twice = _student(both.shape[1] - 1) ** 2 * sum(map(_interaction_variance, groups))
    of_runs = max(_student(freedom) ** 2 * variances.sum() - counted_twice, 0.0)
    return by_episode._replace(half_width=math.sqrt(by_episode.half_width**2 + of_runs))


def _student(degrees_of_freedom: float) -> float:
    return float(stdtrit(degrees_of_freedom, 0.975))


def _interaction_variance(group: Array) -> float:
    """What one run's luck in one episode adds to the group's mean. It shows among the runs and among the episodes."""
    residuals = group - group.mean(axis=0) - group.mean(axis=1, keepdims=True) + group.mean()
    return float((residuals**2).sum() / ((len(group) - 1) * (group.shape[1] - 1)) / group.size)

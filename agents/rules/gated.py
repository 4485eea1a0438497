"""The form of `index` and `pretrained`.

A job's scores are linear in its features, with weights that are linear in the mean features of the cell's jobs.
As the cell becomes overloaded, those give way to one fixed set of weights.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.base import without_true_los
from agents.stations import for_one_cell
from dualmode_env import APP_FEATURES
from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import kernel
from dualmode_env.spaces.compact import write_scores
from dualmode_env.spaces.features import JobFeatures, job_features
from dualmode_env.spaces.terms import BANDS

SHAPE = (2, len(APP_FEATURES), len(APP_FEATURES))  # band, the cell's feature, the job's feature
WEIGHT_NAMES = tuple(map(".".join, itertools.product(BANDS, APP_FEATURES, APP_FEATURES)))
OVERLOAD_GATE = APP_FEATURES.index("cell_overloaded")


def as_rows(rules: Sequence[Mapping[str, float]]) -> Array:
    """Weights by feature name, as one row a rule."""
    return np.array([[rule.get(name, 0.0) for name in APP_FEATURES] for rule in rules])


class GatedAgent:
    """`weights` has SHAPE, or one such for each environment of the batch."""

    def __init__(self, weights: Array) -> None:
        self.weights = np.array(weights, np.float32, order="C").reshape(-1, *SHAPE)
        self.env_options: dict[str, Any] = {"actions": "priority"}

    @for_one_cell
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        jobs = job_features(without_true_los(observation))
        *envs, apps = np.shape(observation["app_user"])
        scores = np.zeros((*envs, 2 * apps), np.float32)
        _score(jobs, self.weights, np.empty((3, len(APP_FEATURES)), np.float32), scores.reshape(-1, 2 * apps))
        return scores, None


@kernel
def _score(jobs: JobFeatures, weights: Array, work: Array, scores: Array) -> None:
    microwave_weights, mmwave_weights, total = work[0], work[1], work[2]
    first = stop = 0
    for env in range(len(scores)):
        for column in range(len(total)):
            microwave_weights[column] = mmwave_weights[column] = total[column] = 0
        while stop < len(jobs.env) and jobs.env[stop] == env:
            for column in range(len(total)):
                total[column] += jobs.features[stop, column]
            stop += 1
        own = weights[env % len(weights)]
        count = np.float32(max(stop - first, 1))
        for gate in range(len(total)):
            mean = total[gate] / count
            if gate != OVERLOAD_GATE:
                mean *= np.float32(1) - total[OVERLOAD_GATE] / count
            for column in range(len(total)):
                microwave_weights[column] += mean * own[0, gate, column]
                mmwave_weights[column] += mean * own[1, gate, column]
        for job in range(first, stop):
            microwave = mmwave = 0.0
            for column in range(len(total)):
                microwave += microwave_weights[column] * jobs.features[job, column]
                mmwave += mmwave_weights[column] * jobs.features[job, column]
            write_scores(jobs, job, microwave, mmwave, scores)
        first = stop

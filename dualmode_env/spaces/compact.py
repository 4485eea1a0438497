"""The "weights" and "rule" actions, and the flat summary that they observe."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined, kernel
from dualmode_env.spaces.features import APP_FEATURES, JobFeatures

MICROWAVE_WEIGHTS = (
    "log_slots_left",
    "log_microwave_need",
    "log_mmwave_need",
    "log_blocked_throughout",
    "clear_chance",
)
MMWAVE_WEIGHTS = ("log_slots_left", "log_mmwave_need", "log_clear_chance", "log_missed_if_put_off", "clear_chance")
WEIGHTS = len(MICROWAVE_WEIGHTS) + len(MMWAVE_WEIGHTS)

RULES = {
    "deadline": (-1, -0.1, 0, 0, 0, -1, -0.1, 0, 0, 0),
    "cheapest": (0, -1, 0, 0, 0, 0, -1, 0, 0, 0),
    "likely-clear": (0, -1, 0, 1, 0, 0, -1, 1, 0, 0),
    "at-risk": (-0.8, -0.8, 0, 0.8, 0, 0, -0.8, 0.8, 1, 0),
    "offload": (0, -1, 1, 0, -1, -1, -1, 1, 0, 0),
}
RULE_WEIGHTS = np.array(list(RULES.values()), np.float32)

SUMMARY = ("share_of_apps_with_a_job", "log_jobs", *APP_FEATURES[1:])

_MICROWAVE_COLUMNS = tuple(APP_FEATURES.index(name) for name in MICROWAVE_WEIGHTS)
_MMWAVE_COLUMNS = tuple(APP_FEATURES.index(name) for name in MMWAVE_WEIGHTS)
_FITS_IN_TIME = APP_FEATURES.index("microwave_fits_in_time")


@kernel
def score_jobs(jobs: JobFeatures, weights: Array, scores: Array) -> None:
    for job in range(len(jobs.env)):
        row, env = jobs.features[job], jobs.env[job]
        microwave = mmwave = 0.0
        for place in range(len(_MICROWAVE_COLUMNS)):
            microwave += np.float64(weights[env, place]) * row[_MICROWAVE_COLUMNS[place]]
        for place in range(len(_MMWAVE_COLUMNS)):
            mmwave += np.float64(weights[env, len(_MICROWAVE_COLUMNS) + place]) * row[_MMWAVE_COLUMNS[place]]
        write_scores(jobs, job, microwave, mmwave, scores)


@inlined
def write_scores(jobs: JobFeatures, job: int, microwave: float, mmwave: float, scores: Array) -> None:
    """The two values set the order alone: every job may have airtime, and blocks if they could finish it in time."""
    env, app = jobs.env[job], jobs.app[job]
    scores[env, app] = jobs.features[job, _FITS_IN_TIME] * _positive(microwave)
    scores[env, scores.shape[1] // 2 + app] = _positive(mmwave)


@inlined
def _positive(value: float) -> float:
    """Between 0 and 1, in the same order."""
    return 0.5 + 0.5 * value / (1 + abs(value))


@kernel
def summarise(jobs: JobFeatures, delay_class: Array, summary: Array) -> None:
    """Count the jobs and average their features. `summary` must start at 0."""
    for job in range(len(jobs.env)):
        row, sums = jobs.features[job], summary[jobs.env[job], 1:]
        for column in range(len(row)):
            sums[column] += row[column]
    for env in range(len(summary)):
        count, apps = summary[env, 1], 0
        for app in range(delay_class.shape[1]):
            apps += delay_class[env, app] > 0
        for column in range(summary.shape[1]):
            summary[env, column] /= max(count, 1)
        summary[env, 0], summary[env, 1] = count / max(apps, 1), np.log2(1 + count) / 4

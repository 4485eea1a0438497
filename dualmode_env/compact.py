"""The "weights" and "rule" actions, and the flat summary that they observe."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.compiled import kernel
from dualmode_env.features import APP_FEATURES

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
    "at-risk": (0, -1, 0, 1, 0, 0, -1, 1, 1, 0),
    "offload": (0, -1, 1, 0, -1, -1, -1, 1, 0, 0),
}
RULE_WEIGHTS = np.array(list(RULES.values()), np.float32)

SUMMARY = ("share_of_apps_with_a_job", "log_jobs", *APP_FEATURES[1:])

_MICROWAVE_COLUMNS = tuple(APP_FEATURES.index(name) for name in MICROWAVE_WEIGHTS)
_MMWAVE_COLUMNS = tuple(APP_FEATURES.index(name) for name in MMWAVE_WEIGHTS)
_FITS_IN_TIME = APP_FEATURES.index("microwave_fits_in_time")


@kernel
def score_apps(features: Array, weights: Array, scores: Array) -> None:
    """Weighted sums set the order alone: every job may have airtime, and blocks if they could finish it in time."""
    apps = features.shape[1]
    for cell in range(len(features)):
        for app in range(apps):
            row = features[cell, app]
            microwave = mmwave = 0.0
            if row[0] > 0:
                for place in range(len(_MICROWAVE_COLUMNS)):
                    microwave += np.float64(weights[cell, place]) * row[_MICROWAVE_COLUMNS[place]]
                for place in range(len(_MMWAVE_COLUMNS)):
                    mmwave += np.float64(weights[cell, len(_MICROWAVE_COLUMNS) + place]) * row[_MMWAVE_COLUMNS[place]]
                # Above 0, in the same order.
                microwave = row[_FITS_IN_TIME] * (1 + microwave if microwave > 0 else 1 / (1 - microwave))
                mmwave = 1 + mmwave if mmwave > 0 else 1 / (1 - mmwave)
            scores[cell, app], scores[cell, apps + app] = microwave, mmwave


@kernel
def summarise(features: Array, delay_class: Array, summary: Array) -> None:
    """Count the jobs and average their features. `summary` must start at 0."""
    for cell in range(len(features)):
        means = summary[cell, 1:]
        apps = 0
        for app in range(features.shape[1]):
            apps += delay_class[cell, app] > 0
            row = features[cell, app]
            if row[0] > 0:
                for column in range(len(row)):
                    means[column] += row[column]
        jobs = means[0]
        for column in range(len(means)):
            means[column] /= max(jobs, 1)
        summary[cell, 0], summary[cell, 1] = jobs / apps, np.log2(1 + jobs) / 4

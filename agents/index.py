"""A rule made by hand: serve first the jobs that gain most from a band for what they take of it.

With p a user's chance of being clear, n a job's slots left, and need the share of a band that would finish it:

- microwave goes by (1 − p)^n ÷ (need × n), among jobs that it could finish in time: the chance that mmWave never
  comes, for the blocks that it costs, and the more urgent first;
- mmWave goes by p (1 − 0.9 p)^(1.25 (n − 1)) ÷ need: the chance that this try works and no later one would.

Where recent findings show that blockage lasts, p and (1 − p)^n follow them; see `dualmode_env.beliefs`.
"""

from typing import Any

import numpy as np

from agents.base import without_true_los
from dualmode_env import APP_FEATURES
from dualmode_env.features import FEATURE_LIMIT, job_features

# The logarithms of the two formulas, as weights on the features. The exponents were chosen on validation episodes.
MICROWAVE = {"log_blocked_throughout": 1.0, "log_microwave_need": -1.0, "log_slots_left": -1.0}
MMWAVE = {"log_clear_chance": 1.0, "log_missed_if_put_off": 1.25, "log_mmwave_need": -1.0}


class Index:
    def __init__(self) -> None:
        self.env_options: dict[str, Any] = {"actions": "priority"}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        features, cell, app = job_features(without_true_los(observation))
        column = dict(zip(APP_FEATURES, features.T, strict=True))
        microwave, mmwave = (
            0.5 + sum(weight * column[name] for name, weight in weights.items()) / (8 * FEATURE_LIMIT)
            for weights in (MICROWAVE, MMWAVE)
        )
        *cells, apps = np.shape(observation["app_user"])
        scores = np.zeros((*cells, 2 * apps), np.float32)
        rows = scores.reshape(-1, 2 * apps)
        rows[cell, app], rows[cell, apps + app] = microwave * column["microwave_fits_in_time"], mmwave
        return scores, None

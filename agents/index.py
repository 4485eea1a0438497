"""A rule made by hand: serve first the jobs that gain most from a band for what they take of it."""

from typing import Any

import numpy as np

from agents.base import without_true_los
from dualmode_env import APP_FEATURES, app_features


class Index:
    def __init__(self) -> None:
        self.env_options: dict[str, Any] = {"actions": "priority"}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        features = app_features(without_true_los(observation))
        f = dict(zip(APP_FEATURES, np.moveaxis(features, -1, 0), strict=True))
        microwave = f["log_blocked_throughout"] - f["log_microwave_need"]
        mmwave = f["log_clear_chance"] + f["log_missed_if_put_off"] - f["log_mmwave_need"]
        scores = [f["microwave_fits_in_time"] * (0.5 + microwave / 40), f["has_job"] * (0.5 + mmwave / 40)]
        return np.concatenate(scores, axis=-1), None

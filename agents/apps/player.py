"""The actor of an `AppPolicy`, played without torch."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from safetensors.numpy import load_file

from agents.apps.rows import FEATURES, act_by_rows, entry_scales, handover_columns, take_rows
from dualmode_env.arrays import Array, Observation
from dualmode_env.spaces.apps.layout import FIRST_BIAS, USUAL_CANDIDATES, action_names


class AppsAgent:
    """`file` is a run's policy.safetensors. It keeps no state, as the features hold all that is remembered."""

    sees_network = True

    def __init__(self, file: Path) -> None:
        self.env_options: dict[str, Any] = {"actions": "apps"}
        stored = load_file(file)
        self.weights: Mapping[str, Array] = {
            name.removeprefix("weights/"): values for name, values in stored.items() if name.startswith("weights/")
        }
        self.columns = handover_columns(USUAL_CANDIDATES)
        self.offsets, self.units, _ = entry_scales(len(action_names()))

    @property
    def widths(self) -> dict[str, Any]:
        """As `AppPolicy` takes them."""
        actor, critic = (self.weights[f"{part}.head.weight"].shape[1] for part in ("actor.job", "critic"))
        return {"width": actor, "critic_width": critic}

    def _layer(self, name: str, inputs: Array) -> Array:
        outputs: Array = inputs @ self.weights[f"{name}.weight"].T + self.weights.get(f"{name}.bias", 0)
        return outputs

    def _perceptron(self, name: str, inputs: Array, layers: int) -> Array:
        units = inputs
        for layer in range(layers):
            units = np.maximum(self._layer(f"{name}.hidden.{layer}", units), 0)
        outputs: Array = self._layer(f"{name}.head", units) + self._layer(f"{name}.direct", inputs)
        return outputs

    def _entries(self, batch: Observation, rows: Array) -> Array:
        features, outputs = take_rows(batch["features"], rows), np.zeros((len(rows), len(self.units)), np.float32)
        outputs[:, :FIRST_BIAS] = self._perceptron("actor.job", features[:, : len(FEATURES)], 2)
        deciding = np.flatnonzero(features[:, self.columns[:, 0, 0]].any(axis=1))
        for band, columns in enumerate(self.columns):
            inputs = features[deciding][:, columns.ravel()].reshape(-1, columns.shape[1])
            ratings = self._perceptron(f"actor.handover.{band}", inputs, 1)
            outputs[deciding, FIRST_BIAS + 2 + band :: 2] = ratings.reshape(-1, len(columns))
        entries: Array = self.offsets + self.units * outputs
        return entries

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        return act_by_rows(observation, self._entries), None

"""The actor of an `AppPolicy`, played without torch."""

from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from safetensors.numpy import load_file

from agents.apps.rows import FEATURES, HANDOVER_WIDTH, act_by_rows, entry_scales, handover_columns, take_rows
from agents.freedoms import parts_without
from dualmode_env.arrays import Array, Observation
from dualmode_env.spaces.apps.layout import FIRST_BIAS, USUAL_CANDIDATES, action_names
from dualmode_env.spaces.control import BIASES

JOB, HANDOVERS = "actor.job", ("actor.handover.0", "actor.handover.1")


def stored_weights(file: Path) -> dict[str, Array]:
    """Of a run's policy.safetensors."""
    return {name.removeprefix("weights/"): values for name, values in load_file(file).items() if "weights/" in name}


def actor_shapes(width: int) -> dict[str, tuple[int, ...]]:
    rating = [handover_columns(USUAL_CANDIDATES).shape[-1], HANDOVER_WIDTH, 1]
    shapes: dict[str, tuple[int, ...]] = {}
    for name, sizes in {JOB: [len(FEATURES), width, width, FIRST_BIAS], **dict.fromkeys(HANDOVERS, rating)}.items():
        layers = [*(f"hidden.{layer}" for layer in range(len(sizes) - 2)), "head"]
        for layer, (inputs, outputs) in zip(layers, pairwise(sizes), strict=True):
            shapes |= {f"{name}.{layer}.weight": (outputs, inputs), f"{name}.{layer}.bias": (outputs,)}
        shapes[f"{name}.direct.weight"] = sizes[-1], sizes[0]
    return shapes


class AppsAgent:
    """`weights` are by torch's names. It keeps no state, as the features hold all that is remembered."""

    sees_network = True

    def __init__(self, weights: Mapping[str, Array], without: Any = ()) -> None:
        self.env_options: dict[str, Any] = {"actions": "apps"}
        self.weights, self.columns = weights, handover_columns(USUAL_CANDIDATES)
        names = action_names()
        parts = [*names[:FIRST_BIAS], *BIASES * USUAL_CANDIDATES]
        self.is_set = ~np.isin(parts, parts_without(without))
        self.offsets, self.units, _ = entry_scales(len(names))

    @property
    def widths(self) -> dict[str, Any]:
        """As `AppPolicy` takes them."""
        heads = {"width": f"{JOB}.head.weight", "critic_width": "critic.head.weight"}
        return {setting: self.weights[name].shape[1] for setting, name in heads.items() if name in self.weights}

    def _layer(self, name: str, inputs: Array) -> Array:
        outputs: Array = inputs @ self.weights[f"{name}.weight"].T + self.weights.get(f"{name}.bias", 0)
        return outputs

    def last_layer(self, name: str, inputs: Array, units: Array, envs: Array) -> Array:
        """`envs` has each row's environment, for a subclass that plays other weights in each."""
        outputs: Array = self._layer(f"{name}.head", units) + self._layer(f"{name}.direct", inputs)
        return outputs

    def _perceptron(self, name: str, inputs: Array, layers: int, envs: Array) -> Array:
        units = inputs
        for layer in range(layers):
            units = np.maximum(self._layer(f"{name}.hidden.{layer}", units), 0)
        return self.last_layer(name, inputs, units, envs)

    def _entries(self, batch: Observation, rows: Array) -> Array:
        features, outputs = take_rows(batch["features"], rows), np.zeros((len(rows), len(self.units)), np.float32)
        envs = rows // batch["features"].shape[1]
        outputs[:, :FIRST_BIAS] = self._perceptron(JOB, features[:, : len(FEATURES)], 2, envs)
        for band, columns in enumerate(self.columns):
            if len(deciding := np.flatnonzero(features[:, columns[0, 0]])):
                inputs = features[deciding][:, columns.ravel()].reshape(-1, columns.shape[1])
                ratings = self._perceptron(HANDOVERS[band], inputs, 1, envs[deciding].repeat(len(columns)))
                outputs[deciding, FIRST_BIAS + 2 + band :: 2] = ratings.reshape(-1, len(columns))
        entries: Array = (self.offsets + self.units * outputs) * self.is_set
        return entries

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        return act_by_rows(observation, self._entries), None

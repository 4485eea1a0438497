"""The actor of an `AppPolicy`, played without torch."""

from collections.abc import Mapping
from itertools import compress, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from safetensors.numpy import load_file

from agents.apps.rows import HANDOVER_WIDTH, act_by_rows, entry_scales, features_for, handover_columns
from agents.freedoms import parts_without
from dualmode_env.arrays import Array, Observation
from dualmode_env.spaces.apps.columns import Columns, as_columns, columns_of
from dualmode_env.spaces.apps.layout import FIRST_BIAS, USUAL_CANDIDATES
from dualmode_env.spaces.control import BIASES

JOB, HANDOVERS = "actor.job", ("actor.handover.0", "actor.handover.1")


def stored_weights(file: Path) -> dict[str, Array]:
    """Of a run's policy.safetensors."""
    return {name.removeprefix("weights/"): values for name, values in load_file(file).items() if "weights/" in name}


def columns_of_actor(features: int, job_outputs: int) -> Columns:
    return columns_of(features, job_outputs + len(BIASES) * USUAL_CANDIDATES, USUAL_CANDIDATES)


def _of_job(columns: Columns) -> tuple[str, ...]:
    return tuple(compress(columns.entries, ~columns.is_bias))


def actor_shapes(width: int, columns: Columns) -> dict[str, tuple[int, ...]]:
    job = [len(columns.features), width, width, len(_of_job(columns))]
    rating = [handover_columns(USUAL_CANDIDATES).shape[-1], HANDOVER_WIDTH, 1]
    shapes: dict[str, tuple[int, ...]] = {}
    for name, sizes in {JOB: job, **dict.fromkeys(HANDOVERS, rating)}.items():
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
        self.weights, self.rated_by = weights, handover_columns(USUAL_CANDIDATES)
        self.columns = columns_of_actor(*weights[f"{JOB}.direct.weight"].shape[::-1])
        names, self.is_of_job = self.columns.entries, ~self.columns.is_bias
        parts = [
            *names[:FIRST_BIAS],
            *BIASES * USUAL_CANDIDATES,
            *["beam"] * (len(names) - self.columns.first_beam_entry),
        ]
        self.is_set = ~np.isin(parts, parts_without(without))
        self.offsets, self.units, _ = entry_scales(self.columns)

    def weights_for(self, columns: Columns) -> dict[str, Array]:
        """For a policy with other columns. It gives no weight to a further feature, and 0 as a further output."""
        weights = dict(self.weights)
        for name, values in self.weights.items():
            if name.startswith((JOB, "critic")) and name.endswith(("hidden.0.weight", "direct.weight")):
                values = as_columns(values, self.columns.features, columns.features)
            if name.startswith((f"{JOB}.head", f"{JOB}.direct")):
                values = as_columns(values.T, _of_job(self.columns), _of_job(columns)).T
            weights[name] = values
        return weights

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
        features, envs = features_for(self.columns, batch, rows), rows // batch["features"].shape[1]
        outputs = np.zeros((len(rows), len(self.units)), np.float32)
        outputs[:, self.is_of_job] = self._perceptron(JOB, features, 2, envs)
        for band, columns in enumerate(self.rated_by):
            if len(deciding := np.flatnonzero(features[:, columns[0, 0]])):
                inputs = features[deciding][:, columns.ravel()].reshape(-1, columns.shape[1])
                ratings = self._perceptron(HANDOVERS[band], inputs, 1, envs[deciding].repeat(len(columns)))
                biases = slice(FIRST_BIAS + 2 + band, self.columns.first_beam_entry, 2)
                outputs[deciding, biases] = ratings.reshape(-1, len(columns))
        entries: Array = (self.offsets + self.units * outputs) * self.is_set
        return entries

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        return act_by_rows(observation, self.columns, self._entries), None

"""The last layers of an `AppPolicy`'s actor, as a space to search.

PPO learns with noise in its actions, and hardly sees what a handover is worth. The search sees whole episodes' outage.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from agents.apps.player import HANDOVERS, JOB, AppsAgent
from agents.runs.rule_file import SavedRule
from dualmode_env import InputError, Scenario
from dualmode_env.arrays import Array
from dualmode_env.spaces.apps.columns import Columns
from train.evaluation.episodes import episode_seeds, play_together
from train.tuning.inputs import SAMPLE_EPISODES, SAMPLE_ROWS, SAMPLE_SLOTS, whitening

# By how much a trial changes each output, in the units of `agents.apps.rows`.
_CHANGES = {JOB: 0.7, HANDOVERS[0]: 7.0, HANDOVERS[1]: 4.0}
_PARTS = "head.bias", "head.weight", "direct.weight"  # of a last layer, in the order of its terms


def _terms(inputs: Array, units: Array) -> Array:
    """What a last layer weighs."""
    return np.concatenate([np.ones((len(units), 1), np.float32), units, inputs], axis=1)


def _columns_with(scenarios: Sequence[Scenario]) -> Columns:
    """For their beams and their sensor."""
    reported = max(scenario.reported_beams for scenario in scenarios)
    return Columns(reported_beams=reported, has_sensor=any(scenario.has_sensor for scenario in scenarios))


class _Sampling(AppsAgent):
    def __init__(self, weights: Mapping[str, Array]) -> None:
        super().__init__(weights)
        self.seen: dict[str, list[Array]] = defaultdict(list)

    def last_layer(self, name: str, inputs: Array, units: Array, envs: Array) -> Array:
        if len(self.seen[name]) < SAMPLE_SLOTS:
            every = 1 + len(envs) // SAMPLE_ROWS
            self.seen[name].append(_terms(inputs[::every], units[::every]))
        return super().last_layer(name, inputs, units, envs)


class _Trials(AppsAgent):
    """Each environment plays its own last layers, (terms, outputs)."""

    def __init__(self, weights: Mapping[str, Array], layers: Sequence[Mapping[str, Array]]) -> None:
        super().__init__(weights)
        self.layers = layers

    def last_layer(self, name: str, inputs: Array, units: Array, envs: Array) -> Array:
        terms, starts = _terms(inputs, units), np.searchsorted(envs, range(len(self.layers) + 1)).tolist()
        spans = zip(self.layers, pairwise(starts), strict=True)
        return np.concatenate([terms[start:stop] @ own[name] for own, (start, stop) in spans])


class Actor:
    rate = 1.0

    def __init__(self, start: SavedRule, scenarios: Sequence[Scenario], seed: int) -> None:
        self.weights = AppsAgent(start.actor_weights()).weights_for(_columns_with(scenarios))
        seen: dict[str, list[Array]] = defaultdict(list)
        for scenario in scenarios:
            play_together(
                sampling := _Sampling(self.weights), scenario, episode_seeds("training", seed, SAMPLE_EPISODES)
            )
            for name, parts in sampling.seen.items():
                seen[name] += parts
        if not seen:
            raise InputError("no job arrives in these scenarios, so there is nothing to train on")
        self.bases = {}  # from a point's part to changes of the weights; a layer that is never used has none
        for name, parts in seen.items():
            terms = np.concatenate(parts).astype(float)
            basis = whitening(terms)
            self.bases[name] = basis / np.linalg.norm(terms @ basis) * np.sqrt(len(terms))
        groups = [
            np.tile(100 * number + np.arange(len(self.weights[f"{name}.head.bias"])), basis.shape[1])
            for number, (name, basis) in enumerate(self.bases.items())
        ]
        self.stops = np.cumsum([len(part) for part in groups])
        self.groups = np.unique(np.concatenate(groups), return_inverse=True)[1]

    def _layers(self, point: Array) -> dict[str, Array]:
        layers = {name: np.column_stack([self.weights[f"{name}.{part}"] for part in _PARTS]).T for name in _CHANGES}
        for (name, basis), part in zip(self.bases.items(), np.split(point, self.stops[:-1]), strict=True):
            layers[name] = layers[name] + basis @ part.reshape(basis.shape[1], -1) * _CHANGES[name]
        return {name: np.ascontiguousarray(layer, np.float32) for name, layer in layers.items()}

    def trials(self, points: Array) -> AppsAgent:
        return _Trials(self.weights, [self._layers(point) for point in points])

    def outages(self, points: Array, scenario: Scenario, seeds: Sequence[int]) -> Array:
        return play_together(self.trials(points), scenario, seeds)

    def saved(self, point: Array) -> SavedRule:
        weights = dict(self.weights)
        for name, layer in self._layers(point).items():
            bias, head, direct = np.split(layer.T, [1, 1 + weights[f"{name}.head.weight"].shape[1]], axis=1)
            weights.update(zip([f"{name}.{part}" for part in _PARTS], (bias[:, 0], head, direct), strict=True))
        return SavedRule.of_actor(weights)

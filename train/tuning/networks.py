"""The weights of the networks that correct the built-in rule, as a space to search.

A point holds changes of the weights on whitened inputs, so that every trial moves the rule's choices by about as much.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.runs.rule_file import SavedNetwork, SavedRule
from agents.tuned.agent import ControlAgent
from agents.tuned.correction import SHAPES, Shape
from dualmode_env import InputError, Scenario
from dualmode_env.arrays import Array
from dualmode_env.core import EnvCore
from train.evaluation.episodes import episode_seeds, play_together
from train.tuning.inputs import SAMPLE_EPISODES, SAMPLE_ROWS, SAMPLE_SLOTS, standardising, whitening

# By how much a trial changes each output: a job's in the order of `CHOICE`, and a candidate's bias in dB.
_CHANGES = {
    "job": (5.0, 0.8, 2.5, 1.0, 3.0, 2.5, 1.0, 2.0),
    "microwave_candidate": (6.0,),
    "mmwave_candidate": (3.0,),
}
_HIDDEN_CHANGE = 0.5  # and each hidden unit's sum, which starts with a variance of about 1
_MEAN_MAGNITUDE, _MAGNITUDE_SPREAD = 0.9, 0.65  # of such a sum


def _sample_inputs(start: SavedRule, scenarios: Sequence[Scenario], seed: int) -> dict[str, Array]:
    """What the networks get to see while the start plays."""
    agent, rows = start.agent(), {name: [np.empty((0, len(shape.inputs)))] for name, shape in SHAPES.items()}
    for scenario in scenarios:
        core = EnvCore(None, scenario=scenario, **agent.env_options)
        for episode in episode_seeds("training", seed, SAMPLE_EPISODES):
            out, state = core.reset([0], [episode]), None
            for _ in range(min(scenario.episode_slots, SAMPLE_SLOTS)):
                observation = core.observation(out)
                action, state, networks = agent.decide(observation, state, None)
                out = core.step(action)
                for name, seen in zip(SHAPES, (networks.job_rows, *networks.candidate_rows), strict=True):
                    used = seen[seen[:, 0] == 1]
                    rows[name].append(used[:: 1 + len(used) // SAMPLE_ROWS])
    return {name: np.concatenate(parts) for name, parts in rows.items()}


def _first_matrix(shape: Shape, inputs: Array, rng: np.random.Generator) -> Array:
    """It corrects nothing. A unit starts on two inputs, as a rule mostly lacks a bend in one, or their interplay."""
    to_standard, matrix = standardising(inputs), np.zeros(shape.matrix)
    weights = rng.standard_normal((to_standard.shape[1], shape.hidden))
    weights[1:] *= rng.random(weights[1:].shape).argsort(axis=0) < 2
    weights[1:] /= np.maximum(np.linalg.norm(weights[1:], axis=0), 1e-9)
    weights[0] /= 2
    matrix[: len(shape.inputs), : shape.hidden] = to_standard @ weights
    return matrix


class _Network(NamedTuple):
    shape: Shape
    start: Array
    whitening: Array  # (inputs, whitened inputs)
    changes: Array

    @property
    def groups(self) -> Array:
        """The weights into the hidden units are one, and those into each output another."""
        into_outputs = np.arange(1, len(self.changes) + 1)
        into_all = np.concatenate([np.zeros(self.shape.hidden, int), into_outputs])
        return np.concatenate([np.tile(into_all, self.whitening.shape[1]), np.tile(into_outputs, self.shape.hidden)])

    def matrix(self, point: Array) -> Array:
        (inputs, whitened), hidden, outputs = self.whitening.shape, self.shape.hidden, len(self.changes)
        first, second = np.split(point, [whitened * (hidden + outputs)])
        first, scale = self.whitening @ first.reshape(whitened, -1), self.changes / np.sqrt(whitened + hidden)
        change = np.zeros(self.shape.matrix)
        change[:inputs, :hidden] = first[:, :hidden] * _HIDDEN_CHANGE / np.sqrt(whitened)
        change[:inputs, hidden:] = first[:, hidden:] * scale
        change[inputs:, hidden:] = second.reshape(hidden, outputs) * scale / _MAGNITUDE_SPREAD
        change[0, hidden:] -= _MEAN_MAGNITUDE * change[inputs:, hidden:].sum(axis=0)
        return self.start + change


class Networks:
    rate = 1.0

    def __init__(self, start: SavedRule, scenarios: Sequence[Scenario], seed: int) -> None:
        rng, inputs = np.random.default_rng(seed), _sample_inputs(start, scenarios, seed)
        first = start.weights() or [{name: _first_matrix(shape, inputs[name], rng) for name, shape in SHAPES.items()}]
        self.constants, self.first = start.constants, first[0]
        self.networks = {
            name: _Network(shape, first[0][name], whitening(inputs[name]), np.array(_CHANGES[name]))
            for name, shape in SHAPES.items()
            if len(inputs[name])  # One that is never used stays as it is.
        }
        if not self.networks:
            raise InputError("no job arrives in these scenarios, so there is nothing to train on")
        self.stops = np.cumsum([len(network.groups) for network in self.networks.values()])
        numbered = [100 * number + network.groups for number, network in enumerate(self.networks.values())]
        self.groups = np.unique(np.concatenate(numbered), return_inverse=True)[1]

    def _weights(self, point: Array) -> dict[str, Array]:
        parts = zip(self.networks.items(), np.split(point, self.stops[:-1]), strict=True)
        return {**self.first} | {name: network.matrix(part) for (name, network), part in parts}

    def outages(self, points: Array, scenario: Scenario, seeds: Sequence[int]) -> Array:
        agent = ControlAgent([self.constants], [self._weights(point) for point in points])
        return play_together(agent, scenario, seeds)

    def saved(self, point: Array) -> SavedRule:
        networks = {name: SavedNetwork.of(name, matrix.round(5)) for name, matrix in self._weights(point).items()}
        return SavedRule(constants=self.constants, networks=networks)

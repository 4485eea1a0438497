"""The weights of a gated rule, from those of `index`, as a space to search."""

from collections.abc import Sequence

import numpy as np

from agents.rules.gated import GatedAgent, as_rows
from agents.rules.index import index, index_weights
from agents.runs.rule_file import SavedRule
from dualmode_env import Scenario, app_features
from dualmode_env.arrays import Array
from dualmode_env.spaces.stations import Stations
from train.evaluation.episodes import episode_seeds, play, play_together
from train.evaluation.game import Step

# The cell's mean features on which the weights may depend. The weights for overload are left alone: there the
# trials' own disorder favours other weights than are best without it.
_GATES = ("has_job", "log_mmwave_need", "log_slots_left", "los_share", "cell_blockage_lasts")
# The ways in which each band's weights may change, each sized to cost about the same outage when tried alone.
_MOVES: tuple[list[dict[str, float]], ...] = (
    [
        {name: 0.3}
        for name in (
            *("due", "log_slots_left", "microwave_fits_now", "log_mmwave_need", "clear_chance"),
            *("log_blocked_throughout", "log_missed_when_busy"),
        )
    ],
    [
        *(
            {name: 0.08}
            for name in ("due", "clear_chance", "log_clear_chance", "mmwave_strength", "log_microwave_need")
        ),
        *({name: 0.15} for name in ("log_missed_if_put_off", "log_slots_left", "los_uncertainty", "log_queue")),
        {"log_missed_if_put_off_when_busy": 0.15},
    ],
)


def _gate_axes(scenarios: Sequence[Scenario], seeds: Sequence[int]) -> Array:
    """Combinations of the gates that vary independently over the scenarios, with squares that add up to about 1."""
    select = as_rows([{name: 1.0} for name in _GATES])
    samples: list[Array] = []

    def observe(step: Step) -> None:
        sums = app_features(Stations(step.observation).observation).sum(axis=1) @ select.T
        samples.extend(row / row[0] for row in sums if row[0] > 0)

    for scenario in scenarios:
        play(index(), scenario, seeds, observe)
    variances, axes = np.linalg.eigh(np.transpose(samples) @ np.array(samples) / len(samples))
    scaled: Array = select.T @ axes / np.sqrt(len(_GATES) * variances.clip(1e-3))
    return scaled


class Gated:
    rate = 2.0

    def __init__(self, scenarios: Sequence[Scenario], seed: int) -> None:
        self.gates = _gate_axes(scenarios, episode_seeds("training", seed, 4))
        self.moves = [as_rows(band) for band in _MOVES]
        self.groups = np.tile(np.arange(sum(map(len, _MOVES))), len(_GATES))

    def _weights(self, point: Array) -> Array:
        bands = np.split(point.reshape(len(_GATES), -1), [len(_MOVES[0])], axis=1)
        changes = [self.gates @ band @ moves for band, moves in zip(bands, self.moves, strict=True)]
        weights: Array = index_weights() + changes
        return weights

    def outages(self, points: Array, scenario: Scenario, seeds: Sequence[int]) -> Array:
        return play_together(GatedAgent(np.array([self._weights(point) for point in points])), scenario, seeds)

    def saved(self, point: Array) -> SavedRule:
        return SavedRule.gated(self._weights(point))

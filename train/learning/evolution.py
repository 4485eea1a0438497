"""Fitting the gated policy by an evolution strategy, from the index rule.

Each trial plays one episode twice, with a random change to the weights added and taken away. That measures the policy
as it will be used, without exploration noise, which is what resolves differences of a thousandth in outage.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.stats import rankdata

import agents
from agents.gated import SHAPE, GatedAgent, as_rows
from agents.index import index_weights
from dualmode_env import Scenario, app_features
from dualmode_env.arrays import Array
from dualmode_env.spaces.stations import Stations
from train.evaluation.episodes import episode_seeds, play, play_together
from train.evaluation.game import Step

PAIRS = 32  # trials for each scenario and generation
_STEP = 1.5  # of the first generation, in units of the changes that are tried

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
        play(agents.make("index"), scenario, seeds, observe)
    variances, axes = np.linalg.eigh(np.transpose(samples) @ np.array(samples) / len(samples))
    scaled: Array = select.T @ axes / np.sqrt(len(_GATES) * variances.clip(1e-3))
    return scaled


def evolve(scenarios: Sequence[Scenario], generations: int, seed: int) -> Iterator[Array]:
    """Yields weights after each generation, in the second half their running mean. Plays only training episodes."""
    rng = np.random.default_rng(seed)
    seeds = np.array(episode_seeds("training", seed, generations * len(scenarios) * PAIRS), object)
    gates, moves = _gate_axes(scenarios, list(seeds[:4])), [as_rows(band) for band in _MOVES]
    weights = average = index_weights()
    for generation, generation_seeds in enumerate(seeds.reshape(generations, len(scenarios), PAIRS)):
        slope = np.zeros(SHAPE)
        for scenario, pair_seeds in zip(scenarios, generation_seeds, strict=True):
            bands = [gates @ rng.standard_normal((PAIRS, len(_GATES), len(band))) @ band for band in moves]
            changes = np.stack(bands, axis=1)
            agent = GatedAgent(np.concatenate([weights + changes, weights - changes]))
            added, taken = play_together(agent, scenario, 2 * list(pair_seeds)).reshape(2, PAIRS)
            # Ranks give every scenario the same say, and keep one ruinous change from drowning the rest.
            losses = np.sign(added - taken) * rankdata(np.abs(added - taken)) * np.sqrt(3) / PAIRS
            slope += np.tensordot(losses, changes, 1) / (PAIRS * len(scenarios))
        weights = weights - _STEP * (1 - 0.7 * generation / generations) * slope
        average = average + (weights - average) / max(generation + 1 - generations // 2, 1)
        yield average

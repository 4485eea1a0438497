"""An evolution strategy with mirrored trials (Salimans et al., 2017), for whatever a `Space` describes.

Both trials of a pair play one episode, so the difference of their outages is due to the trial alone. Several pairs
share an episode. Their means show along which coordinates trials do most harm, and those are then tried less boldly.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from agents.runs.rule_file import SavedRule
from dualmode_env import Scenario
from dualmode_env.arrays import Array
from train.evaluation.episodes import episode_seeds

_BATCHES, _BATCH_EPISODES, _EPISODE_PAIRS = 2, 4, 4
TRIALS = 2 * _BATCHES * _BATCH_EPISODES * _EPISODE_PAIRS  # of each scenario in a generation
_FIRST_SPREAD, _LAST_SPREAD = 0.8, 0.4
_BALANCING_RATE, _MOST_LOG_BALANCE = 0.25, np.log(3)
_CLIP = 4.0  # standard deviations, so that one wild trial does not decide a generation
_NEWEST_WEIGHT = 0.2  # in the running means


class Space(Protocol):
    """The search starts at the origin, and a trial's coordinates are of the order of 1."""

    groups: Array  # for each coordinate a number from 0; those of a group are tried equally boldly
    rate: float  # the first generation's step, in trials

    def outages(self, points: Array, scenario: Scenario, seeds: Sequence[int]) -> Array:
        """Of each point, in the episode of its seed."""

    def saved(self, point: Array) -> SavedRule: ...


class Generation(NamedTuple):
    point: Array
    trial_outage: Array  # the mean in each scenario

    def rows(self, number: int, labels: Iterable[str]) -> list[dict[str, Any]]:
        outages = zip(labels, self.trial_outage.tolist(), strict=True)
        return [{"generation": number, "scenario": label, "trial_outage": outage} for label, outage in outages]


def search(
    space: Space,
    scenarios: Sequence[Scenario],
    generations: int,
    seed: int,
    map_: Callable[..., Iterable[Any]] = map,
    rate: float = 1.0,
) -> Iterator[Generation]:
    """Lowers the geometric mean of the scenarios' outages. Trials and steps shrink towards the last generation."""
    rng, point, log_balance = np.random.default_rng(seed), np.zeros(len(space.groups)), np.zeros(space.groups.max() + 1)
    seeds = episode_seeds("training", seed, generations * _BATCHES * _BATCH_EPISODES)
    usual_outage, usual_square = np.zeros(len(scenarios)), 0.0
    for generation, own_seeds in enumerate(np.reshape(seeds, (generations, _BATCHES, -1))):
        done, weight = generation / generations, max(_NEWEST_WEIGHT, 1 / (generation + 1))
        spread = np.interp(done, (0, 1), (_FIRST_SPREAD, _LAST_SPREAD)) * np.exp(log_balance[space.groups])
        directions = rng.standard_normal((len(scenarios), *own_seeds.shape, _EPISODE_PAIRS, len(point)))
        forward, backward = _play(space, point, spread * directions, scenarios, own_seeds, map_)
        trial_outage = (forward + backward).mean(axis=(1, 2, 3)) / 2
        usual_outage += weight * (trial_outage - usual_outage)
        gains = ((backward - forward).T / np.maximum(usual_outage, 1e-9)).T.ravel()
        usual_square += weight * (np.mean(gains**2) - usual_square)
        gains = np.clip(gains / np.sqrt(max(usual_square, 1e-18)), -_CLIP, _CLIP)
        directions = directions.reshape(len(gains), -1)
        point = point + rate * space.rate * (1 - done) * spread * (gains[:, None] * directions).mean(axis=0)
        harm = _harm(forward + backward, directions, space.groups)
        log_balance = log_balance + _BALANCING_RATE * (1 - done) * (harm.mean() - harm)
        log_balance = log_balance.clip(-_MOST_LOG_BALANCE, _MOST_LOG_BALANCE)
        yield Generation(point, trial_outage)


def _play(
    space: Space, point: Array, trials: Array, scenarios: Sequence[Scenario], seeds: Array, map_: Callable[..., Any]
) -> Array:
    """The outages with the trials added and subtracted, (2, scenarios, batches, episodes, pairs)."""
    batches = [
        (
            np.reshape([point + batch, point - batch], (-1, len(point))),
            scenario,
            2 * own.repeat(_EPISODE_PAIRS).tolist(),
        )
        for scenario, of_scenario in zip(scenarios, trials, strict=True)
        for batch, own in zip(of_scenario, seeds, strict=True)
    ]
    outages = list(map_(space.outages, *zip(*batches, strict=True)))
    return np.moveaxis(np.reshape(outages, (len(scenarios), _BATCHES, 2, _BATCH_EPISODES, -1)), 2, 0)


def _harm(pair_outages: Array, directions: Array, groups: Array) -> Array:
    """For each group, how a pair's rank in its episode goes with how far it strayed in that group."""
    ranks = np.sign(pair_outages[..., None] - pair_outages[..., None, :]).mean(axis=-1).ravel()
    excess = (ranks[:, None] * (directions**2 - 1)).mean(axis=0) / max(ranks.std(), 1e-9)
    harm: Array = np.bincount(groups, excess) / np.sqrt(2 * np.bincount(groups))
    return harm

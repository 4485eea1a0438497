"""The floor on the NR link: the jobs that could not finish even with the network to themselves.

Only a transmission that arrives by luck above Shannon's rate could save one, and only the smallest have that luck.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.recording import jobs_of
from dualmode_env.simulation.batch import Batch
from dualmode_env.simulation.best_rates import write_best_rates
from dualmode_env.simulation.storage import empty_scratch
from dualmode_env.spaces.terms import Action
from train.evaluation.floor.grants import SLACK

_BATCH_RATES = 2_000_000


def hopeless_jobs(scenario: Scenario, seeds: Sequence[int]) -> Iterator[tuple[Array, Array]]:
    """For each seed's episode, the jobs that count towards its outage, and which of them are hopeless."""
    slots = scenario.episode_slots
    size = max(1, min(64, _BATCH_RATES // (slots * scenario.users)))
    for first in range(0, len(seeds), size):
        own_seeds = seeds[first : first + size]
        batch = Batch([scenario], len(own_seeds), [])
        batch.reset(range(len(own_seeds)), own_seeds)
        carried_mbit = _carried_mbit(batch, slots)
        for index in range(len(own_seeds)):
            world = batch.world(index)
            jobs = counted(jobs_of(world), scenario)
            user, until_mbit = world.models.app_user[jobs["app"]], carried_mbit[:, index]
            most_mbit = until_mbit[jobs["deadline_slot"] + 1, user] - until_mbit[jobs["arrival_slot"], user]
            yield jobs, most_mbit < jobs["size_mbit"] * (1 - SLACK)


def counted(jobs: Array, scenario: Scenario) -> Array:
    chosen: Array = jobs[jobs["deadline_slot"] < scenario.episode_slots]
    return chosen


def _carried_mbit(batch: Batch, slots: int) -> Array:
    """(slots + 1, environments, users): the most that each user could have received before each slot."""
    assert batch.links is not None and batch.networks is not None
    mbit, scratch = np.zeros((slots + 1, batch.num_envs, batch.sizes.users)), empty_scratch(batch.sizes)
    idle = Action(np.zeros((batch.num_envs, 2 * batch.sizes.apps), np.float32))
    for slot in range(slots):
        write_best_rates(batch.state, batch.links, batch.networks, batch.beams, scratch, mbit[slot + 1])
        batch.step(idle)
    return np.cumsum(mbit, axis=0, out=mbit)

"""What a product does today: proportional fair on each band, with the outer loop and plain handover left as they are.

On each band a user's claim is its rate over its mean grant of late. Deadlines only order one user's apps. An app cannot
use both bands in a slot, so each first asks for the band that is faster for it, and then for what is left of the other.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.base import Slot, allocation, carried_state, read_slot
from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, kernel
from dualmode_env.kernels.sorting import falling, key_space, number_of, sort_keys
from dualmode_env.spaces.observations import read_observation
from dualmode_env.spaces.stations import SERVING_KEYS, is_network
from dualmode_env.spaces.tolerance import surely_covers

WINDOW_SLOTS = 100
_LEAST_MEAN_MBIT = 1e-9


class _Work(NamedTuple):
    blocks: Array  # (environments, stations, K)
    airtime: Array  # (environments, A)
    granted_mbit: Array  # (A,)
    free_airtime: Array  # (stations,)
    best_claim: Array  # (stations,)
    listed: Array  # (A,)
    keys: Array


class Standard:
    """Its state is each user's mean grant, (environments, 2, users). A user's two stations agree on who serves it."""

    sees_network = True

    def __init__(self) -> None:
        self.env_options: dict[str, Any] = {"actions": "allocation"}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        slot, (block_mbit,), single = read_slot(observation, "block_mbit")
        (envs, users, blocks), apps = block_mbit.shape, slot.app_user.shape[1]
        stations, serving = 1, np.zeros((2, envs, users), np.int64)
        if is_network(observation):
            stations = np.shape(observation["mmwave_load"])[-1]
            serving[:] = read_observation(observation, SERVING_KEYS)[0]
        mean_mbit = carried_state(state, np.zeros(()), (envs, 2, users), slot.slot, episode_start)
        work = _Work(
            np.full((envs, stations, blocks), -1, np.int64),
            np.zeros((envs, apps), np.float32),
            np.empty(apps),
            np.empty(stations),
            np.empty(stations),
            np.empty(apps, np.int64),
            key_space(apps),
        )
        _allocate(slot, block_mbit, serving.clip(0, stations - 1), mean_mbit, work)
        return allocation(work.blocks.reshape(envs, -1), work.airtime, single), mean_mbit


@kernel
def _allocate(slot: Slot, block_mbit: Array, serving: Array, mean_mbit: Array, work: _Work) -> None:
    for env in range(len(block_mbit)):
        work.granted_mbit.fill(0)
        work.free_airtime.fill(1)
        _give_airtime(slot, env, serving[1, env], mean_mbit[env, 1], 1.0, work)
        _give_blocks(slot, env, serving[0, env], mean_mbit[env, 0], block_mbit[env], work)
        _give_airtime(slot, env, serving[1, env], mean_mbit[env, 1], 0.0, work)
        for band in range(2):
            for user in range(mean_mbit.shape[2]):
                mean_mbit[env, band, user] *= 1 - 1 / WINDOW_SLOTS
        for app, granted_mbit in enumerate(work.granted_mbit):
            band, user = int(work.airtime[env, app] > 0), int(slot.app_user[env, app])
            mean_mbit[env, band, user] += granted_mbit / WINDOW_SLOTS


@helper
def _give_airtime(slot: Slot, env: int, serving: Array, mean_mbit: Array, least_ratio: float, work: _Work) -> None:
    """To the apps without a grant whose mmWave rate is above `least_ratio` times their microwave rate."""
    count = 0
    for app in range(len(work.granted_mbit)):
        user, slots_left = int(slot.app_user[env, app]), slot.slots_left[env, app]
        rate_mbit = slot.mmwave_mbit[env, user]
        if slots_left > 0 and work.granted_mbit[app] == 0 and rate_mbit > least_ratio * slot.microwave_mbit[env, user]:
            work.keys[count] = falling(rate_mbit / max(mean_mbit[user], _LEAST_MEAN_MBIT), slots_left, app)
            count += 1
    sort_keys(work.keys, count)
    for key in work.keys[:count]:
        chosen = number_of(key)
        user = int(slot.app_user[env, chosen])
        offered, rate_mbit = work.free_airtime[serving[user]] - slot.beam_training[env, 0], slot.mmwave_mbit[env, user]
        if offered > 1e-6:
            work.airtime[env, chosen] = min(np.float64(slot.residual_mbit[env, chosen]) / rate_mbit, offered)
            work.granted_mbit[chosen] = work.airtime[env, chosen] * rate_mbit
            work.free_airtime[serving[user]] = offered - work.airtime[env, chosen]


@helper
def _give_blocks(slot: Slot, env: int, serving: Array, mean_mbit: Array, block_mbit: Array, work: _Work) -> None:
    count, owners = 0, work.blocks[env]
    for app in range(len(work.granted_mbit)):
        work.listed[count] = app
        count += (slot.slots_left[env, app] > 0) & (work.granted_mbit[app] == 0)
    for block in range(block_mbit.shape[1]):
        work.best_claim.fill(0)
        for app in work.listed[:count]:
            user = int(slot.app_user[env, app])
            station, claim = serving[user], block_mbit[user, block] / max(mean_mbit[user], _LEAST_MEAN_MBIT)
            if claim == 0 or surely_covers(work.granted_mbit[app], slot.residual_mbit[env, app]):
                continue
            best = work.best_claim[station]
            if claim > best or (
                claim == best and slot.slots_left[env, app] < slot.slots_left[env, owners[station, block]]
            ):
                owners[station, block], work.best_claim[station] = app, claim
        for app in owners[:, block]:
            if app >= 0:
                work.granted_mbit[app] += block_mbit[int(slot.app_user[env, app]), block]

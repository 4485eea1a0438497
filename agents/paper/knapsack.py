"""mmWave airtime by a greedy knapsack (the paper's Algorithm 2)."""

from typing import Any, NamedTuple

import numpy as np

from agents.base import Slot, read_slot
from dualmode_env import InputError
from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, kernel
from dualmode_env.kernels.sorting import key_space, list_marked, mark_space, number_of, rising, sort_keys
from dualmode_env.spaces.tolerance import surely_fits


class Packing(NamedTuple):
    airtime: Array  # (A,) shares of the slot, without beam training
    apps_tried: Array  # apps that were given airtime, or were the first of their group not to fit


def pack_airtime(observation: Any, likely_clear: Any = True, blocks: Any = None) -> Packing:
    """Share out the airtime, for one observation or a batch.

    `likely_clear` has one flag for each user, or one for all. Apps that appear in `blocks` get no airtime.
    """
    slot, _, single = read_slot(observation)
    envs, apps = slot.app_user.shape
    try:
        flags = np.broadcast_to(np.asarray(likely_clear, bool), slot.mmwave_mbit.shape).copy()
        owners = np.empty((envs, 0), np.int64) if blocks is None else np.array(blocks, np.int64).reshape(envs, -1)
    except ValueError as error:
        raise InputError(f"likely_clear needs one flag a user, and blocks one app a block: {error}") from None
    if owners.size and not -1 <= owners.min() <= owners.max() < apps:
        raise InputError(f"blocks must hold app numbers from -1 to {apps - 1}")
    packing = pack_batch(slot, flags, owners)
    return Packing(*(part[0] for part in packing)) if single else packing


def pack_batch(slot: Slot, likely_clear: Array, blocks: Array) -> Packing:
    envs, apps = slot.app_user.shape
    packing = Packing(np.zeros((envs, apps), np.float32), np.zeros(envs, np.int64))
    _pack_batch(
        slot,
        likely_clear,
        blocks,
        mark_space(apps),
        np.empty(apps, np.uint32),
        key_space(apps, (4,)),
        np.empty(4, np.int64),
        packing,
    )
    return packing


@helper
def mark_free_for_mmwave(slot: Slot, env: int, blocks: Array, marks: Array) -> None:
    """Mark the apps that have a job, a mmWave rate and no blocks. `marks` has a spare last entry for the app −1."""
    app_user, slots_left, mmwave_mbit = slot.app_user[env], slot.slots_left[env], slot.mmwave_mbit[env]
    for app in range(len(app_user)):
        marks[app] = (slots_left[app] > 0) & (mmwave_mbit[np.uint64(app_user[app])] > 0)
    for owner in blocks:
        marks[owner] = False


@kernel
def _pack_batch(
    slot: Slot,
    likely_clear: Array,
    blocks: Array,
    is_free: Array,
    free_apps: Array,
    keys: Array,
    counts: Array,
    out: Packing,
) -> None:
    for env in range(len(blocks)):
        app_user, slots_left, residual_mbit = slot.app_user[env], slot.slots_left[env], slot.residual_mbit[env]
        mmwave_mbit, training = slot.mmwave_mbit[env], slot.beam_training[env, 0]
        mark_free_for_mmwave(slot, env, blocks[env], is_free)
        for group in range(4):
            counts[group] = 0
        for app in free_apps[: list_marked(is_free, len(app_user), free_apps)]:
            user = np.uint64(app_user[app])
            group = 2 * (slots_left[app] > 1) + (not likely_clear[env, user])
            keys[group, counts[group]] = rising(residual_mbit[app] / mmwave_mbit[user], slots_left[app], app)
            counts[group] += 1
        free = 1.0
        for group in range(4):
            sort_keys(keys[group], counts[group])
            for turn in range(counts[group]):
                app = number_of(keys[group, turn])
                airtime = np.float64(residual_mbit[app]) / mmwave_mbit[np.uint64(app_user[app])]
                out.apps_tried[env] += 1
                if not surely_fits(airtime + training, free):
                    break
                out.airtime[env, app] = airtime
                free -= airtime + training

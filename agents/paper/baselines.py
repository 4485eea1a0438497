"""The paper's two opponents: proportional fair and round robin."""

from typing import Any, NamedTuple

import numpy as np

from agents.base import Slot, allocation, read_slot
from agents.paper.knapsack import mark_free_for_mmwave
from agents.stations import for_one_cell
from dualmode_env import InputError
from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, kernel
from dualmode_env.kernels.sorting import falling, key_space, number_of, sort_keys
from dualmode_env.spaces.tolerance import TOLERANCE, surely_covers, surely_fits


class _Work(NamedTuple):
    blocks: Array  # (environments, K)
    airtime: Array  # (environments, A)
    due: Array
    held_mbit: Array
    is_free: Array
    keys: Array

    @classmethod
    def sized(cls, slot: Slot, block_mbit: Array) -> "_Work":
        envs, apps = slot.app_user.shape
        return cls(
            np.full((envs, block_mbit.shape[2]), -1, np.int64),
            np.zeros((envs, apps), np.float32),
            np.empty(apps, np.uint64),
            np.empty(apps),
            np.empty(apps + 1, bool),
            key_space(apps),
        )


class RoundRobin:
    """With `spill`, an app whose blocks would not finish its job gives them up and goes to mmWave."""

    def __init__(self, spill: bool = False) -> None:
        if not isinstance(spill, bool | np.bool_):
            raise InputError(f"spill must be true or false, not {spill!r}")
        self.spill = bool(spill)
        self.env_options: dict[str, Any] = {"actions": "allocation"}

    def allocate(self, slot: Slot, block_mbit: Array, work: _Work) -> None:
        _round_robin(slot, block_mbit, self.spill, work)

    @for_one_cell
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        slot, (block_mbit,), single = read_slot(observation, "block_mbit")
        work = _Work.sized(slot, block_mbit)
        self.allocate(slot, block_mbit, work)
        return allocation(work.blocks, work.airtime, single), None


class ProportionalFair(RoundRobin):
    """An app's weight is 1 ÷ (its job's data per past slot + its residual).

    The first term is always 0: blocks go only to due jobs, and airtime either finishes a job or brings nothing, so no
    job outlives a slot in which it received data.
    """

    def allocate(self, slot: Slot, block_mbit: Array, work: _Work) -> None:
        weights = 1 / np.maximum(slot.residual_mbit, 1e-30, dtype=np.float64)
        _proportional_fair(slot, block_mbit, weights, self.spill, work)


@helper
def _list_due(slot: Slot, env: int, work: _Work) -> int:
    count = 0
    for app in range(slot.app_user.shape[1]):
        work.due[count], work.held_mbit[app] = app, 0.0
        count += (slot.slots_left[env, app] == 1) & (slot.microwave_mbit[env, np.uint64(slot.app_user[env, app])] > 0)
    return count


@helper
def _close_microwave(slot: Slot, env: int, spill: bool, work: _Work) -> None:
    blocks = work.blocks[env]
    for block in range(len(blocks) * spill):
        app = blocks[block]
        if app >= 0 and not surely_covers(work.held_mbit[app], slot.residual_mbit[env, app]):
            blocks[block] = -1
    mark_free_for_mmwave(slot, env, blocks, work.is_free)


@kernel
def _round_robin(slot: Slot, block_mbit: Array, spill: bool, work: _Work) -> None:
    apps = slot.app_user.shape[1]
    for env in range(len(block_mbit)):
        due, turn = _list_due(slot, env, work), 0
        for block in range(block_mbit.shape[2] if due else 0):
            app = work.due[turn]
            turn = turn + 1 if turn + 1 < due else 0
            rate_mbit = block_mbit[env, np.uint64(slot.app_user[env, app]), block]
            if rate_mbit > 0:
                work.blocks[env, block] = app
                work.held_mbit[app] += rate_mbit
        _close_microwave(slot, env, spill, work)
        training, served = np.float64(slot.beam_training[env, 0]), 0
        for app in range(apps):
            work.is_free[app] &= (served + 1) * training < 1 - TOLERANCE
            served += work.is_free[app]
        share = (1 - served * training) / max(served, 1)
        for app in range(apps):
            work.airtime[env, app] = share * work.is_free[app]


@kernel
def _proportional_fair(slot: Slot, block_mbit: Array, weights: Array, spill: bool, work: _Work) -> None:
    for env in range(len(block_mbit)):
        app_user, residual_mbit, weight = slot.app_user[env], slot.residual_mbit[env], weights[env]
        due = _list_due(slot, env, work)
        for block in range(block_mbit.shape[2]):
            best_place, best_value = -1, 0.0
            for place in range(due):
                app = work.due[place]
                value = block_mbit[env, np.uint64(app_user[app]), block] * weight[app]
                best_place = place if value > best_value else best_place
                best_value = max(value, best_value)
            if best_place < 0:
                continue
            app = work.due[best_place]
            work.blocks[env, block] = app
            work.held_mbit[app] += block_mbit[env, np.uint64(app_user[app]), block]
            if surely_covers(work.held_mbit[app], residual_mbit[app]):
                due -= 1
                for place in range(best_place, due):
                    work.due[place] = work.due[place + 1]
        _close_microwave(slot, env, spill, work)
        _fair_airtime(slot, env, weight, work)


@helper
def _fair_airtime(slot: Slot, env: int, weight: Array, work: _Work) -> None:
    app_user, mmwave_mbit, training = slot.app_user[env], slot.mmwave_mbit[env], slot.beam_training[env, 0]
    count = 0
    for number in range(len(app_user)):
        value = mmwave_mbit[np.uint64(app_user[number])] * weight[number]
        work.keys[count] = falling(value, slot.slots_left[env, number], number)
        count += work.is_free[number]
    sort_keys(work.keys, count)
    free = 1.0
    for turn in range(count):
        app = number_of(work.keys[turn])
        airtime = np.float64(slot.residual_mbit[env, app]) / mmwave_mbit[np.uint64(app_user[app])]
        if surely_fits(airtime + training, free):
            work.airtime[env, app] = airtime
            free -= airtime + training

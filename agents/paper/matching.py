"""Microwave blocks by deferred acceptance (the paper's Algorithm 1)."""

from typing import Any, NamedTuple

import numpy as np

from agents.base import Slot, read_slot
from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, kernel
from dualmode_env.kernels.sorting import falling, key_space, list_marked, mark_space, number_of, rising, sort_keys
from dualmode_env.spaces.tolerance import surely_covers


class Matching(NamedTuple):
    blocks: Array  # (K,) the app that has each block, or −1
    apps_tried: Array  # apps considered for admission
    requests: Array  # times an app asked for a block; none are made for an app that provably cannot be admitted


class _Market(NamedTuple):
    """Working space. A bidder is an admitted app or the one on trial, numbered in order of admission."""

    marks: Array  # by app
    marked: Array
    app_keys: Array
    block_keys: Array
    app: Array  # by bidder
    wishes: Array  # by bidder, its blocks from the best down
    uncovered: Array  # a stack of bidders
    # Each of the rest has two rows: the matching on trial, and the last that covered everyone.
    asked: Array  # by bidder, how many blocks
    held_mbit: Array  # by bidder
    holder: Array  # by block


def match_blocks(observation: Any) -> Matching:
    """Give out the microwave blocks, for one observation or a batch, made with `actions="allocation"`."""
    slot, (block_mbit,), single = read_slot(observation, "block_mbit")
    matching = match_batch(slot, block_mbit)
    return Matching(*(part[0] for part in matching)) if single else matching


def match_batch(slot: Slot, block_mbit: Array) -> Matching:
    (envs, apps), blocks = slot.app_user.shape, block_mbit.shape[2]
    bidders = min(apps, blocks) + 1
    market = _Market(
        mark_space(apps),
        np.empty(apps, np.uint32),
        key_space(apps),
        key_space(blocks),
        np.empty(bidders, np.int64),
        np.empty((bidders, blocks), np.uint16),
        np.empty(bidders, np.int64),
        np.empty((2, bidders), np.int64),
        np.empty((2, bidders)),
        np.empty((2, blocks), np.int64),
    )
    matching = Matching(np.empty((envs, blocks), np.int64), np.zeros(envs, np.int64), np.zeros(envs, np.int64))
    _match_batch(slot, block_mbit, market, matching)
    return matching


@kernel
def _match_batch(slot: Slot, block_mbit: Array, market: _Market, out: Matching) -> None:
    blocks = block_mbit.shape[2]
    for env in range(len(block_mbit)):
        app_user, slots_left, residual_mbit = slot.app_user[env], slot.slots_left[env], slot.residual_mbit[env]
        for block in range(blocks):
            market.holder[1, block] = -1
        admitted, free = np.int64(0), blocks
        for later in range(2):
            if free == 0:
                break
            for app in range(len(app_user)):
                market.marks[app] = (slots_left[app] > 0) & ((slots_left[app] > 1) == later)
            count = tried = 0
            for app in market.marked[: list_marked(market.marks, len(app_user), market.marked)]:
                band_mbit = slot.microwave_mbit[env, np.uint64(app_user[app])]
                tried += band_mbit > 0
                market.app_keys[np.uint64(count)] = rising(residual_mbit[app] / band_mbit, slots_left[app], app)
                count += (band_mbit > 0) & (residual_mbit[app] <= band_mbit * np.float32(1.00001))
            out.apps_tried[env] += tried
            sort_keys(market.app_keys, count)
            for turn in range(count):
                if free == 0:
                    break
                newcomer = market.app[admitted] = number_of(market.app_keys[turn])
                rates_mbit = block_mbit[env, np.uint64(app_user[newcomer])]
                if _list_wishes(rates_mbit, residual_mbit[newcomer], free, market.block_keys, market.wishes[admitted]):
                    left, requests = _propose(app_user, residual_mbit, block_mbit[env], market, admitted, free)
                    out.requests[env] += requests
                    if left >= 0:
                        admitted, free = admitted + 1, left
                        _copy_matching(market, np.int64(0), admitted)
        for block in range(blocks):
            holder = market.holder[1, block]
            out.blocks[env, block] = market.app[holder] if holder >= 0 else -1


@helper
def _list_wishes(rates_mbit: Array, residual_mbit: float, free: int, keys: Array, wishes: Array) -> bool:
    """Order a newcomer's blocks, unless it cannot be admitted.

    A displaced app only moves to worse blocks, so no admitted app will ever hold fewer than now. The newcomer must
    therefore be covered by as many blocks as are free.
    """
    best_bits = np.int32(0)  # Floats of 0 or more order as their bits do, and integers compare in vectors.
    for block in range(len(rates_mbit)):
        best_bits = max(best_bits, np.float32(rates_mbit[block]).view(np.int32))
    if not surely_covers(free * np.float64(np.int32(best_bits).view(np.float32)), residual_mbit):
        return False
    for block in range(len(rates_mbit)):
        keys[block] = falling(rates_mbit[block], 0, block)
    sort_keys(keys, len(rates_mbit))
    for rank in range(len(rates_mbit)):
        wishes[rank] = number_of(keys[rank])
    best_mbit = 0.0
    for rank in range(free):
        best_mbit += rates_mbit[wishes[rank]]
        if surely_covers(best_mbit, residual_mbit):
            return True
    return False


@helper
def _propose(
    app_user: Array, residual_mbit: Array, block_mbit: Array, market: _Market, newcomer: Any, free: int
) -> tuple[int, int]:
    """Continue the last matching with one more app. Returns the free blocks, or −1 on failure, and the requests."""
    _copy_matching(market, np.int64(1), newcomer)
    asked, held_mbit, holder = market.asked[0], market.held_mbit[0], market.holder[0]
    asked[newcomer], held_mbit[newcomer] = 0, 0.0
    market.uncovered[0], waiting, requests = newcomer, 1, 0
    while waiting:
        waiting -= 1
        bidder = market.uncovered[waiting]
        rates_mbit = block_mbit[np.uint64(app_user[market.app[bidder]])]
        while not surely_covers(held_mbit[bidder], residual_mbit[market.app[bidder]]):
            # Every uncovered app needs at least one block more than it holds.
            if free <= waiting or asked[bidder] == len(holder):
                return -1, requests
            block = market.wishes[bidder, asked[bidder]]
            if rates_mbit[block] <= 0:
                return -1, requests
            asked[bidder] += 1
            requests += 1
            rival = holder[block]
            if rival < 0:
                free -= 1
            else:
                rival_app = market.app[rival]
                rival_mbit = block_mbit[np.uint64(app_user[rival_app]), block]
                if rival_mbit > rates_mbit[block] or (rival_mbit == rates_mbit[block] and rival < bidder):
                    continue
                if surely_covers(held_mbit[rival], residual_mbit[rival_app]):
                    market.uncovered[waiting] = rival
                    waiting += 1
                held_mbit[rival] -= rival_mbit
            holder[block] = bidder
            held_mbit[bidder] += rates_mbit[block]
    return free, requests


@helper
def _copy_matching(market: _Market, source: Any, bidders: Any) -> None:
    for bidder in range(bidders):
        market.asked[1 - source, bidder] = market.asked[source, bidder]
        market.held_mbit[1 - source, bidder] = market.held_mbit[source, bidder]
    holder, target = market.holder[source], market.holder[1 - source]
    for block in range(len(holder)):
        target[block] = holder[block]

"""The priority action: from two scores an app to blocks and airtime."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.compiled import helper
from dualmode_env.intrinsics import sum_in_float64
from dualmode_env.rules import covers, falling, number_of, sort_keys
from dualmode_env.slot.fading import microwave_rates
from dualmode_env.slot.state import NOBODY, Record, Scratch


@helper
def give_blocks(
    cell: Record, users: Array, apps: Array, with_job: Array, scores: Array, owners: Array, scratch: Scratch
) -> None:
    app_keys, block_keys, rates_mbit = scratch.app_keys, scratch.block_keys, scratch.rates_mbit
    askers = 0
    for number in with_job:
        app = apps[number]
        band_mbit = users[app.user].microwave_mbit
        may_gain = (app.slots_left > 1) | covers(band_mbit, app.residual_mbit, app.job_mbit)
        app_keys[np.uint64(askers)] = falling(scores[number], app.slots_left, number)
        askers += (scores[number] > 0) & (band_mbit > 0) & may_gain
    sort_keys(app_keys, askers)

    free_blocks = blocks = np.int64(cell.microwave.blocks)
    for turn in range(askers):
        if free_blocks == 0:
            break
        number = number_of(app_keys[turn])
        app = apps[number]
        microwave_rates(cell, users, np.int64(app.user), np.int64(1), scratch)
        for block in range(blocks):
            rates_mbit[block] = rates_mbit[block] if owners[block] == NOBODY else np.float32(0)
        is_covered = covers(sum_in_float64(rates_mbit, 0, blocks), app.residual_mbit, app.job_mbit)
        if app.slots_left == 1 and not is_covered:
            continue
        usable = 0
        for block in range(blocks):
            block_keys[np.uint64(usable)] = falling(rates_mbit[block], 0, block)
            usable += rates_mbit[block] > 0
        if is_covered:
            sort_keys(block_keys, usable)
        granted_mbit, residual_mbit, job_mbit = 0.0, app.residual_mbit, app.job_mbit
        for choice in range(usable):
            block = number_of(block_keys[choice])
            owners[block] = number
            free_blocks -= 1
            granted_mbit += rates_mbit[block]
            if covers(granted_mbit, residual_mbit, job_mbit):
                break
        scratch.granted_mbit[number] = granted_mbit


@helper
def give_airtime(
    cell: Record, users: Array, apps: Array, with_job: Array, scores: Array, airtime: Array, scratch: Scratch
) -> None:
    app_keys, granted_mbit = scratch.app_keys, scratch.granted_mbit
    askers = 0
    for number in with_job:
        app = apps[number]
        can_be_served = (users[app.user].mmwave_mbit > 0) & (granted_mbit[number] == 0)
        app_keys[np.uint64(askers)] = falling(scores[number], app.slots_left, number)
        askers += can_be_served & (scores[number] > 0)
    sort_keys(app_keys, askers)

    free = 1.0
    for turn in range(askers):
        offered = free - cell.beam_training
        if offered <= 0:
            break
        number = number_of(app_keys[turn])
        app = apps[number]
        rate_mbit = users[app.user].mmwave_mbit
        if app.slots_left > 1 or covers(offered * rate_mbit, app.residual_mbit, app.job_mbit):
            airtime[number] = min(app.residual_mbit / rate_mbit, offered)
            free = offered - airtime[number]

"""The priority action: from two scores an app to blocks and airtime."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.compiled import helper, inlined
from dualmode_env.intrinsics import sum_in_float64
from dualmode_env.rules import covers, falling, list_marked, number_of, sort_keys
from dualmode_env.slot.fading import microwave_rates
from dualmode_env.slot.state import NOBODY, Apps, Record, Scratch, Users


@helper
def _order_askers(slots_left: Array, scores: Array, marks: Array, marked: Array, keys: Array) -> int:
    """Put the apps that have a job and a score above 0 in order, and return how many they are."""
    for app in range(len(scores)):
        marks[app] = (slots_left[app] > 0) & (scores[app] > 0)
    askers = list_marked(marks, len(scores), marked)
    for place in range(askers):
        app = marked[place]
        keys[place] = falling(scores[app], slots_left[app], app)
    sort_keys(keys, askers)
    return askers


@inlined
def give_blocks(cell: Record, users: Users, apps: Apps, scores: Array, owners: Array, scratch: Scratch) -> None:
    rates_mbit = scratch.rates_mbit
    free_blocks = blocks = np.int64(cell.microwave.blocks)
    for turn in range(_order_askers(apps.slots_left, scores, scratch.marks, scratch.marked, scratch.app_keys)):
        if free_blocks == 0:
            break
        app = number_of(scratch.app_keys[turn])
        user, residual_mbit, job_mbit = np.int64(apps.user[app]), apps.residual_mbit[app], apps.job_mbit[app]
        is_due, band_mbit = apps.slots_left[app] == 1, users.microwave_mbit[user]
        if (band_mbit == 0) | (is_due & (not covers(band_mbit, residual_mbit, job_mbit))):
            continue
        microwave_rates(cell, users.microwave_snr, user, np.int64(1), scratch, ())
        for block in range(blocks if free_blocks < blocks else 0):
            rates_mbit[block] *= owners[block] == NOBODY
        free_mbit = sum_in_float64(rates_mbit, 0, blocks)
        if covers(free_mbit, residual_mbit, job_mbit):
            keys, granted_mbit = scratch.block_keys, 0.0
            for choice in range(_order_blocks(rates_mbit[:blocks], scratch.marks, scratch.marked, keys)):
                block = number_of(keys[choice])
                owners[block] = app
                free_blocks -= 1
                granted_mbit += rates_mbit[block]
                if covers(granted_mbit, residual_mbit, job_mbit):
                    break
            apps.granted_mbit[app] = granted_mbit
        elif not is_due:
            for block in range(blocks):
                owners[block] = np.int32(app) if rates_mbit[block] > 0 else owners[block]
                free_blocks -= rates_mbit[block] > 0
            apps.granted_mbit[app] = free_mbit


@inlined
def _order_blocks(rates_mbit: Array, marks: Array, marked: Array, keys: Array) -> int:
    """Put the blocks with a rate in order, the best first, and return how many they are."""
    usable = 0
    for block in range(len(rates_mbit)):
        keys[block] = falling(rates_mbit[block], 0, block)
        usable += rates_mbit[block] > 0
    if usable < len(rates_mbit):
        for block in range(len(rates_mbit)):
            marks[block] = rates_mbit[block] > 0
        for place in range(list_marked(marks, len(rates_mbit), marked)):
            keys[place] = keys[marked[place]]
    sort_keys(keys, usable)
    return usable


@inlined
def give_airtime(cell: Record, users: Users, apps: Apps, scores: Array, scratch: Scratch) -> None:
    free, beam_training = 1.0, cell.beam_training
    for turn in range(_order_askers(apps.slots_left, scores, scratch.marks, scratch.marked, scratch.app_keys)):
        offered = free - beam_training
        if offered <= 0:
            break
        app = number_of(scratch.app_keys[turn])
        rate_mbit, residual_mbit = users.mmwave_mbit[apps.user[app]], apps.residual_mbit[app]
        may_gain = (apps.slots_left[app] > 1) | covers(offered * rate_mbit, residual_mbit, apps.job_mbit[app])
        if may_gain & (rate_mbit > 0) & (apps.granted_mbit[app] == 0):
            apps.airtime[app] = min(residual_mbit / rate_mbit, offered)
            free = offered - apps.airtime[app]

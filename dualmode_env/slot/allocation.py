"""The allocation action: the scheduler's own blocks and airtime, repaired where they are infeasible."""

from dualmode_env.arrays import Array
from dualmode_env.compiled import helper
from dualmode_env.rules import TOLERANCE
from dualmode_env.slot.fading import microwave_block_mbit, microwave_key
from dualmode_env.slot.state import NOBODY, Record, Scratch


@helper
def accept_blocks(cell: Record, users: Array, apps: Array, asked: Array, owners: Array, scratch: Scratch) -> bool:
    """Returns whether a grant was dropped."""
    band = cell.microwave
    repaired = False
    for block in range(len(asked)):
        number = asked[block]
        if number == NOBODY:
            continue
        rate_mbit = 0.0
        if block < band.blocks and apps[number].slots_left > 0:
            user = apps[number].user
            key, snr = microwave_key(cell, user), users[user].microwave_snr
            rate_mbit = microwave_block_mbit(key, block, snr, band.mbit_per_bit, band.max_block_mbit)
        if rate_mbit > 0:
            owners[block] = number
            scratch.granted_mbit[number] += rate_mbit
        else:
            repaired = True
    return repaired


@helper
def accept_airtime(cell: Record, users: Array, apps: Array, asked: Array, airtime: Array, scratch: Scratch) -> bool:
    """Returns whether a share was dropped or cut."""
    free = 1.0
    repaired = full = False
    for number in range(len(asked)):
        share = asked[number]
        if share == 0:
            continue
        app = apps[number]
        can_be_served = app.slots_left > 0 and users[app.user].mmwave_mbit > 0 and scratch.granted_mbit[number] == 0
        if share < 0 or full or not can_be_served:
            repaired = True
            continue
        free -= cell.beam_training
        if share > free + TOLERANCE:
            share = max(free, 0.0)
            repaired = full = True
        airtime[number] = share
        free -= share
    return repaired

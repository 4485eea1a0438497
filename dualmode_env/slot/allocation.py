"""The allocation action: the scheduler's own blocks and airtime, repaired where they are infeasible."""

from dualmode_env.arrays import Array
from dualmode_env.compiled import helper
from dualmode_env.rules import TOLERANCE
from dualmode_env.slot.fading import granted_block_rates
from dualmode_env.slot.state import NOBODY, Record, Scratch


@helper
def accept_blocks(cell: Record, users: Array, apps: Array, asked: Array, owners: Array, scratch: Scratch) -> bool:
    """Returns whether a grant was dropped."""
    granted_block_rates(cell, users, apps, asked, scratch)
    repaired = False
    for block in range(len(asked)):
        number = asked[block]
        if number == NOBODY:
            continue
        if block < cell.microwave.blocks and apps[number].slots_left > 0 and scratch.rates_mbit[block] > 0:
            owners[block] = number
            scratch.granted_mbit[number] += scratch.rates_mbit[block]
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

"""The allocation action: the scheduler's own blocks and airtime, repaired where they are infeasible."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.compiled import inlined
from dualmode_env.rules import TOLERANCE, list_marked
from dualmode_env.slot.fading import granted_block_rates
from dualmode_env.slot.state import NOBODY, Apps, Record, Scratch, Users


@inlined
def accept_blocks(cell: Record, users: Users, apps: Apps, asked: Array, owners: Array, scratch: Scratch) -> bool:
    """Returns whether a grant was dropped."""
    granted_block_rates(cell, users.microwave_snr, apps.user, asked, scratch.numbers, scratch.rates_mbit)
    repaired, blocks = False, cell.microwave.blocks
    for block in range(len(asked)):
        if asked[block] == NOBODY:
            continue
        app = np.uint64(asked[block])
        if block < blocks and apps.slots_left[app] > 0 and scratch.rates_mbit[block] > 0:
            owners[block] = app
            apps.granted_mbit[app] += scratch.rates_mbit[block]
        else:
            repaired = True
    return repaired


@inlined
def accept_airtime(cell: Record, users: Users, apps: Apps, asked: Array, scratch: Scratch) -> bool:
    """Returns whether a share was dropped or cut."""
    for app in range(len(asked)):
        scratch.marks[app] = asked[app] != 0
    free = 1.0
    repaired = full = False
    for app in scratch.marked[: list_marked(scratch.marks, len(asked), scratch.marked)]:
        share = asked[app]
        has_rate = users.mmwave_mbit[apps.user[app]] > 0
        if share < 0 or full or not (apps.slots_left[app] > 0 and has_rate and apps.granted_mbit[app] == 0):
            repaired = True
            continue
        free -= cell.beam_training
        if share > free + TOLERANCE:
            share = max(free, 0.0)
            repaired = full = True
        apps.airtime[app] = share
        free -= share
    return repaired

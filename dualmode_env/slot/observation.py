"""Writing what a scheduler may see. The order of the rows is that of PER_CELL, PER_APP and PER_USER."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.compiled import helper
from dualmode_env.slot.state import HISTORY_SLOTS, Output, Record

MAX_MBIT = 1e9


@helper
def write_observation(index: int, cell: Record, users: Array, apps: Array, out: Output) -> None:
    out.per_cell[0, index, 0] = cell.slot
    out.per_cell[1, index, 0] = cell.beam_training

    per_app = out.per_app
    app_user, delay_class, slots_left = per_app[0, index], per_app[1, index], per_app[2, index]
    residual_mbit, queued_mbit = per_app[3, index], per_app[4, index]
    for number in range(len(apps)):
        app = apps[number]
        app_user[number] = np.int32(app.user)
        delay_class[number] = app.delay_class
        slots_left[number] = app.slots_left
        residual_mbit[number] = app.residual_mbit
        queued_mbit[number] = min(app.queued_mbit, MAX_MBIT)

    per_user, history, slot = out.per_user, out.los_history[index], cell.slot
    for number in range(len(users)):
        user = users[number]
        per_user[0, index, number] = user.microwave_mbit
        per_user[1, index, number] = user.mmwave_mbit
        per_user[2, index, number] = user.last_finding
        per_user[3, index, number] = (slot - user.found_slot) * (user.last_finding != 0)
        per_user[4, index, number] = user.found_clear
        per_user[5, index, number] = user.found_blocked
        findings = user.history
        for age in range(HISTORY_SLOTS):
            history[np.uint64(HISTORY_SLOTS * number + age)] = np.int8(findings >> np.uint64(8 * age))
    if len(per_user) > 6:
        for number in range(len(users)):
            per_user[6, index, number] = users[number].los_probability

"""Writing what a scheduler may see. The order of the rows is that of PER_CELL, PER_APP and PER_USER."""

import numpy as np

from dualmode_env.compiled import inlined
from dualmode_env.intrinsics import write_floats
from dualmode_env.slot.state import Apps, Output, Record, Users

MAX_MBIT = 1e9


@inlined
def write_observation(index: int, cell: Record, users: Users, apps: Apps, out: Output) -> None:
    out.per_cell[0, index, 0] = cell.slot
    out.per_cell[1, index, 0] = cell.beam_training

    write_floats(out.per_app[0, index], apps.user, MAX_MBIT)
    write_floats(out.per_app[1, index], apps.delay_class, MAX_MBIT)
    write_floats(out.per_app[2, index], apps.slots_left, MAX_MBIT)
    write_floats(out.per_app[3, index], apps.residual_mbit, MAX_MBIT)
    write_floats(out.per_app[4, index], apps.queued_mbit, MAX_MBIT)

    write_floats(out.per_user[0, index], users.microwave_mbit, MAX_MBIT)
    write_floats(out.per_user[1, index], users.mmwave_mbit, MAX_MBIT)
    write_floats(out.per_user[2, index], users.last_finding, MAX_MBIT)
    write_floats(out.per_user[3, index], users.age_slots, MAX_MBIT)
    write_floats(out.per_user[4, index], users.found_clear, MAX_MBIT)
    write_floats(out.per_user[5, index], users.found_blocked, MAX_MBIT)
    if len(out.per_user) > 6:
        write_floats(out.per_user[6, index], users.los_probability, MAX_MBIT)
    write_floats(out.los_history[index], users.history.view(np.int8), MAX_MBIT)

"""A batch's rows. Beside the observation they get only what stations set themselves: when reports are due."""

from typing import NamedTuple

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import kernel
from dualmode_env.simulation.network.handover import arriving_phase
from dualmode_env.spaces.apps.features import Remembered, Work, write_rows
from dualmode_env.spaces.apps.layout import AppRows
from dualmode_env.spaces.jobs.sight import Sight
from dualmode_env.spaces.terms import MICROWAVE, MMWAVE


class Timetable(NamedTuple):
    """Parts of a batch's `State`, `Link`, `Networks` and `Beams`."""

    envs: Array
    link_envs: Array
    link_users: Array
    network_envs: Array
    measure_phase: Array
    has_new_beams: Array  # (n, M)


@kernel
def observe(
    assumed: Array,
    sight: Sight,
    true_los: Array,
    timetable: Timetable,
    remembered: Remembered,
    rows: AppRows,
    work: Work,
    start: int,
    stop: int,
) -> None:
    """`assumed` has a record for each scenario of the mixture."""
    for index in range(max(start, 0), stop):
        env, network = timetable.envs[index], timetable.network_envs[index]
        is_network = env.stations > 1 and network.candidates > 1
        arriving = arriving_phase(env.slot + 1, timetable.link_envs[index], network) if is_network else -1
        for user in range(env.users):
            timing, resume_slot = work.timing[user], timetable.link_users[index, user].resume_slot
            arrives = is_network and timetable.measure_phase[index, user] == arriving
            for band in (MICROWAVE, MMWAVE):
                is_on = (env.mmwave.blocks if band == MMWAVE else env.microwave.blocks) > 0
                timing.handover_slots_left[band] = max(resume_slot[band] - env.slot, 0)
                timing.is_deciding[band] = arrives and is_on and resume_slot[band] <= env.slot + 1
            timing.decides = timing.is_deciding[0] or timing.is_deciding[1] or timetable.has_new_beams[index, user]
        write_rows(assumed[env.scenario], sight, true_los, index, remembered, work, rows)

"""The transmit stage: from the grants and the true channel to the data received, and who was found clear or blocked.

On the ideal link all that was granted arrives, unless it meets a blockage.
"""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.kernels.sorting import list_marked
from dualmode_env.simulation.state import Apps, Record, Scratch, Users


@inlined
def transmit(env: Record, users: Users, apps: Apps, result: Record, scratch: Scratch) -> int:
    """Lists the apps that had a grant in `scratch.marked`, and returns how many they are."""
    histories = users.findings.view(np.uint64)
    for user in range(len(histories)):
        histories[user] <<= np.uint64(8)  # Each finding is a slot older.
        users.age_slots[user] += users.age_slots[user] > 0
    for app in range(len(apps.airtime)):
        scratch.marks[app] = (apps.airtime[app] > 0) | (apps.granted_mbit[app] > 0)
    served = list_marked(scratch.marks, env.apps, scratch.marked)
    microwave_mbit, mmwave_mbit, wasted_airtime = 0.0, 0.0, 0.0
    for app in scratch.marked[:served]:
        airtime, residual_mbit = apps.airtime[app], apps.residual_mbit[app]
        if airtime > 0:
            user = apps.user[app]
            clear = users.clear[user]
            received_mbit = min(airtime * users.true_mmwave_mbit[user] * clear, residual_mbit)
            mmwave_mbit += received_mbit
            wasted_airtime += airtime * (1 - clear)
            _note_finding(users, histories, user, clear)
        else:
            received_mbit = min(apps.granted_mbit[app], residual_mbit)
            microwave_mbit += received_mbit
        apps.received_mbit[app] = received_mbit
    result.sent_microwave_mbit, result.sent_mmwave_mbit = microwave_mbit, mmwave_mbit
    result.wasted_airtime = wasted_airtime
    return served


@inlined
def _note_finding(users: Users, histories: Array, user: Any, clear: bool) -> None:
    is_new, finding = users.age_slots[user] != 1, 2 * clear - 1
    histories[user] |= np.uint64(np.uint8(finding))
    users.last_finding[user], users.age_slots[user] = finding, 1
    users.found_clear[user] += is_new & clear
    users.found_blocked[user] += is_new & (not clear)

"""Line-of-sight findings: whether a user's mmWave transmission met a blockage."""

from typing import Any

import numpy as np

from dualmode_env.kernels.decorators import inlined
from dualmode_env.simulation.state import Users


@inlined
def age_findings(users: Users) -> None:
    histories = users.findings.view(np.uint64)
    for user in range(len(histories)):
        histories[user] <<= np.uint64(8)
        users.age_slots[user] += users.age_slots[user] > 0


@inlined
def note_finding(users: Users, user: Any, clear: bool) -> None:
    is_new, finding = users.age_slots[user] != 1, 2 * clear - 1
    users.findings.view(np.uint64)[user] |= np.uint64(np.uint8(finding))
    users.last_finding[user], users.age_slots[user] = finding, 1
    users.found_clear[user] += is_new & clear
    users.found_blocked[user] += is_new & (not clear)


@inlined
def forget_findings(users: Users, user: Any) -> None:
    users.findings.view(np.uint64)[user] = 0
    users.last_finding[user] = users.age_slots[user] = users.found_clear[user] = users.found_blocked[user] = 0

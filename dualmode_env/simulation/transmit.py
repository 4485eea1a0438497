"""The transmit stage: from the grants and the true channel to the data received, and who was found clear or blocked.

On the ideal link all that was granted arrives, unless it meets a blockage. `link.transmit` has the NR link.
"""

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.kernels.sorting import list_marked
from dualmode_env.simulation.findings import age_findings, note_finding
from dualmode_env.simulation.link.channel import blocked_rate_mbit
from dualmode_env.simulation.link.state import Link
from dualmode_env.simulation.state import Apps, Record, Scratch, Users


@inlined
def list_served(env: Record, apps: Apps, scratch: Scratch) -> int:
    """List the apps that have a grant in `scratch.marked`, and return how many they are."""
    for app in range(len(apps.airtime)):
        scratch.marks[app] = (apps.airtime[app] > 0) | (apps.granted_mbit[app] > 0)
    return list_marked(scratch.marks, env.apps, scratch.marked)


@inlined
def transmit_ideally(env: Record, users: Users, apps: Apps, link: Link | None, served: Array, result: Record) -> None:
    age_findings(users)
    microwave_mbit, mmwave_mbit, wasted_airtime = 0.0, 0.0, 0.0
    for app in served:
        airtime = apps.airtime[app]
        wanted_mbit = apps.residual_mbit[app] if link is None else link.apps[app].wanted_mbit
        if airtime > 0:
            user = apps.user[app]
            clear = users.clear[user]
            carried_mbit = airtime * users.true_mmwave_mbit[user] * clear
            if link is not None and not clear:
                carried_mbit, link.apps[app].met_blockage = airtime * blocked_rate_mbit(env, users, link, user), True
            received_mbit = min(carried_mbit, wanted_mbit)
            mmwave_mbit += received_mbit
            wasted_airtime += airtime * (1 - clear)
            note_finding(users, user, clear)
        else:
            received_mbit = min(apps.granted_mbit[app], wanted_mbit)
            microwave_mbit += received_mbit
        apps.received_mbit[app] = received_mbit
    result.sent_microwave_mbit, result.sent_mmwave_mbit = microwave_mbit, mmwave_mbit
    result.wasted_airtime = wasted_airtime

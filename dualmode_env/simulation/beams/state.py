"""The arrays of the beams. A batch without any has None in their place, and compiles none of their code.

B is the most beams of a station, P the most paths of a link, and R the most beams in a report.
"""

from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined, unless_none
from dualmode_env.simulation.state import Record
from dualmode_env.spaces.beams import FIRST_REPORTED

BEAMS_ENV = np.dtype(
    [
        ("noise_key", "u8"),
        ("beams", "i8"),  # of a station; 0 in a mixture's scenario that has none
        ("measured", "i8"),
        ("reported", "i8"),
        ("reflections", "i8"),
        ("sectors", "i8"),
        ("period_slots", "i8"),
        ("hold_slots", "i8"),  # for which a row of `direct_gain` holds
        ("gain_rows", "i8"),
        ("senders", "i8"),
    ],
    align=True,
)
# A beam of NOBODY stands for all of the station's in turn.
SENDER = np.dtype([("station", "i4"), ("beam", "i4"), ("airtime", "f8")], align=True)


class Beams(NamedTuple):
    """Of a batch, or without n of one environment."""

    env: Any  # (n,) BEAMS_ENV
    measured: Array  # (n, B) the beams that a sweep sends
    # The stretch that the world has drawn. The slot before it has yet to be played, and is kept as row −1.
    path_snr: Array  # (n, stretch + 1, M, sites, P) linear and with blockage, but without the panel
    direct_gain: Array  # (n, rows + 1, M, S, B) of each beam, linear
    reflected_gain: Array  # (n, M, S, P − 1, B)
    reflected_share: Array  # (n, M, S, P − 1) of the direct path's power, without blockage
    senders: Array  # (n, any) SENDER, the slot's transmissions
    # Reports on their way.
    pending: Array  # (n, any, M, R)
    pending_snr_db: Array
    used: Array  # (n, delay + 1, M) the beams in use of late, by slot modulo that
    # What the stations know.
    grid: Array  # (n, 5) a panel's azimuths and zeniths, a station's panels, and a sweep's strides across and down
    in_use: Array  # (n, M)
    of_cqi: Array  # (n, M) the beam that the last CQI was measured on
    reported: Array  # (n, M, R) the strongest first
    reported_snr_db: Array
    age_slots: Array  # (n, M)
    is_new: Array  # (n, M) whether the report arrived in this slot


@unless_none
def beams_of(beams: Beams, index: int) -> Beams:
    return Beams(
        beams.env[index],
        beams.measured[index],
        beams.path_snr[index],
        beams.direct_gain[index],
        beams.reflected_gain[index],
        beams.reflected_share[index],
        beams.senders[index],
        beams.pending[index],
        beams.pending_snr_db[index],
        beams.used[index],
        beams.grid[index],
        beams.in_use[index],
        beams.of_cqi[index],
        beams.reported[index],
        beams.reported_snr_db[index],
        beams.age_slots[index],
        beams.is_new[index],
    )


@inlined
def entries_in_action(beams: Beams | None) -> int:
    """Of all users."""
    return 0 if beams is None else FIRST_REPORTED * len(beams.in_use) + beams.reported.size


class Reach(NamedTuple):
    """What one user hears of one station in the present slot."""

    path_snr: Array
    direct_gain: Array
    reflected_gain: Array


@inlined
def gain_row(env: Record, beams: Beams) -> Any:
    return min((env.slot - env.stretch_start) // beams.env.hold_slots, beams.env.gain_rows - 1)


@inlined
def reach_of(env: Record, beams: Beams, row: int, user: Any, station: Any) -> Reach:
    site = np.uint32(station) // np.uint32(beams.env.sectors)
    path_snr = beams.path_snr[env.slot - env.stretch_start, user, site, : 1 + beams.env.reflections]
    return Reach(path_snr, beams.direct_gain[row, user, station], beams.reflected_gain[user, station])


@inlined
def beam_snr(reach: Reach, beam: Any) -> Any:
    """The paths' powers add."""
    snr = reach.path_snr[0] * reach.direct_gain[np.uint64(beam)]
    for path in range(1, len(reach.path_snr)):
        snr += reach.path_snr[path] * reach.reflected_gain[path - 1, np.uint64(beam)]
    return snr

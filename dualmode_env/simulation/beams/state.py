"""The arrays of the beams. A batch without any has None in their place, and compiles none of their code.

B is the most beams of a station, P the most paths of a link, and R the most beams in a report.
"""

from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined, unless_none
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
    # Gains are kept with the beams of a sweep first, as those are read together.
    order: Array  # (n, B) the beam at each place
    place: Array  # (n, B) of each beam
    # The stretch that the world has drawn. The slot before it has yet to be played, and is kept as row −1.
    path_snr: Array  # (n, P, stretch + 1, M, sites) linear and with blockage, but without the panel
    direct_gain: Array  # (n, rows + 1, M, S, B) of each beam, linear
    reflected_gain: Array  # (n, M, S, P − 1, B)
    reflected_share: Array  # (n, M, S, P − 1) of the direct path's power, without blockage
    senders: Array  # (n, any) SENDER, the slot's transmissions
    heard: Array  # (n, B) working space: one user's SNR on each beam of one station's sweep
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
        beams.order[index],
        beams.place[index],
        beams.path_snr[index],
        beams.direct_gain[index],
        beams.reflected_gain[index],
        beams.reflected_share[index],
        beams.senders[index],
        beams.heard[index],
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


class Rows(NamedTuple):
    """The present slot's, of `path_snr` and `direct_gain`. Unsigned indices save a test at each use."""

    snr: Any
    gain: Any


@inlined
def present_rows(env: Record, beams: Beams) -> Rows:
    slot = env.slot - env.stretch_start
    gain_row = min(slot // beams.env.hold_slots, beams.env.gain_rows - 1)
    return Rows(np.uint32(slot % beams.path_snr.shape[1]), np.uint32(gain_row % len(beams.direct_gain)))


@inlined
def _site_of(beams: Beams, station: Any) -> Any:
    return np.uint32(np.uint32(station) // np.uint32(beams.env.sectors))


@inlined
def beam_snr(beams: Beams, rows: Rows, user: Any, station: Any, beam: Any) -> Any:
    """The paths' powers add."""
    own, sender, site = np.uint32(user), np.uint32(station), _site_of(beams, station)
    sent = np.uint32(beams.place[np.uint32(beam)])
    snr = beams.path_snr[0, rows.snr, own, site] * beams.direct_gain[rows.gain, own, sender, sent]
    for path in range(beams.env.reflections):
        snr += beams.path_snr[1 + path, rows.snr, own, site] * beams.reflected_gain[own, sender, path, sent]
    return snr


@helper
def hear_sweep(beams: Beams, rows: Rows, user: Any, station: Any) -> None:
    """Write its beams' `beam_snr` to `heard`, path by path, which runs on vectors."""
    path_snr, heard = beams.path_snr[:, rows.snr, user, _site_of(beams, station)], beams.heard[: beams.env.measured]
    snr, gain = path_snr[0], beams.direct_gain[rows.gain, user, station]
    for turn in range(len(heard)):
        heard[turn] = snr * gain[turn]
    for path in range(beams.env.reflections):
        snr, gain = path_snr[1 + path], beams.reflected_gain[user, station, path]
        for turn in range(len(heard)):
            heard[turn] += snr * gain[turn]

"""The last columns of the rows in use, which only scenarios with beams or the sensor have."""

from typing import NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined, kernel
from dualmode_env.spaces.apps.columns import Columns
from dualmode_env.spaces.apps.features import leads_its_user, scaled
from dualmode_env.spaces.apps.layout import AppRows
from dualmode_env.spaces.apps.outlook import OF_LATE, Outlook, describe_outlook, empty_outlook, remember
from dualmode_env.spaces.beams import FIRST_REPORTED, beam_of_entry
from dualmode_env.spaces.jobs.sight import BeamSight, CellSight, Sight
from dualmode_env.spaces.terms import NOBODY


class Extras(NamedTuple):
    """What a batch carries from slot to slot, and working space."""

    slot: Array  # (n,) the last that was observed
    of_late: Array  # (n, M) OF_LATE
    scales: Array  # (2, the last columns) what is subtracted, and the factor
    outlook: Outlook


def no_means(num_envs: int, users: int) -> tuple[Array, Array]:
    """The first two fields of `Extras`."""
    return np.zeros(num_envs, np.float32), np.zeros((num_envs, users), OF_LATE)


def extras_for(columns: Columns, means: tuple[Array, Array]) -> Extras:
    scales = list(columns.scales.values())[len(Columns(columns.candidates).scales) :]
    centres, spreads, _ = np.array(scales, np.float32).reshape(-1, 3).T
    outlook = empty_outlook(columns.reported_beams, columns.has_sensor)
    return Extras(*means, np.array([centres, 1 / spreads], order="C"), outlook)


@inlined
def picks_its_users_beam(cell: CellSight, env: int, app: int) -> bool:
    """Its user's first app that has a job does, or else the first."""
    first = last = app
    while not leads_its_user(cell, env, first) and first > 0:
        first -= 1
    while last + 1 < cell.app_user.shape[1] and cell.app_user[env, last + 1] == cell.app_user[env, app]:
        last += 1
    for own in range(first, last + 1):
        if cell.slots_left[env, own] > 0:
            return own == app
    return app == first


@kernel
def write_extras(
    sight: Sight, beams: BeamSight, lookahead_db: Array, is_new: Array, extras: Extras, rows: AppRows
) -> None:
    """`is_new`, (n, M), says whose beam report has just arrived."""
    cell, outlook, scales = sight.cell, extras.outlook, extras.scales
    for env in range(len(rows.features)):
        slot, of_late = cell.slot[env, 0], extras.of_late[env]
        if slot != extras.slot[env] or slot == 0:  # A batch is observed again when some of its episodes begin anew.
            remember(sight, beams, lookahead_db, env, of_late)
        extras.slot[env] = slot
        for app in range(rows.features.shape[1]):
            features, user = rows.features[env, app], int(cell.app_user[env, app])
            if features[0] == 0:
                continue
            if describe_outlook(beams, lookahead_db, env, user, of_late, outlook):
                outlook.beam[0].report_is_new = is_new[env, user]
                if (cell.slots_left[env, app] > 0 or is_new[env, user]) and picks_its_users_beam(cell, env, app):
                    _mark_reads(beams, env, user, len(outlook.reported), rows.reads[env, app])
            first = len(features) - len(outlook.row)
            for column in range(len(outlook.row)):
                features[first + column] = scaled(outlook.row[column], scales[0, column], scales[1, column])


@inlined
def _mark_reads(beams: BeamSight, env: int, user: int, ranks: int, reads: Array) -> None:
    reported, entries = beams.reported_beams[env, user * ranks :], FIRST_REPORTED + ranks
    for entry in range(entries):
        beam = beam_of_entry(beams.beam_grid[env], beams.beam[env, user], reported, entry)
        reads[len(reads) - entries + entry] = beam != NOBODY

"""The last columns of the rows in use, which only scenarios with beams or the sensor have."""

from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined, kernel
from dualmode_env.kernels.hashing import f32
from dualmode_env.spaces.apps import layout
from dualmode_env.spaces.apps.columns import Columns
from dualmode_env.spaces.apps.features import leads_its_user, scaled
from dualmode_env.spaces.apps.layout import AppRows
from dualmode_env.spaces.beams import FIRST_REPORTED, beam_of_entry, steps_between
from dualmode_env.spaces.jobs.records import floats
from dualmode_env.spaces.jobs.sight import BeamSight, CellSight
from dualmode_env.spaces.terms import NOBODY

_BEAM, _REPORTED, _SENSOR = (
    floats(*names) for names in (layout.OF_THE_BEAM, layout.OF_A_REPORTED_BEAM, layout.OF_THE_SENSOR)
)
_OF_LATE = floats("beam_snr_db", "lookahead_db")
_MEMORY_SLOTS = 32


class Extras(NamedTuple):
    """What a batch carries from slot to slot, and working space. A part that the batch lacks has no record."""

    slot: Array  # (n,) the last that was observed
    of_late: Array  # (n, M) _OF_LATE, running means
    scales: Array  # (2, the last columns) what is subtracted, and the factor
    row: Array  # those columns, of which the next three are views
    beam: Array
    reported: Array
    sensor: Array


def no_means(num_envs: int, users: int) -> tuple[Array, Array]:
    """The first two fields of `Extras`."""
    return np.zeros(num_envs, np.float32), np.zeros((num_envs, users), _OF_LATE)


def extras_for(columns: Columns, means: tuple[Array, Array]) -> Extras:
    scales = list(columns.scales.values())[len(Columns(columns.candidates).scales) :]
    centres, spreads, _ = np.array(scales, np.float32).reshape(-1, 3).T
    row, counts = np.zeros(len(scales), np.float32), (columns.reported_beams > 0, columns.reported_beams)
    stops = np.cumsum(np.multiply(counts, [len(_BEAM.names or ()), len(_REPORTED.names or ())]))
    views = [part.view(record) for part, record in zip(np.split(row, stops), (_BEAM, _REPORTED, _SENSOR), strict=True)]
    return Extras(*means, np.array([centres, 1 / spreads], order="C"), row, *views)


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
    cell: CellSight, beams: BeamSight, lookahead_db: Array, is_new: Array, extras: Extras, rows: AppRows
) -> None:
    """`is_new`, (n, M), says whose beam report has just arrived."""
    for env in range(len(rows.features)):
        _remember(cell.slot[env, 0], beams, lookahead_db, is_new, env, extras)
        for app in range(rows.features.shape[1]):
            features, user = rows.features[env, app], int(cell.app_user[env, app])
            if features[0] == 0:
                continue
            extras.row[:] = 0
            if len(extras.beam) and beams.beam[env, user] != NOBODY:
                _describe_beams(beams, env, user, is_new[env, user], extras)
                if (cell.slots_left[env, app] > 0 or is_new[env, user]) and picks_its_users_beam(cell, env, app):
                    _mark_reads(beams, env, user, len(extras.reported), rows.reads[env, app])
            if len(extras.sensor):
                _describe_sensor(
                    lookahead_db[env, _of_user(lookahead_db, extras, user)], extras.of_late[env, user], extras.sensor[0]
                )
            first = len(features) - len(extras.row)
            for column in range(len(extras.row)):
                features[first + column] = scaled(
                    extras.row[column], extras.scales[0, column], extras.scales[1, column]
                )


@inlined
def _of_user(values: Array, extras: Extras, user: int) -> slice:
    """Of a key that has several values for each."""
    each = values.shape[1] // extras.of_late.shape[1]
    return slice(user * each, (user + 1) * each)


@inlined
def _remember(slot: Any, beams: BeamSight, lookahead_db: Array, is_new: Array, env: int, extras: Extras) -> None:
    """Once a slot: a batch is observed again when some of its episodes begin anew."""
    if slot == extras.slot[env] and slot > 0:
        return
    extras.slot[env], weight = slot, f32(1) / f32(min(slot + 1, _MEMORY_SLOTS))
    for user in range(extras.of_late.shape[1]):
        usual = extras.of_late[env, user]
        if len(extras.beam):
            is_first = is_new[env, user] and beams.beam_report_age_slots[env, user] == 0  # from this station
            own_weight = f32(1) if is_first else weight
            best_db = beams.reported_beam_snr_db[env, user * len(extras.reported)]
            usual.beam_snr_db = usual.beam_snr_db * (1 - own_weight) + own_weight * best_db
        if len(extras.sensor):
            sensed_db = lookahead_db[env, _of_user(lookahead_db, extras, user)][0]
            usual.lookahead_db = usual.lookahead_db * (1 - weight) + weight * sensed_db


@inlined
def _describe_beams(beams: BeamSight, env: int, user: int, is_new: bool, extras: Extras) -> None:
    own, grid, in_use, of_cqi = extras.beam[0], beams.beam_grid[env], beams.beam[env, user], beams.cqi_beam[env, user]
    ranks, in_use_db, of_cqi_db = _of_user(beams.reported_beams, extras, user), np.nan, np.nan
    reported, snr_db = beams.reported_beams[env, ranks], beams.reported_beam_snr_db[env, ranks]
    own.report_is_new, own.report_age_slots = is_new, beams.beam_report_age_slots[env, user]
    own.snr_db, own.above_usual_db = snr_db[0], snr_db[0] - extras.of_late[env, user].beam_snr_db
    own.zenith, own.is_of_cqi = steps_between(grid, 0, in_use)[1], in_use == of_cqi
    for rank in range(len(reported)):
        if reported[rank] != NOBODY:
            other = extras.reported[rank]
            other.lag_db, other.is_of_cqi = snr_db[0] - snr_db[rank], reported[rank] == of_cqi
            other.left_steps, other.down_steps = steps_between(grid, in_use, reported[rank])
            in_use_db = snr_db[rank] if reported[rank] == in_use else in_use_db
            of_cqi_db = snr_db[rank] if reported[rank] == of_cqi else of_cqi_db
    own.is_reported = not np.isnan(in_use_db)
    own.above_cqi_db = 0 if np.isnan(in_use_db - of_cqi_db) else in_use_db - of_cqi_db


@inlined
def _mark_reads(beams: BeamSight, env: int, user: int, ranks: int, reads: Array) -> None:
    reported, entries = beams.reported_beams[env, user * ranks :], FIRST_REPORTED + ranks
    for entry in range(entries):
        beam = beam_of_entry(beams.beam_grid[env], beams.beam[env, user], reported, entry)
        reads[len(reads) - entries + entry] = beam != NOBODY


@inlined
def _describe_sensor(readings_db: Array, usual: Any, sensor: Any) -> None:
    sensor.db, sensor.rise_db = readings_db[0], readings_db[0] - usual.lookahead_db
    sensor.candidate_1_db = readings_db[1] if len(readings_db) > 1 else 0
    sensor.candidate_2_db = readings_db[2] if len(readings_db) > 2 else 0

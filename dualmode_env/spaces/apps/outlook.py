"""What a user's beam reports and the sensor say of its mmWave link. The apps form shows it, and `tuned` reads it."""

from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.kernels.hashing import f32
from dualmode_env.nr import CQI_DB
from dualmode_env.spaces.apps import layout
from dualmode_env.spaces.beams import FIRST_REPORTED, beam_of_entry, is_swept, steps_between
from dualmode_env.spaces.jobs.records import floats
from dualmode_env.spaces.jobs.sight import BeamSight, Sight
from dualmode_env.spaces.terms import NOBODY

STRONGEST, IN_USE, OF_CQI = map(layout.NEARBY_BEAMS.index, ("strongest", "in_use", "of_cqi"))
_MEMORY_SLOTS, _TRIAL_SLOTS, _FORGETTING_SLOTS = 32, 8, 400
_TRIALS = 5  # so that a beam and its four neighbours each have a place, except where the ring of azimuths closes
# What is remembered of a user: running means, and what the CQIs said of the beams that were tried.
OF_LATE = np.dtype(
    [(name, "f4") for name in ("slots_with_beam", "beam_snr_db", "lookahead_db")]
    + [(name, "f4", _TRIALS) for name in ("tried_beam", "tried", "tried_db")]
)
_LEAST_CQI_DB, _TOP_CQI_DB = f32(CQI_DB[1]), f32(CQI_DB[-1])
# The guess at an unmeasured beam: least squares in cells like crowd and city-beams, where one in four is swept.
# Each reported beam adds its weight, which falls to 0 as it lags by the span.
_SPAN_DB, _BESIDE_DB, _IN_COLUMN_DB, _DOWNWARDS_DB = f32(25), f32(14), (f32(28), f32(15)), f32(-7.5)
_UNSEEN_DB = f32(-26.5)
_GROUPS = layout.OF_THE_BEAM, layout.OF_A_NEARBY_BEAM, layout.OF_A_REPORTED_BEAM, layout.OF_THE_SENSOR


class Outlook(NamedTuple):
    """Of one user at a time. A part that the scenario lacks has no record."""

    row: Array  # of which the others are views
    beam: Array
    nearby: Array
    reported: Array
    sensor: Array


def empty_outlook(reported_beams: int, has_sensor: bool) -> Outlook:
    has_beams = reported_beams > 0
    counts = has_beams, has_beams * len(layout.NEARBY_BEAMS), reported_beams, has_sensor
    stops = np.cumsum(np.multiply(counts, list(map(len, _GROUPS))))
    row = np.zeros(stops[-1], np.float32)
    parts = zip(np.split(row, stops[:-1]), _GROUPS, strict=True)
    return Outlook(row, *(part.view(floats(*names)) for part, names in parts))


@inlined
def _of_user(values: Array, users: int, user: int) -> slice:
    """Of a key that has several values for each."""
    each = values.shape[1] // users
    return slice(user * each, (user + 1) * each)


@helper
def remember(sight: Sight, beams: BeamSight, lookahead_db: Array, env: int, of_late: Array) -> None:
    """Once a slot. What is known of the beams begins anew after a handover."""
    slot = sight.cell.slot[env, 0]
    for user in range(len(of_late)):
        usual = of_late[user]
        if beams.reported_beams.size:
            usual.slots_with_beam = (usual.slots_with_beam * (slot > 0) + 1) * (beams.beam[env, user] != NOBODY)
            best_db = beams.reported_beam_snr_db[env, _of_user(beams.reported_beams, len(of_late), user).start]
            usual.beam_snr_db = _mean_with(usual.beam_snr_db, best_db, usual.slots_with_beam)
            _forget_trials(usual)
            # The first CQI with a station is no trial, as it assumes that all neighbours send.
            if sight.cell.report_age_slots[env, user] < usual.slots_with_beam - 1:
                sinr_db = sight.mmwave.sinr_db[env, user]
                _note_trial(beams.beam_grid[env], beams.cqi_beam[env, user], sinr_db, best_db, usual)
        if lookahead_db.size:
            sensed_db = lookahead_db[env, _of_user(lookahead_db, len(of_late), user).start]
            usual.lookahead_db = _mean_with(usual.lookahead_db, sensed_db, slot + 1)


@inlined
def _mean_with(mean: Any, value: Any, count: Any) -> Any:
    weight = f32(1) / f32(min(max(count, 1), _MEMORY_SLOTS))
    return mean * (1 - weight) + weight * value


@inlined
def _trial_place(grid: Array, beam: Any) -> int:
    azimuth, zenith = divmod(np.uint32(max(beam, 0)), np.uint32(max(grid[1], 1)))
    return int((azimuth + 2 * zenith) % _TRIALS)


@inlined
def _forget_trials(usual: Any) -> None:
    for place in range(_TRIALS):
        usual.tried[place] = usual.tried[place] * f32(1 - 1 / _FORGETTING_SLOTS) if usual.slots_with_beam > 1 else 0


@inlined
def _as_a_cqi_db(snr_db: Any) -> Any:
    return min(max(snr_db, _LEAST_CQI_DB), _TOP_CQI_DB)


@inlined
def _note_trial(grid: Array, beam: Any, sinr_db: Any, best_db: Any, usual: Any) -> None:
    place, gain_db = _trial_place(grid, beam), _as_a_cqi_db(sinr_db) - _as_a_cqi_db(best_db)
    kept = usual.tried[place] * f32(1 - 1 / _TRIAL_SLOTS) * (usual.tried_beam[place] == beam)
    usual.tried_beam[place], usual.tried[place] = beam, kept + f32(1 / _TRIAL_SLOTS)
    usual.tried_db[place] = (kept * usual.tried_db[place] + gain_db * f32(1 / _TRIAL_SLOTS)) / usual.tried[place]


@helper
def describe_outlook(
    beams: BeamSight, lookahead_db: Array, env: int, user: int, of_late: Array, outlook: Outlook
) -> int:
    """All but `report_is_new`, which no observation shows. Returns how many beams are reported."""
    outlook.row[:] = 0
    if len(outlook.sensor):
        readings_db, sensor = lookahead_db[env, _of_user(lookahead_db, len(of_late), user)], outlook.sensor[0]
        sensor.db, sensor.rise_db = readings_db[0], readings_db[0] - of_late[user].lookahead_db
        sensor.candidate_1_db = readings_db[1] if len(readings_db) > 1 else 0
        sensor.candidate_2_db = readings_db[2] if len(readings_db) > 2 else 0
    if len(outlook.beam) == 0 or beams.beam[env, user] == NOBODY:
        return 0
    return _describe_beams(beams, env, user, of_late, outlook)


@inlined
def _describe_beams(beams: BeamSight, env: int, user: int, of_late: Array, outlook: Outlook) -> int:
    own, grid, in_use, of_cqi = outlook.beam[0], beams.beam_grid[env], beams.beam[env, user], beams.cqi_beam[env, user]
    ranks, usual, count = _of_user(beams.reported_beams, len(of_late), user), of_late[user], 0
    reported, snr_db = beams.reported_beams[env, ranks], beams.reported_beam_snr_db[env, ranks]
    own.report_age_slots = beams.beam_report_age_slots[env, user]
    own.snr_db, own.above_usual_db = snr_db[0], snr_db[0] - usual.beam_snr_db
    own.zenith, own.is_of_cqi = steps_between(grid, 0, in_use)[1], in_use == of_cqi
    while count < len(reported) and reported[count] != NOBODY:
        other = outlook.reported[count]
        other.lag_db, other.is_of_cqi = snr_db[0] - snr_db[count], reported[count] == of_cqi
        other.left_steps, other.down_steps = steps_between(grid, in_use, reported[count])
        count += 1
    for place in range(len(outlook.nearby) if count else 0):
        nearby, beam = outlook.nearby[place], nearby_beam(beams, env, user, len(outlook.reported), place)
        nearby.expected_db = _UNSEEN_DB
        if beam != NOBODY:
            left, down = steps_between(grid, in_use, beam)
            nearby.expected_db = _expected_db(outlook.reported[:count], left, down, is_swept(grid, beam))
            trial = _trial_place(grid, beam)
            if usual.tried_beam[trial] == beam:
                nearby.tried, nearby.tried_db = usual.tried[trial], usual.tried[trial] * usual.tried_db[trial]
    return count


@inlined
def nearby_beam(beams: BeamSight, env: int, user: int, ranks: int, place: int) -> int:
    """The number of that one of `NEARBY_BEAMS`."""
    if place > FIRST_REPORTED:
        return int(beams.beam[env, user] if place == IN_USE else beams.cqi_beam[env, user])
    return beam_of_entry(beams.beam_grid[env], beams.beam[env, user], beams.reported_beams[env, user * ranks :], place)


@inlined
def _expected_db(reported: Array, left: int, down: int, is_measured: bool) -> Any:
    """Of the beam that lies so many steps from the one in use."""
    guess_db = _UNSEEN_DB + _DOWNWARDS_DB * min(max(down - reported[0].down_steps, -1), 1)
    for other in reported:
        across, along = abs(other.left_steps - left), int(abs(other.down_steps - down))
        if across == along == 0:
            return -other.lag_db
        weight = max(1 - other.lag_db / _SPAN_DB, 0)
        if across == 1 and along == 0:
            guess_db += weight * _BESIDE_DB
        elif across == 0 and along <= len(_IN_COLUMN_DB):
            guess_db += weight * _IN_COLUMN_DB[along - 1]
    return min(guess_db, -reported[-1].lag_db) if is_measured else guess_db

"""From one environment's observation to a record for each job.

`assumed` holds what the observation does not tell: `feedback_slots`, and for each band `isolation_db` and `unseen_db`.
"""

from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels import vector_math
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.kernels.hashing import f32
from dualmode_env.kernels.sorting import by_deadline, key_space, number_of, sort_keys
from dualmode_env.nr import EFFICIENCY, MCS_DB
from dualmode_env.spaces.beliefs import carried_over, lasting_chance, long_run_share
from dualmode_env.spaces.jobs import records
from dualmode_env.spaces.jobs.memory import Memory
from dualmode_env.spaces.jobs.sight import BandSight, CellSight, Sight
from dualmode_env.spaces.terms import EARLIER_REPORTS, HISTORY_SLOTS, MICROWAVE, MMWAVE, Sizes

_DB_PER_DOUBLING = f32(10 * np.log10(2))
_MAX_LOG_NEED = f32(10)  # Stands for no rate at all.
TOP_DB = f32(MCS_DB[-1])
# The log of the efficiency at each half dB, smooth between the MCS.
_LOWEST_DB = -10
_LOG_EFFICIENCY = np.interp(np.arange(_LOWEST_DB, 30, 0.5), MCS_DB, np.log2(EFFICIENCY)).astype(np.float32)
_LEAST_LOG_EFFICIENCY, _STEPS_PER_DOUBLING = -3, 16
_SINR_DB = np.interp(np.arange(_LEAST_LOG_EFFICIENCY, 3, 1 / _STEPS_PER_DOUBLING), np.log2(EFFICIENCY), MCS_DB, -30)


class Situation(NamedTuple):
    """Working space for one environment at a time. An axis of 2 is the band."""

    jobs: Array  # (A,) JOB
    places: Array  # (A,) PLACE
    stations: Array  # (2, S) STATION
    choices: Array  # (A,) CHOICE
    users: Array  # (M,) USER
    candidates: Array  # (2, n) CANDIDATE, the last that were described
    keys: Array  # for sorting jobs; `describe_jobs` leaves them in the order of the deadlines
    neighbour_inr: Array  # (A, 2, C) what each candidate adds to a job's interference over noise while it sends


def empty_situation(sizes: Sizes, job: Any = records.JOB, kept_candidates: int = 1) -> Situation:
    return Situation(
        jobs=np.zeros(sizes.apps, job),
        places=np.empty(sizes.apps, records.PLACE),
        stations=np.zeros((2, sizes.stations), records.STATION),
        choices=np.empty(sizes.apps, records.CHOICE),
        users=np.empty(sizes.users, records.USER),
        candidates=np.zeros((2, kept_candidates), records.CANDIDATE),
        keys=key_space(sizes.apps),
        neighbour_inr=np.empty((sizes.apps, 2, sizes.candidates), np.float32),
    )


@inlined
def log2(value: Any) -> Any:
    return vector_math.log2(min(max(f32(value), f32(1e-9)), f32(1e30)))


@inlined
def linear(ratio_db: Any) -> Any:
    return np.exp2(f32(ratio_db) / _DB_PER_DOUBLING)


@inlined
def clamped(value: Any, count: int) -> Any:
    """Whatever an observation holds, no array is read out of range."""
    return np.uint32(min(max(int(value), 0), count - 1))


@inlined
def log_slowdown(sinr_db: Any, back_off_db: Any) -> Any:
    """How much longer a job takes for backing off."""
    places = len(_LOG_EFFICIENCY)
    full, less = 2 * (sinr_db - _LOWEST_DB), 2 * (sinr_db - back_off_db - _LOWEST_DB)
    return _LOG_EFFICIENCY[clamped(full, places)] - _LOG_EFFICIENCY[clamped(less, places)]


@inlined
def _back_off_db(sinr_db: Any, slowdown: Any) -> Any:
    """The inverse of `log_slowdown`."""
    log_efficiency = _LOG_EFFICIENCY[clamped(2 * (sinr_db - _LOWEST_DB), len(_LOG_EFFICIENCY))] - slowdown
    if log_efficiency > _LOG_EFFICIENCY[-1]:
        return -np.inf  # No MCS is that fast.
    step = clamped(_STEPS_PER_DOUBLING * (log_efficiency - _LEAST_LOG_EFFICIENCY) + 1, len(_SINR_DB))
    return sinr_db - _SINR_DB[step]


@inlined
def with_beam_training(log_data_need: Any, beam_training: Any) -> Any:
    """Every slot's transmission pays it, however short."""
    if beam_training == 0:
        return log_data_need
    data_need = np.exp2(f32(log_data_need))
    return min(log2(max(data_need + beam_training, data_need / max(1 - beam_training, 1e-3))), _MAX_LOG_NEED)


@helper
def _any(values: Array) -> bool:
    for value in values:  # noqa: SIM110 (Numba has no generators)
        if value != 0:
            return True
    return False


@inlined
def has_reports(sight: Sight, env: int) -> Any:
    """No report reads exactly 0 dB."""
    return _any(sight.mmwave.sinr_db[env]) or _any(sight.microwave.sinr_db[env])


@inlined
def has_neighbours(sight: Sight, env: int) -> Any:
    """A single cell shows no load."""
    return _any(sight.mmwave.load[env]) or _any(sight.microwave.load[env])


@helper
def candidates_of(band: BandSight, env: int) -> int:
    """How many a user has. A smaller network's and a station's padding end in −1; a single cell's are all 0."""
    most, listed = band.candidates.shape[1] // band.station.shape[1], band.candidates[env]
    for first in range(0, len(listed) if most > 1 else 0, most):
        count = 1
        while count < most and listed[first + count] >= 0 and listed[first + count] != listed[first]:
            count += 1
        if count > 1:
            return count
    return 1


@inlined
def candidate_place(band: BandSight, user: Any, rank: int) -> Any:
    return np.uint64(np.int64(user) * (band.candidates.shape[1] // band.station.shape[1]) + rank)


@inlined
def candidate_station(band: BandSight, env: int, user: Any, rank: int) -> Any:
    return clamped(band.candidates[env, candidate_place(band, user, rank)], band.load.shape[1])


@helper
def list_jobs(cell: CellSight, env: int, situation: Situation) -> int:
    """Give the first places to the apps that have a job, and return how many they are."""
    count = 0
    for app in range(cell.slots_left.shape[1]):
        situation.places[count].app = app
        count += cell.slots_left[env, app] > 0
    return count


@helper
def describe_jobs(
    assumed: Any, sight: Sight, env: int, count: int, situation: Situation, memory: tuple[Memory, Memory], weight: Any
) -> None:
    """All that depends on no plan, for the first `count` places. `weight` is this slot's in the running means."""
    cell = sight.cell
    for band in (MICROWAVE, MMWAVE):
        for station in range(situation.stations.shape[1]):
            situation.stations[band, station].backlog = situation.stations[band, station].harm = 0
    is_coded = has_reports(sight, env)
    lasts = 1.0 if is_coded else lasting_chance(cell.los_history[env], cell.los_clear[env], cell.los_blocked[env])
    for number in range(count):
        job, place = situation.jobs[number], situation.places[number]
        place.user = clamped(cell.app_user[env, place.app], cell.los_last.shape[1])
        _describe_job(assumed, cell, env, place, job, is_coded)
        _describe_blockage(assumed, sight, env, place.user, job, is_coded, lasts)
        residual_mbit = cell.residual_mbit[env, place.app]
        _describe_link(sight.microwave, MICROWAVE, env, place, residual_mbit, f32(0), job)
        _describe_link(sight.mmwave, MMWAVE, env, place, residual_mbit, cell.beam_training[env, 0], job)
        microwave, mmwave = job.microwave.log_reported_need, job.mmwave.log_reported_need - job.log_clear_chance
        faster = MICROWAVE if microwave < mmwave else MMWAVE
        place.backlog[MICROWAVE] = place.backlog[MMWAVE] = 0
        if min(microwave, mmwave) < job.log_slots_left + 1:
            place.backlog[faster] = np.exp2(min(microwave, mmwave))
            situation.stations[faster, place.station[faster]].backlog += place.backlog[faster]
    _describe_stations(assumed.microwave, sight.microwave, MICROWAVE, env, count, situation)
    _describe_stations(assumed.mmwave, sight.mmwave, MMWAVE, env, count, situation)
    for band in (MICROWAVE, MMWAVE):
        _compare_with_usual(band, on_band(sight, band).sinr_db[env], weight, count, situation, memory[band])
    _describe_pressure(count, situation)


@inlined
def on_band(record: Any, band: int) -> Any:
    return record.mmwave if band == MMWAVE else record.microwave


@helper
def _compare_with_usual(
    band: int, sinr_db: Array, weight: Any, count: int, situation: Situation, usual: Memory
) -> None:
    for user in range(len(sinr_db)):
        usual.sinr_db[user] += weight * (sinr_db[user] - usual.sinr_db[user])
    for station in range(len(usual.log_backlog)):
        usual.log_backlog[station] += weight * (
            situation.stations[band, station].log_backlog - usual.log_backlog[station]
        )
    for number in range(count):
        link, place = on_band(situation.jobs[number], band), situation.places[number]
        link.above_usual_db = min(max(link.sinr_db - usual.sinr_db[place.user], -10), 10)
        link.log_usual_backlog = usual.log_backlog[place.station[band]]


@helper
def _describe_pressure(count: int, situation: Situation) -> None:
    """Above 0, earliest deadline first would miss a job of the station's backlog: this one or a later one."""
    jobs, places, keys = situation.jobs, situation.places, situation.keys
    for number in range(count):
        keys[number] = by_deadline(0, jobs[number].slots_left, number)
    sort_keys(keys, count)
    for band in (MICROWAVE, MMWAVE):
        stations = situation.stations[band]
        for station in range(len(stations)):
            stations[station].due, stations[station].pressure = stations[station].backlog, 0
        for turn in range(count - 1, -1, -1):
            number = number_of(keys[turn])
            own = stations[places[number].station[band]]
            own.pressure = max(own.pressure, own.due * jobs[number].urgency)
            own.due -= places[number].backlog[band]
            on_band(jobs[number], band).pressure = min(max(log2(own.pressure), -3), 3)


@inlined
def _describe_job(assumed: Any, cell: CellSight, env: int, place: Any, job: Any, is_coded: bool) -> None:
    app, slots_left = place.app, max(cell.slots_left[env, place.app], f32(1))
    residual_mbit, unacked_mbit = max(cell.residual_mbit[env, app], f32(1e-9)), cell.unacked_mbit[env, app]
    job.one, job.slots_left, job.log_slots_left, job.urgency = 1, slots_left, log2(slots_left), f32(1) / slots_left
    job.is_last_try = slots_left <= (assumed.feedback_slots if is_coded else 1)
    job.log_deadline = log2(cell.delay_class[env, app])
    job.log_queue = min(log2(f32(1) + cell.queued_mbit[env, app] / residual_mbit), 4)
    job.unacked_share = unacked_mbit / (unacked_mbit + residual_mbit)
    job.report_age_slots = cell.report_age_slots[env, place.user]


@inlined
def _describe_blockage(assumed: Any, sight: Sight, env: int, user: Any, job: Any, is_coded: bool, lasts: float) -> None:
    cell = sight.cell
    finding, age_slots = cell.los_last[env, user], cell.los_age_slots[env, user]
    job.log_finding_age, job.is_blocked, job.log_clear_chance = log2(f32(1) + age_slots), finding < 0, 0
    if is_coded and job.is_blocked:
        ack = sight.mmwave.acks[env, HISTORY_SLOTS * user + clamped(age_slots - 1, HISTORY_SLOTS)]
        job.is_blocked = (ack <= 0) & (age_slots + assumed.feedback_slots - 1 < job.report_age_slots + 1)
    if job.is_blocked or not is_coded:
        share = long_run_share(cell.los_clear[env, user], cell.los_blocked[env, user])
        job.log_clear_chance = log2(share + (finding != 0) * lasts * (carried_over(share, finding, age_slots) - share))


@inlined
def _describe_link(
    sight: BandSight, band: int, env: int, place: Any, residual_mbit: Any, beam_training: Any, job: Any
) -> None:
    user, link = place.user, on_band(job, band)
    place.station[band] = clamped(sight.station[env, user], sight.load.shape[1])
    link.sinr_db, link.offset_db = sight.sinr_db[env, user], sight.offset_db[env, user]
    total_db, least_db, failures = f32(0), link.sinr_db, 0
    for report in range(EARLIER_REPORTS):
        earlier_db = sight.earlier_sinr_db[env, EARLIER_REPORTS * user + report]
        total_db, least_db = total_db + earlier_db, min(least_db, earlier_db)
    link.fade_db = min(max(link.sinr_db - total_db / f32(EARLIER_REPORTS), -10), 10)
    link.dip_db = min(link.sinr_db - least_db, 10)
    for age in range(HISTORY_SLOTS):
        failures += sight.acks[env, HISTORY_SLOTS * user + age] < 0
    link.failures, link.is_retry = failures, sight.acks[env, HISTORY_SLOTS * user] < 0
    log_need = log2(residual_mbit / max(sight.mbit[env, user], f32(1e-20))) - log_slowdown(link.sinr_db, link.offset_db)
    place.log_data_need[band] = log_need = min(max(log_need, -_MAX_LOG_NEED), _MAX_LOG_NEED)
    link.log_reported_need = with_beam_training(place.log_data_need[band], beam_training)
    affordable_db = _back_off_db(link.sinr_db, log2(job.slots_left * (f32(1) - beam_training)) - log_need)
    link.affordable_db = min(max(affordable_db - link.offset_db, -10), 10)
    link.load = sight.load[env, place.station[band]]
    link.interference_db = link.surge_db = link.headroom_db = link.log_ahead = link.log_demand = 0


@helper
def _describe_stations(assumed: Any, sight: BandSight, band: int, env: int, count: int, situation: Situation) -> None:
    stations, candidates = situation.stations[band], candidates_of(sight, env)
    for station in range(len(stations)):
        stations[station].log_backlog = log2(f32(1) + stations[station].backlog)
        stations[station].activity = sight.load[env, station]
    for number in range(count if candidates > 1 else 0):
        job, user, inrs = situation.jobs[number], situation.places[number].user, situation.neighbour_inr[number, band]
        link = on_band(job, band)
        for rank in range(1, candidates):
            inrs[rank] = linear(sight.candidate_snr_db[env, candidate_place(sight, user, rank)] - assumed.isolation_db)
        inrs[0] = f32(1) + inrs[candidates - 1] * linear(assumed.unseen_db)  # With the noise: what is always there.
        total = _noise_and_interference(sight, env, user, candidates, inrs, stations)
        sinr_db = sight.candidate_snr_db[env, candidate_place(sight, user, 0)] - _DB_PER_DOUBLING * log2(total)
        link.headroom_db = min(max(sinr_db - TOP_DB, -30), 30)
        link.interference_db = min(max(link.sinr_db - min(sinr_db, TOP_DB + 3), -15), 15)
        urgency = np.exp2(-abs(link.log_reported_need - job.log_slots_left))
        for rank in range(1, candidates):
            stations[candidate_station(sight, env, user, rank)].harm += urgency * inrs[rank] / (total + inrs[rank])
    for number in range(count):
        job, own = situation.jobs[number], stations[situation.places[number].station[band]]
        link = on_band(job, band)
        link.log_backlog, link.log_harm = own.log_backlog, log2(f32(1) + own.harm)


@inlined
def _noise_and_interference(
    sight: BandSight, env: int, user: Any, candidates: int, inrs: Array, stations: Array
) -> Any:
    total = inrs[0]
    for rank in range(1, candidates):
        total += inrs[rank] * stations[candidate_station(sight, env, user, rank)].activity
    return total


@helper
def describe_surges(sight: BandSight, band: int, env: int, count: int, situation: Situation) -> None:
    """Once each station's `activity` is what it is about to send."""
    stations, candidates = situation.stations[band], candidates_of(sight, env)
    for number in range(count if candidates > 1 else 0):
        job, user, inrs = situation.jobs[number], situation.places[number].user, situation.neighbour_inr[number, band]
        link = on_band(job, band)
        total = _noise_and_interference(sight, env, user, candidates, inrs, stations)
        sinr_db = sight.candidate_snr_db[env, candidate_place(sight, user, 0)] - _DB_PER_DOUBLING * log2(total)
        link.surge_db = min(max(min(link.headroom_db, 3) - min(sinr_db - TOP_DB, 3), -15), 15)

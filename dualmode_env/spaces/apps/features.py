"""From one environment's observation to its rows. Nothing else is read, but for the stations' own timing."""

from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.kernels.hashing import f32
from dualmode_env.spaces.apps.columns import columns_for
from dualmode_env.spaces.apps.layout import (
    ADMIT,
    APP,
    FEATURE_LIMIT,
    MARGIN,
    ORDER,
    OTHER_STATION,
    POWER,
    PROBE,
    AppRows,
    bias_column,
    column_of,
)
from dualmode_env.spaces.apps.queues import describe_queues
from dualmode_env.spaces.beliefs import long_run_share
from dualmode_env.spaces.jobs.candidates import describe_candidate, describe_users, follow_users
from dualmode_env.spaces.jobs.memory import Memory, memory_size, newest_weight, recall
from dualmode_env.spaces.jobs.records import as_rows, floats
from dualmode_env.spaces.jobs.sight import BandSight, CellSight, Sight
from dualmode_env.spaces.jobs.situation import (
    Situation,
    candidate_place,
    candidate_station,
    candidates_of,
    clamped,
    describe_jobs,
    describe_surges,
    empty_situation,
    has_reports,
    linear,
    list_jobs,
    log2,
    on_band,
)
from dualmode_env.spaces.terms import EARLIER_REPORTS, HISTORY_SLOTS, MICROWAVE, MMWAVE, NOBODY, Sizes

_ASSUMED_ON_BAND = floats("isolation_db", "unseen_db")
ASSUMED = floats("feedback_slots", microwave=_ASSUMED_ON_BAND, mmwave=_ASSUMED_ON_BAND)
# Of a user, on each band; and whether anything of it is to be decided, which a beam may be too.
TIMING = np.dtype([("is_deciding", "2u1"), ("decides", "?"), ("handover_slots_left", "2f4")], align=True)
_APP_MEMORY = floats("last_slots_left", "busy_share")
_HARMLESS_DB = 25  # Interference this far below the signal hardly costs any rate.


class Remembered(NamedTuple):
    """What a batch's features carry from slot to slot."""

    slot: Array  # (n,) the last that was observed
    bands: Array  # (n, 2, any) a `Memory` each
    apps: Array  # (n, A) _APP_MEMORY


class Work(NamedTuple):
    """One thread's working space."""

    situation: Situation
    timing: Array  # (M,) TIMING
    job_rows: Array  # the situation's jobs as numbers
    others: Array  # (ranks, 2) OTHER_STATION, of one app
    other_row: Array
    scales: Array  # (3, F) what is subtracted, and the factors with and without a job


def nothing_remembered(sight: Sight) -> Remembered:
    envs, apps = sight.cell.app_user.shape
    bands = np.zeros((envs, 2, memory_size(sight.mmwave)), np.float32)
    return Remembered(np.zeros(envs, np.float32), bands, np.zeros((envs, apps), _APP_MEMORY))


def empty_work(sizes: Sizes) -> Work:
    situation = empty_situation(sizes, APP)
    usual = columns_for(sizes._replace(reported_beams=0), has_sensor=False)
    centres, spreads, needs_job = np.array(list(usual.scales.values())).T
    others = np.zeros((4 * len(centres) - APP.itemsize) // OTHER_STATION.itemsize, OTHER_STATION).reshape(-1, 2)
    scales = np.array([centres, 1 / spreads, (1 - needs_job) / spreads], np.float32)
    return Work(
        situation, np.zeros(sizes.users, TIMING), as_rows(situation.jobs), others, as_rows(others).ravel(), scales
    )


@inlined
def leads_its_user(cell: CellSight, env: int, app: Any) -> Any:
    """A user's first app decides its handovers."""
    return cell.delay_class[env, app] > 0 and (app == 0 or cell.app_user[env, app - 1] != cell.app_user[env, app])


@helper
def write_rows(
    assumed: Any, sight: Sight, true_los: Array, env: int, remembered: Remembered, work: Work, rows: AppRows
) -> None:
    """`rows` come as zeros. `true_los` is empty unless ρ is revealed."""
    cell, situation = sight.cell, work.situation
    slots = _remember(cell, env, remembered)
    usual = (
        recall(remembered.bands[env, MICROWAVE], sight.microwave),
        recall(remembered.bands[env, MMWAVE], sight.mmwave),
    )
    jobs = list_jobs(cell, env, situation)
    count = _list_waiting(cell, env, jobs, work)
    describe_jobs(assumed, sight, env, count, situation, usual, f32(slots) * newest_weight(cell.slot[env, 0]))
    describe_queues(jobs, count, situation)
    describe_users(sight, env, situation)
    for band in (MICROWAVE, MMWAVE):
        own = on_band(sight, band)
        describe_surges(own, band, env, count, situation)
        follow_users(own, band, env, jobs, situation, usual[band], slots)
        _write_stations(on_band(assumed, band), cell, own, band, env, rows)
    is_coded = has_reports(sight, env)
    candidates = max(candidates_of(sight.mmwave, env), candidates_of(sight.microwave, env))
    for number in range(count):
        job, place = situation.jobs[number], situation.places[number]
        _describe_app(cell, true_los, env, place, remembered.apps[env, place.app], situation.users[place.user], job)
        for band in (MICROWAVE, MMWAVE):
            _describe_band(cell, on_band(sight, band), band, env, place, work.timing[place.user], job)
            _describe_others(sight, band, env, place.user, candidates, usual[band], work, on_band(job, band))
        _mark_reads(job, is_coded, candidates, rows.reads[env, place.app])
        _scale(work, number, number < jobs, rows.features[env, place.app])


@inlined
def _remember(cell: CellSight, env: int, remembered: Remembered) -> int:
    """Returns the slots that have passed: a batch is observed again when some of its episodes begin anew."""
    slot, apps = cell.slot[env, 0], remembered.apps[env]
    if slot == 0:
        for band in (MICROWAVE, MMWAVE):
            for place in range(remembered.bands.shape[2]):
                remembered.bands[env, band, place] = 0
    elif slot == remembered.slot[env]:
        return 0
    remembered.slot[env], weight = slot, newest_weight(slot)
    for app in range(len(apps)):
        own, slots_left = apps[app], cell.slots_left[env, app]
        earlier = -np.inf if slot == 0 else own.last_slots_left - 1
        own.last_slots_left = slots_left if slots_left > 0 else earlier
        own.busy_share = own.busy_share * (1 - weight) + weight * f32(slots_left > 0)
    return 1


@inlined
def _list_waiting(cell: CellSight, env: int, count: int, work: Work) -> int:
    """After the jobs, list the apps that only await feedback or decide for their user, as empty jobs."""
    for app in range(cell.slots_left.shape[1]):
        if cell.slots_left[env, app] == 0:
            decides = work.timing[clamped(cell.app_user[env, app], len(work.timing))].decides
            if cell.unacked_mbit[env, app] > 0 or (decides and leads_its_user(cell, env, app)):
                work.situation.places[count].app = app
                count += 1
    return count


@helper
def _write_stations(assumed: Any, cell: CellSight, own: BandSight, band: int, env: int, rows: AppRows) -> None:
    candidates, stations, coupling = candidates_of(own, env), rows.stations[env], rows.coupling[env]
    for app in range(len(stations)):
        first = candidate_place(own, clamped(cell.app_user[env, app], own.station.shape[1]), 0)
        listed, snr_db = own.candidates[env, first:], own.candidate_snr_db[env, first:]
        count = candidates if cell.delay_class[env, app] > 0 else 0
        harmless_db = max(snr_db[0] - f32(_HARMLESS_DB), f32(0)) + assumed.isolation_db
        for rank in range(stations.shape[2]):
            stations[app, band, rank] = np.int32(listed[rank]) if rank < count else NOBODY
        coupling[app, band, 0] = count > 0
        for rank in range(1, count):
            coupling[app, band, rank] = f32(1) / (f32(1) + linear(harmless_db - snr_db[rank]))


@inlined
def _describe_app(cell: CellSight, true_los: Array, env: int, place: Any, remembered: Any, user: Any, job: Any) -> None:
    slots_left = cell.slots_left[env, place.app]
    job.has_job, job.is_due = slots_left > 0, slots_left == 1
    job.log_residual_mbit = log2(cell.residual_mbit[env, place.app])
    job.last_slots_left, job.busy_share = remembered.last_slots_left, remembered.busy_share
    job.user_has_job, job.user_log_deadline, job.user_idle_slots = (
        user.has_job,
        log2(user.deadline_slots),
        user.idle_slots,
    )
    job.los_share = long_run_share(cell.los_clear[env, place.user], cell.los_blocked[env, place.user])
    if len(true_los):
        job.los_share = true_los[env, place.user]


@inlined
def _describe_band(cell: CellSight, own: BandSight, band: int, env: int, place: Any, timing: Any, job: Any) -> None:
    link, user = on_band(job, band), place.user
    link.has_rate = own.mbit[env, user] > 0
    link.change_db = link.sinr_db - own.earlier_sinr_db[env, EARLIER_REPORTS * user]
    link.successes = link.newest_feedback = 0
    for age in range(HISTORY_SLOTS - 1, -1, -1):
        feedback = own.acks[env, HISTORY_SLOTS * user + age]
        link.successes += f32(feedback > 0)
        link.newest_feedback = feedback if feedback != 0 else link.newest_feedback
    link.log_need_per_slot = link.log_reported_need - job.log_slots_left
    link.unacked_need = cell.unacked_mbit[env, place.app] / max(own.mbit[env, user], f32(1e-9))
    link.is_deciding = timing.is_deciding[band] and leads_its_user(cell, env, place.app)
    link.handover_slots_left = timing.handover_slots_left[band]


@inlined
def _describe_others(
    sight: Sight, band: int, env: int, user: Any, candidates: int, usual: Memory, work: Work, link: Any
) -> None:
    own, seen = on_band(sight, band), work.situation.candidates[band, 0]
    link.overlap = link.log_users = 0
    link.snr_db = snr_db = own.candidate_snr_db[env, candidate_place(own, user, 0)]
    for rank in range(1, len(work.others) + 1):
        other = work.others[rank - 1, band]
        other.is_listed = other.lead_db = other.load = other.log_backlog = 0
        other.log_usual_backlog = other.overlap = other.log_users = 0
        if rank < candidates:
            station = candidate_station(own, env, user, rank)
            other.is_listed, other.lead_db = 1, own.candidate_snr_db[env, candidate_place(own, user, rank)] - snr_db
            other.load, other.log_backlog = own.load[env, station], work.situation.stations[band, station].log_backlog
        if rank < candidates and link.is_deciding:
            describe_candidate(sight, band, env, user, rank, work.situation, usual, seen)
            link.overlap, link.log_users = seen.serving_overlap, seen.serving_log_users
            other.log_usual_backlog, other.overlap, other.log_users = seen.log_backlog, seen.overlap, seen.log_users


@inlined
def _mark_reads(job: Any, is_coded: bool, candidates: int, reads: Array) -> None:
    for band in (MICROWAVE, MMWAVE):
        link = on_band(job, band)
        can_send = job.has_job * link.has_rate
        reads[column_of(band, ADMIT)] = reads[column_of(band, ORDER)] = can_send
        reads[column_of(band, MARGIN)] = can_send * is_coded
        for rank in range(candidates):
            reads[bias_column(band, rank)] = link.is_deciding
    reads[POWER] = job.has_job * job.microwave.has_rate
    reads[PROBE] = job.has_job * max(job.microwave.has_rate, job.mmwave.has_rate)


@helper
def _scale(work: Work, number: int, has_job: bool, features: Array) -> None:
    first, centres, factors = work.job_rows.shape[1], work.scales[0], work.scales[1 if has_job else 2]
    for column in range(first):
        features[column] = work.job_rows[number, column]
    for column in range(len(work.other_row)):
        features[np.uint64(first + column)] = work.other_row[column]
    for column in range(len(centres)):
        features[column] = scaled(features[column], centres[column], factors[column])


@inlined
def scaled(value: Any, centre: Any, factor: Any) -> Any:
    return min(max((value - centre) * factor, f32(-FEATURE_LIMIT)), f32(FEATURE_LIMIT))

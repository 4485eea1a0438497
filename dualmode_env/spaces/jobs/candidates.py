"""What bears on a handover: each user's jobs over time, and the stations that it could change to."""

from typing import Any

from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.kernels.hashing import f32
from dualmode_env.spaces.jobs.memory import Memory
from dualmode_env.spaces.jobs.sight import BandSight, Sight
from dualmode_env.spaces.jobs.situation import (
    Situation,
    candidate_place,
    candidate_station,
    candidates_of,
    clamped,
    log2,
)
from dualmode_env.spaces.terms import MMWAVE

_OVERLAP_MEMORY_SLOTS = 30  # with a job
_NO_APP = 1e9


@helper
def describe_users(sight: Sight, env: int, situation: Situation) -> None:
    cell, users = sight.cell, situation.users
    for user in range(len(users)):
        users[user].has_job, users[user].deadline_slots = 0, _NO_APP
    for app in range(cell.app_user.shape[1]):
        if cell.delay_class[env, app] > 0:
            own = users[clamped(cell.app_user[env, app], len(users))]
            own.has_job = max(own.has_job, f32(cell.slots_left[env, app] + cell.unacked_mbit[env, app] > 0))
            own.deadline_slots = min(own.deadline_slots, cell.delay_class[env, app])


@helper
def follow_users(
    own: BandSight, band: int, env: int, count: int, situation: Situation, memory: Memory, slots: int
) -> None:
    """After `describe_users`, for the first `count` jobs. `slots` have passed since the last call: 1 or 0."""
    stations, users, candidates = situation.stations[band], situation.users, candidates_of(own, env)
    for station in range(len(stations)):
        stations[station].users = 0
    for user in range(len(users)):
        stations[clamped(own.station[env, user], len(stations))].users += users[user].deadline_slots < _NO_APP
        idle_slots = (memory.idle_slots[user] + slots) * (1 - users[user].has_job)
        users[user].idle_slots = memory.idle_slots[user] = idle_slots
    for number in range(count * slots):
        place = situation.places[number]
        for rank in range(candidates):
            station = candidate_station(own, env, place.user, rank)
            others = stations[station].backlog - place.backlog[band] * (station == place.station[band])
            above, pair = log2(f32(1) + others) - memory.log_backlog[station], place.user * len(stations) + station
            memory.overlap[pair] += (above - memory.overlap[pair]) * (1 / _OVERLAP_MEMORY_SLOTS)


@inlined
def describe_candidate(
    sight: Sight, band: int, env: int, user: int, rank: int, situation: Situation, memory: Memory, candidate: Any
) -> None:
    own, other = (sight.mmwave, sight.microwave) if band == MMWAVE else (sight.microwave, sight.mmwave)
    serving, station = candidate_station(own, env, user, 0), candidate_station(own, env, user, rank)
    first, stations = candidate_place(own, user, 0), situation.stations[band]
    snr_db = own.candidate_snr_db[env, first]
    candidate.one, candidate.snr_db = 1, min(max(snr_db, -10), 60)
    candidate.lead_db = min(max(own.candidate_snr_db[env, candidate_place(own, user, rank)] - snr_db, -25), 25)
    candidate.other_band_snr_db = min(max(other.candidate_snr_db[env, first], -10), 60)
    candidate.load, candidate.serving_load = own.load[env, station], own.load[env, serving]
    candidate.log_backlog, candidate.serving_log_backlog = memory.log_backlog[station], memory.log_backlog[serving]
    overlap = memory.overlap[user * len(stations) :]
    candidate.overlap, candidate.serving_overlap = overlap[station], overlap[serving]
    candidate.log_users = log2(f32(1) + stations[station].users)
    candidate.serving_log_users = log2(max(stations[serving].users, f32(1)))
    candidate.log_deadline = log2(situation.users[user].deadline_slots)
    candidate.log_finding_age = log2(f32(1) + sight.cell.los_age_slots[env, user])

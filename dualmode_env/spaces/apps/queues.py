"""Where a job stands among those of its stations, in two plain orders: by deadline, and by need."""

from typing import Any

import numpy as np

from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.kernels.hashing import f32
from dualmode_env.kernels.sorting import number_of, rising, sort_keys
from dualmode_env.spaces.jobs.situation import Situation, log2, on_band
from dualmode_env.spaces.terms import MICROWAVE, MMWAVE


@helper
def describe_queues(jobs: int, count: int, situation: Situation) -> None:
    """After `describe_jobs`, of whose `count` places the first `jobs` have one. Stations plan to send their backlog."""
    for band in (MICROWAVE, MMWAVE):
        _by_deadline(band, jobs, count, situation)
    for band in (MICROWAVE, MMWAVE):
        _by_need(band, jobs, situation)


@inlined
def _lateness(need: Any, job: Any) -> Any:
    return min(max(log2(need * job.urgency), -3), 3)


@helper
def _by_deadline(band: int, jobs: int, count: int, situation: Situation) -> None:
    stations = situation.stations[band]
    for station in range(len(stations)):
        stations[station].planned, stations[station].activity = 0, min(stations[station].backlog, f32(1))
    for turn in range(count):
        number = number_of(situation.keys[turn])
        job, place = situation.jobs[number], situation.places[number]
        link, station = on_band(job, band), stations[place.station[band]]
        link.is_faster = number < jobs and place.backlog[band] > 0
        link.log_demand = min(max(log2(station.backlog - place.backlog[band]), -4), 4)
        link.log_ahead = log2(f32(1) + station.planned)
        link.lateness = _lateness(station.planned + np.exp2(link.log_reported_need), job)
        station.planned += place.backlog[band]


@helper
def _by_need(band: int, jobs: int, situation: Situation) -> None:
    stations, keys = situation.stations[band], situation.keys
    for station in range(len(stations)):
        stations[station].planned = stations[station].rivals = 0
    for number in range(jobs):
        keys[number] = rising(np.exp2(on_band(situation.jobs[number], band).log_reported_need), 0, number)
    sort_keys(keys, jobs)
    for turn in range(jobs):
        number = number_of(keys[turn])
        job = situation.jobs[number]
        link, station = on_band(job, band), stations[situation.places[number].station[band]]
        need = np.exp2(link.log_reported_need)
        link.log_cheaper, link.cheaper_lateness = log2(f32(1) + station.planned), _lateness(station.planned + need, job)
        link.log_cheaper_rivals = log2(f32(1) + station.rivals)
        if link.log_reported_need <= job.log_slots_left:
            station.planned += need
            station.rivals += 1
    for number in range(jobs):
        job = situation.jobs[number]
        link, station = on_band(job, band), stations[situation.places[number].station[band]]
        link.log_rivals = log2(f32(1) + station.rivals - f32(link.log_reported_need <= job.log_slots_left))

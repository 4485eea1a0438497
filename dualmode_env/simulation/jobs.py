"""The jobs stage: a job arrives, waits, receives data, and ends as finished or missed."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.kernels.sorting import list_marked
from dualmode_env.simulation.state import Apps, Record, Scratch
from dualmode_env.spaces.terms import NOBODY
from dualmode_env.spaces.tolerance import covers


@inlined
def admit_jobs(env: Record, apps: Apps, jobs: Array) -> None:
    """Take in the jobs that arrive by this slot."""
    if env.slot % env.frame_slots == 0:
        for app in range(env.apps):
            if apps.frame_mbit[app] > 0:
                apps.residual_mbit[app] = apps.job_mbit[app] = apps.frame_mbit[app]
                apps.slots_left[app], apps.arrival_slot[app] = apps.delay_class[app], env.slot
    while env.next_job < env.job_count and jobs[env.next_job].arrival_slot <= env.slot:
        job = jobs[env.next_job]
        app = np.uint64(job.app)  # type: ignore[assignment]
        if apps.waiting[app] == 0:
            apps.first_waiting[app] = env.next_job
        else:
            jobs[apps.last_waiting[app]].next_waiting = env.next_job
        apps.last_waiting[app] = env.next_job
        apps.waiting[app] += 1
        apps.queued_mbit[app] += job.size_mbit
        if apps.slots_left[app] == 0:
            _start_next_job(apps, app, jobs, env.slot)
        env.next_job += 1


@inlined
def _start_next_job(apps: Apps, app: Any, jobs: Array, slot: int) -> None:
    job = jobs[apps.first_waiting[app]]
    apps.residual_mbit[app] = apps.job_mbit[app] = job.size_mbit
    apps.slots_left[app], apps.arrival_slot[app] = job.arrival_slot + job.life_slots - slot, job.arrival_slot
    apps.first_waiting[app] = job.next_waiting
    apps.waiting[app] -= 1
    apps.queued_mbit[app] = max(apps.queued_mbit[app] - job.size_mbit, 0.0) if apps.waiting[app] else 0.0
    job.app = NOBODY


@inlined
def take_in_data(env: Record, apps: Apps, served: Array, finished: Array) -> int:
    """Take what the served apps received off their jobs. Returns how many finish that count."""
    finished_jobs = 0
    for app in served:
        received_mbit, residual_mbit = apps.received_mbit[app], apps.residual_mbit[app]
        if covers(received_mbit, residual_mbit, apps.job_mbit[app]):
            finished_jobs += count_finished(env, apps, app, finished)
            apps.residual_mbit[app], apps.slots_left[app] = 0.0, 0
        else:
            apps.residual_mbit[app] = residual_mbit - received_mbit
    return finished_jobs


@inlined
def count_finished(env: Record, apps: Apps, app: Any, finished: Array) -> bool:
    """Note that the job in front is finished. Returns whether it counts."""
    counts: bool = env.slot + apps.slots_left[app] <= env.episode_slots
    finished[app], apps.delay_slots[app] = counts, env.slot + 1 - apps.arrival_slot[app]
    return counts


@inlined
def pass_deadlines(env: Record, apps: Apps, jobs: Array, missed: Array, scratch: Scratch) -> None:
    """End the slot: due jobs are missed, and waiting ones move up."""
    slots_left, residual_mbit = apps.slots_left, apps.residual_mbit
    missed_jobs = np.int32(0)
    for app in range(len(missed)):
        missed[app] += slots_left[app] == 1
        missed_jobs = np.int32(missed_jobs + (slots_left[app] == 1))
    for app in range(len(slots_left)):
        slots_left[app] -= slots_left[app] > 0
        residual_mbit[app] = residual_mbit[app] if slots_left[app] > 0 else 0.0
    env.missed += missed_jobs
    if env.job_count == 0:
        return
    for app in range(len(slots_left)):
        scratch.marks[app] = (apps.waiting[app] > 0) & (slots_left[app] == 0)
    for app in scratch.marked[: list_marked(scratch.marks, env.apps, scratch.marked)]:
        while apps.waiting[app] > 0 and slots_left[app] == 0:
            _start_next_job(apps, app, jobs, env.slot + 1)
            if slots_left[app] == 0:
                residual_mbit[app] = 0.0
                missed[app] += 1
                env.missed += 1

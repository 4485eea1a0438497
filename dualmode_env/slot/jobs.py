"""The life of a job: it arrives, waits, receives data, and ends as finished or missed."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.compiled import inlined
from dualmode_env.rules import covers, list_marked
from dualmode_env.slot.state import NOBODY, Apps, Record, Scratch, Users


@inlined
def admit_jobs(cell: Record, apps: Apps, jobs: Array) -> None:
    """Take in the jobs that arrive by this slot."""
    if cell.slot % cell.frame_slots == 0:
        for app in range(cell.apps):
            if apps.frame_mbit[app] > 0:
                apps.residual_mbit[app] = apps.job_mbit[app] = apps.frame_mbit[app]
                apps.slots_left[app] = apps.delay_class[app]
    while cell.next_job < cell.job_count and jobs[cell.next_job].arrival_slot <= cell.slot:
        job = jobs[cell.next_job]
        app = np.uint64(job.app)  # type: ignore[assignment]
        if apps.waiting[app] == 0:
            apps.first_waiting[app] = cell.next_job
        else:
            jobs[apps.last_waiting[app]].next_waiting = cell.next_job
        apps.last_waiting[app] = cell.next_job
        apps.waiting[app] += 1
        apps.queued_mbit[app] += job.size_mbit
        if apps.slots_left[app] == 0:
            _start_next_job(apps, app, jobs, cell.slot)
        cell.next_job += 1


@inlined
def _start_next_job(apps: Apps, app: Any, jobs: Array, slot: int) -> None:
    job = jobs[apps.first_waiting[app]]
    apps.residual_mbit[app] = apps.job_mbit[app] = job.size_mbit
    apps.slots_left[app] = job.arrival_slot + apps.delay_class[app] - slot
    apps.first_waiting[app] = job.next_waiting
    apps.waiting[app] -= 1
    apps.queued_mbit[app] = max(apps.queued_mbit[app] - job.size_mbit, 0.0) if apps.waiting[app] else 0.0
    job.app = NOBODY


@inlined
def deliver(
    cell: Record, users: Users, apps: Apps, finished: Array, scratch: Scratch
) -> tuple[int, float, float, float]:
    """Send the data and note who was found clear or blocked.

    Returns the jobs finished, the Mbit received on each band, and the airtime that went to blocked users.
    """
    for user in range(len(users.history)):
        users.history[user] <<= np.uint64(8)
        users.age_slots[user] += users.age_slots[user] > 0
    for app in range(len(apps.airtime)):
        scratch.marks[app] = (apps.airtime[app] > 0) | (apps.granted_mbit[app] > 0)
    finished_jobs, microwave_mbit, mmwave_mbit, wasted_airtime = 0, 0.0, 0.0, 0.0
    for app in scratch.marked[: list_marked(scratch.marks, cell.apps, scratch.marked)]:
        share, residual_mbit = apps.airtime[app], apps.residual_mbit[app]
        if share > 0:
            user = apps.user[app]
            clear = users.clear[user]
            received_mbit = min(share * users.mmwave_mbit[user] * clear, residual_mbit)
            mmwave_mbit += received_mbit
            wasted_airtime += share * (1 - clear)
            _note_finding(users, user, clear)
        else:
            received_mbit = min(apps.granted_mbit[app], residual_mbit)
            microwave_mbit += received_mbit
            apps.granted_mbit[app] = 0.0
        if covers(received_mbit, residual_mbit, apps.job_mbit[app]):
            counts = cell.slot + apps.slots_left[app] <= cell.episode_slots
            finished[app] = counts
            finished_jobs += counts
            apps.residual_mbit[app], apps.slots_left[app] = 0.0, 0
        else:
            apps.residual_mbit[app] = residual_mbit - received_mbit
    cell.finished += finished_jobs
    return finished_jobs, microwave_mbit, mmwave_mbit, wasted_airtime


@inlined
def _note_finding(users: Users, user: Any, clear: bool) -> None:
    is_new, finding = users.age_slots[user] != 1, 2 * clear - 1
    users.history[user] |= np.uint64(np.uint8(finding))
    users.last_finding[user], users.age_slots[user] = finding, 1
    users.found_clear[user] += is_new & clear
    users.found_blocked[user] += is_new & (not clear)


@inlined
def pass_deadlines(cell: Record, apps: Apps, jobs: Array, missed: Array, scratch: Scratch) -> None:
    """End the slot: due jobs are missed, and waiting ones move up."""
    slots_left, residual_mbit = apps.slots_left, apps.residual_mbit
    missed_jobs = np.int32(0)
    for app in range(len(missed)):
        missed[app] = slots_left[app] == 1
        missed_jobs = np.int32(missed_jobs + missed[app])
    for app in range(len(slots_left)):
        slots_left[app] -= slots_left[app] > 0
        residual_mbit[app] = residual_mbit[app] if slots_left[app] > 0 else 0.0
    cell.missed += missed_jobs
    if cell.job_count == 0:
        return
    for app in range(len(slots_left)):
        scratch.marks[app] = (apps.waiting[app] > 0) & (slots_left[app] == 0)
    for app in scratch.marked[: list_marked(scratch.marks, cell.apps, scratch.marked)]:
        while apps.waiting[app] > 0 and slots_left[app] == 0:
            _start_next_job(apps, app, jobs, cell.slot + 1)
            if slots_left[app] == 0:
                residual_mbit[app] = 0.0
                missed[app] += 1
                cell.missed += 1

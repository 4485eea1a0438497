"""The life of a job: it arrives, waits, receives data, and ends as finished or missed."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.compiled import helper, inlined
from dualmode_env.rules import covers
from dualmode_env.slot.state import NOBODY, Record


@helper
def admit_jobs(cell: Record, apps: Array, jobs: Array) -> None:
    """Take in the jobs that arrive by this slot."""
    if cell.slot % cell.frame_slots == 0:
        for number in range(cell.apps):
            app = apps[number]
            if app.frame_mbit > 0:
                app.residual_mbit = app.job_mbit = app.frame_mbit
                app.slots_left = app.delay_class
    while cell.next_job < cell.job_count and jobs[cell.next_job].arrival_slot <= cell.slot:
        job = jobs[cell.next_job]
        app = apps[job.app]
        if app.waiting == 0:
            app.first_waiting = cell.next_job
        else:
            jobs[app.last_waiting].next_waiting = cell.next_job
        app.last_waiting = cell.next_job
        app.waiting += 1
        app.queued_mbit += job.size_mbit
        if app.slots_left == 0:
            _start_next_job(app, jobs, cell.slot)
        cell.next_job += 1


@inlined
def _start_next_job(app: Record, jobs: Array, slot: int) -> None:
    job = jobs[app.first_waiting]
    app.residual_mbit = app.job_mbit = job.size_mbit
    app.slots_left = job.arrival_slot + app.delay_class - slot
    app.first_waiting = job.next_waiting
    app.waiting -= 1
    app.queued_mbit = max(app.queued_mbit - job.size_mbit, 0.0) if app.waiting else 0.0
    job.app = NOBODY


@inlined
def list_apps_with_job(cell: Record, apps: Array, numbers: Array) -> int:
    """Most apps have none, and all that follows in the slot skips them."""
    count = 0
    for number in range(cell.apps):
        numbers[np.uint64(count)] = number
        count += apps[number].slots_left > 0
    return count


@helper
def deliver(
    cell: Record, users: Array, apps: Array, with_job: Array, granted_mbit: Array, airtime: Array, finished: Array
) -> tuple[int, float, float, float]:
    """Send the data and note who was found clear or blocked.

    Returns the jobs finished, the Mbit received on each band, and the airtime that went to blocked users.
    """
    for index in range(cell.users):
        users[index].history <<= np.uint64(8)
    finished_jobs, microwave_mbit, mmwave_mbit, wasted_airtime = 0, 0.0, 0.0, 0.0
    for number in with_job:
        share = airtime[number]
        if share + granted_mbit[number] == 0:
            continue
        app = apps[number]
        if share > 0:
            user = users[app.user]
            _note_finding(user, cell.slot)
            received_mbit = min(share * user.mmwave_mbit * user.clear, app.residual_mbit)
            mmwave_mbit += received_mbit
            wasted_airtime += share * (1 - user.clear)
        else:
            received_mbit = min(granted_mbit[number], app.residual_mbit)
            microwave_mbit += received_mbit
            granted_mbit[number] = 0.0
        if covers(received_mbit, app.residual_mbit, app.job_mbit):
            counts = cell.slot + app.slots_left <= cell.episode_slots
            finished[number] = counts
            finished_jobs += counts
            app.residual_mbit, app.slots_left = 0.0, 0
        else:
            app.residual_mbit -= received_mbit
    cell.finished += finished_jobs
    return finished_jobs, microwave_mbit, mmwave_mbit, wasted_airtime


@inlined
def _note_finding(user: Record, slot: int) -> None:
    is_new = user.history & np.uint64(0xFF) == 0
    user.last_finding = 2 * user.clear - 1
    user.history |= np.uint64(np.uint8(user.last_finding))
    user.found_slot = slot
    user.found_clear += is_new & user.clear
    user.found_blocked += is_new & (not user.clear)


@helper
def pass_deadlines(cell: Record, apps: Array, with_job: Array, jobs: Array, missed: Array) -> None:
    """End the slot: due jobs are missed, and waiting ones move up."""
    missed_jobs = 0
    for number in with_job:
        app = apps[number]
        late: Any = np.int64(app.slots_left == 1)
        app.slots_left -= app.slots_left > 0
        while app.waiting > 0 and app.slots_left == 0:
            _start_next_job(app, jobs, cell.slot + 1)
            late += app.slots_left == 0
        app.residual_mbit *= app.slots_left > 0
        missed[number] = late
        missed_jobs += late
    cell.missed += missed_jobs

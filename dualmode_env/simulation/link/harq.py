"""The jobs stage on the NR link, where a job stays open until the station has heard that all of it arrived.

An app may so have several open jobs. `Apps` shows the oldest that has anything to send, as on the ideal link.
"""

from typing import Any

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.simulation.jobs import count_finished
from dualmode_env.simulation.link.state import Link
from dualmode_env.simulation.state import Apps, Record
from dualmode_env.spaces.tolerance import covers


@inlined
def _find(link: Link, app: Any, number: int) -> int:
    """The job's place among the app's open ones; their count if it is not there."""
    place = 0
    while place < link.apps[app].open_jobs and link.open_jobs[app, place].number != number:
        place += 1
    return place


@inlined
def front_job(env: Record, apps: Apps, link: Link, app: Any) -> Record:
    """The job in front, which this opens if need be."""
    own = link.apps[app]
    place = _find(link, app, own.front)
    job = link.open_jobs[app, place]
    if place == own.open_jobs:
        own.open_jobs += 1
        own.opened += 1
        job.number = own.front = own.opened
        job.size_mbit, job.unsent_mbit = apps.job_mbit[app], apps.residual_mbit[app]
        job.arrival_slot, job.deadline_slot = apps.arrival_slot[app], env.slot + apps.slots_left[app] - 1
        job.failed_mbit = job.share = 0.0
        job.tries = job.sender = job.in_flight = job.lost_in_flight = 0
    return job


@inlined
def take_out(apps: Apps, link: Link, app: Any, job: Record, mbit: float, sent: Record) -> float:
    """Put the data in flight, failed bits first. Returns the mean share of it that the receiver holds already."""
    sent.mbit = job.unsent_mbit if covers(mbit, job.unsent_mbit, job.size_mbit) else mbit
    resent_mbit = job.failed_mbit if covers(sent.mbit, job.failed_mbit, job.size_mbit) else sent.mbit
    sent.app, sent.job, sent.tries = app, job.number, job.tries + 1 if resent_mbit > 0 else 1
    job.unsent_mbit -= sent.mbit
    job.failed_mbit -= resent_mbit
    job.in_flight += 1
    link.apps[app].in_flight += 1
    apps.unacked_mbit[app] += sent.mbit
    held: float = job.share * min(resent_mbit / sent.mbit, 1.0) if job.sender == sent.sender and resent_mbit else 0.0
    return held


@inlined
def finish_jobs(env: Record, apps: Apps, link: Link, served: Array, finished: Array) -> int:
    """A job is finished when its last bit arrives, though the station hears of it later. Returns how many count."""
    finished_jobs = 0
    for app in served:
        job = front_job(env, apps, link, app)
        apps.residual_mbit[app] = job.unsent_mbit
        if job.unsent_mbit == 0:
            if job.lost_in_flight == 0:
                finished_jobs += count_finished(env, apps, app, finished)
            apps.slots_left[app] = link.apps[app].front = 0
    return finished_jobs


@inlined
def close_due_jobs(env: Record, apps: Apps, link: Link, missed: Array) -> None:
    """Before `pass_deadlines`, which sees to the job in front and to those that were never opened."""
    for app in range(env.apps):
        own = link.apps[app]
        if own.open_jobs == 0:
            continue
        apps.queued_mbit[app] = max(apps.queued_mbit[app] - own.behind_mbit, 0.0) if apps.waiting[app] else 0.0
        if own.behind_mbit > 0:
            _show_oldest(env, apps, link, app)
        kept, own.behind_mbit = 0, 0.0
        for place in range(own.open_jobs):
            job = link.open_jobs[app, place]
            if job.deadline_slot > env.slot and (job.unsent_mbit > 0 or job.in_flight > 0):
                if kept < place:
                    link.open_jobs[app, kept] = job
                kept += 1
            elif job.number == own.front:
                own.front = 0
            elif job.unsent_mbit > 0 or job.lost_in_flight > 0:
                missed[app] += 1
                env.missed += 1
        own.open_jobs = kept


@inlined
def acknowledge(apps: Apps, link: Link, sent: Record) -> None:
    """Failed data is to be sent again, unless its job's deadline has passed."""
    own, place = link.apps[sent.app], _find(link, sent.app, sent.job)
    own.in_flight -= 1
    apps.unacked_mbit[sent.app] = max(apps.unacked_mbit[sent.app] - sent.mbit, 0.0) if own.in_flight else 0.0
    if place == own.open_jobs:
        return
    job = link.open_jobs[sent.app, place]
    job.in_flight -= 1
    if not sent.failed:
        return
    job.lost_in_flight -= 1
    job.unsent_mbit += sent.mbit
    if sent.tries < link.env.max_tries:
        held_mbit = job.share * job.failed_mbit if job.sender == sent.sender else 0.0
        job.tries = max(job.tries, sent.tries) if job.failed_mbit > 0 else sent.tries
        job.failed_mbit += sent.mbit
        job.share, job.sender = (held_mbit + sent.share * sent.mbit) / job.failed_mbit, sent.sender


@inlined
def show_open_jobs(env: Record, apps: Apps, link: Link) -> None:
    """After the slot's acknowledgements and arrivals."""
    for app in range(env.apps):
        if link.apps[app].open_jobs > 0:
            link.apps[app].behind_mbit = _show_oldest(env, apps, link, app)
            apps.queued_mbit[app] += link.apps[app].behind_mbit


@inlined
def _show_oldest(env: Record, apps: Apps, link: Link, app: Any) -> float:
    """Put the oldest job with anything to send in front. Returns what the other open ones have to send."""
    own, first = link.apps[app], 0
    while first < own.open_jobs and link.open_jobs[app, first].unsent_mbit == 0:
        first += 1
    if first == own.open_jobs:
        return 0.0
    if apps.slots_left[app] > 0:
        front_job(env, apps, link, app)  # If it has to give way, it waits among the open ones.
    job, behind_mbit = link.open_jobs[app, first], 0.0
    own.front, apps.job_mbit[app], apps.residual_mbit[app] = job.number, job.size_mbit, job.unsent_mbit
    apps.arrival_slot[app], apps.slots_left[app] = job.arrival_slot, job.deadline_slot - env.slot + 1
    for place in range(first + 1, own.open_jobs):
        behind_mbit += link.open_jobs[app, place].unsent_mbit
    return behind_mbit

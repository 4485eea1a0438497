"""From an episode's log to a row for each job, with the cause of each miss. docs/explain.md states the rule."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.spaces.terms import BANDS, MMWAVE
from dualmode_env.world import STRETCH_SLOTS
from train.evaluation.floor.grants import SLACK
from train.explanation.episode import Episode
from train.explanation.log import Log

CAUSES = (
    *("coverage", "blockage", "handover", "interference_or_fading", "weak_signal"),
    *("failed_transmissions", "too_few_grants"),
)
FINISHED = -1  # in place of a cause
FADED_DB = 3.0  # A CQI's step is about 2 dB, and it is rounded down.

FATE = np.dtype(
    [
        ("cause", "i1"),
        ("delay_slots", "i4"),  # 0 for a miss
        ("tries", "i4"),
        ("failed_tries", "i4"),
        *((f"{band}_mbit", "f8") for band in BANDS),  # that arrived
    ]
)


def fates(episode: Episode, log: Log) -> Array:
    """FATE, for each of the episode's jobs."""
    jobs, sent = episode.jobs, log.sent[log.sent["deadline_slot"] < len(log.users)]
    job, found = _job_of(sent, jobs, len(log.users)), np.zeros(len(jobs), FATE)

    def by_job(values: Array) -> Array:
        return np.bincount(job, values, len(jobs))

    found["tries"], found["failed_tries"] = np.bincount(job, minlength=len(jobs)), by_job(sent["lost_mbit"] > 0)
    found["delay_slots"] = by_job(sent["finishes"] * (sent["slot"] + 1 - jobs["arrival_slot"][job]))
    for band, name in enumerate(BANDS):
        found[f"{name}_mbit"] = by_job(sent["received_mbit"] * (sent["band"] == band))

    fault = np.select([sent["met_blockage"], sent["drop_db"] >= FADED_DB], [0, 1], 2)
    lost_mbit = np.array([by_job(sent["lost_mbit"] * (fault == kind)) for kind in range(3)])
    was_lost = by_job(sent["received_mbit"] + sent["lost_mbit"]) >= jobs["size_mbit"] * (1 - SLACK)
    lost_to_blockage, lost_to_fading, lost_to_errors = was_lost & (lost_mbit.argmax(axis=0) == np.c_[:3])

    is_starved = _over_life(log.users["reported_mbit"], episode) < jobs["size_mbit"]
    life_slots = jobs["deadline_slot"] - jobs["arrival_slot"] + 1
    *outages, below_mean_db = _on_the_faster_band(episode, log)
    is_blocked, is_handed_over = (
        _over_life(one, episode) >= np.where(is_starved, 1, life_slots / 2) for one in outages
    )
    is_disturbed = is_starved & (_over_life(below_mean_db, episode) >= FADED_DB * life_slots)
    applies = episode.is_hopeless, is_blocked | lost_to_blockage, is_handed_over, is_disturbed | lost_to_fading
    causes = np.select([*applies, is_starved, lost_to_errors], range(len(CAUSES) - 1), len(CAUSES) - 1)
    found["cause"] = np.where(found["delay_slots"] > 0, FINISHED, causes)
    return found


def _job_of(sent: Array, jobs: Array, slots: int) -> Array:
    """Each transmission's place in `jobs`. Jobs of one app and deadline are begun in their queue's order."""
    groups, sent_groups = (one["app"].astype(np.int64) * slots + one["deadline_slot"] for one in (jobs, sent))
    (served, _), number = np.unique([sent_groups, sent["job"]], axis=1, return_inverse=True)
    rank, order = np.arange(len(served)) - served.searchsorted(served), groups.argsort(kind="stable")
    places: Array = order[groups[order].searchsorted(served) + rank][number.ravel()]
    return places


def _on_the_faster_band(episode: Episode, log: Log) -> tuple[Array, Array, Array]:
    """(slots, users): whether it is blocked or seems so, whether it is between stations, and its `below_mean_db`."""
    users, band = log.users, episode.faster_band[np.arange(len(log.users)) // STRETCH_SLOTS]
    in_handover, below_mean_db = (
        np.take_along_axis(users[name], band[..., None], axis=2)[..., 0] for name in ("in_handover", "below_mean_db")
    )
    return (users["is_blocked"] | users["seems_blocked"]) & (band == MMWAVE) & ~in_handover, in_handover, below_mean_db


def _over_life(by_slot_and_user: Array, episode: Episode) -> Array:
    """The sum for each job."""
    until = np.pad(by_slot_and_user.cumsum(axis=0, dtype=float), [(1, 0), (0, 0)])
    jobs, users = episode.jobs, episode.users
    sums: Array = until[jobs["deadline_slot"] + 1, users] - until[jobs["arrival_slot"], users]
    return sums

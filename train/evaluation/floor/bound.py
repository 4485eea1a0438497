"""The floor of recorded episodes, and the memory that it needs."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.limits import require_memory
from dualmode_env.recording import Recording, record_episode
from dualmode_env.scenario.tables import TrafficClass
from dualmode_env.world.load import all_jobs_per_slot, jobs_per_s
from train.evaluation.floor.alone import counted, hopeless_jobs
from train.evaluation.floor.grants import contested, grants_of
from train.evaluation.floor.relaxation import most_finished
from train.evaluation.tally import frames_in, outage_of

# For each slot in the life of each job: in the list of grants, and in the solver.
_LISTED_BYTES = 300
_SOLVED_BYTES = 2_500
_JOB_BYTES = 200  # on the NR link, which needs no solver


def floor_of_episodes(
    scenario: Scenario, seeds: Sequence[int], advance: Callable[[int], None] = lambda steps: None
) -> tuple[Array, Array]:
    """The least outage and the most reward in each seed's episode. `advance` is told of the slots that are done."""
    check_floor_fits(scenario)
    jobs, missed = np.zeros((2, len(seeds)))
    for episode, counts in enumerate(_jobs_and_missed(scenario, seeds)):
        jobs[episode], missed[episode] = counts
        advance(scenario.episode_slots)
    return outage_of(jobs - missed, missed), (jobs - missed) / scenario.apps


def _jobs_and_missed(scenario: Scenario, seeds: Sequence[int]) -> Iterator[tuple[int, int]]:
    if scenario.link.kind == "nr":
        return ((len(jobs), is_hopeless.sum()) for jobs, is_hopeless in hopeless_jobs(scenario, seeds))
    return (_by_relaxation(record_episode(scenario, seed)) for seed in seeds)


def jobs_and_hopeless(scenario: Scenario, seeds: Sequence[int]) -> Iterator[tuple[Array, Array]]:
    """As `hopeless_jobs`, on either link."""
    if scenario.link.kind == "nr":
        yield from hopeless_jobs(scenario, seeds)
        return
    for recording in (record_episode(scenario, seed) for seed in seeds):
        jobs = counted(recording.jobs, scenario)
        yield jobs, ~np.isin(np.arange(len(jobs)), grants_of(recording, jobs).job if len(jobs) else ())


def _by_relaxation(recording: Recording) -> tuple[int, int]:
    return len(counted(recording.jobs, recording.scenario)), fewest_missed(recording).sum()


def fewest_missed(recording: Recording) -> Array:
    """The jobs that every scheduler misses: a count for each frame or, with queued traffic, one for the episode."""
    scenario, jobs = recording.scenario, counted(recording.jobs, recording.scenario)
    by_frame = scenario.traffic.has_only_frames
    missed = np.zeros(frames_in(scenario) if by_frame else 1, np.int64)
    if not len(jobs):
        return missed
    # The load of a user's own traffic model is known only now.
    _require_memory(scenario, float((jobs["deadline_slot"] - jobs["arrival_slot"] + 1).sum()))
    period = jobs["arrival_slot"] // scenario.delay_classes * by_frame
    grants = grants_of(recording, jobs)
    np.add.at(missed, period[np.bincount(grants.job, minlength=len(jobs)) == 0], 1)

    grants = contested(grants, len(jobs))
    left, job = np.unique(grants.job, return_inverse=True)
    begins_span = np.ones(len(left), bool)
    begins_span[1:] = jobs["arrival_slot"][left[1:]] > np.maximum.accumulate(jobs["deadline_slot"][left[:-1]])
    job_span = np.cumsum(begins_span) - 1
    finished = most_finished(grants._replace(job=job), job_span, int(begins_span.sum()))
    np.add.at(missed, period[left[begins_span]], np.bincount(job_span) - finished)
    return missed


def check_floor_fits(scenario: Scenario) -> None:
    """Refuse, from the scenario alone, a floor that would not fit in memory."""
    traffic, slots = scenario.traffic, scenario.episode_slots
    if scenario.link.kind == "nr":
        _require_memory(scenario, 0, slots * (8 * scenario.users + all_jobs_per_slot(scenario) * _JOB_BYTES))
        return
    per_app = float(np.mean([_jobs_alive(one, scenario) for one in traffic.pattern]))
    recording_bytes = slots * (scenario.users * (8 * scenario.microwave.blocks + 68) + 200)
    _require_memory(scenario, slots * scenario.apps * per_app, recording_bytes)


def _require_memory(scenario: Scenario, job_slots: float, other_bytes: float = 0) -> None:
    solved_at_once = job_slots / (frames_in(scenario) if scenario.traffic.has_only_frames else 1)
    require_memory(
        other_bytes + job_slots * _LISTED_BYTES + solved_at_once * _SOLVED_BYTES,
        f"the floor of an episode of {scenario.episode_slots:,} slots",
        "lower episode_slots, users or the deadlines, or leave the floor out",
    )


def _jobs_alive(of: TrafficClass, scenario: Scenario) -> float:
    """Of one app in a slot, if none is served."""
    if of.kind == "frames":
        return (scenario.delay_classes + 1) / (2 * scenario.delay_classes)
    life_ms = min(getattr(of.settings, "deadline_ms", 0), scenario.episode_slots * scenario.slot_ms)
    return float(jobs_per_s(of, scenario).max() * life_ms / 1000)

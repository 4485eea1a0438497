"""The benchmark's tasks, and an agent's score on them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agents.shipped import MADE_FOR, SHIPPED
from dualmode_env import Scenario
from dualmode_env.arrays import Array
from train.evaluation.agent_groups import AgentGroup
from train.evaluation.specs import load_group
from train.evaluation.statistics import over_runs
from train.evaluation.tasks import task_of
from train.output import Row

VERSION = 2  # Published scores rest on the tasks, their models and the reference. Any change to those needs a new one.
# Each preset, with how many of the test episodes of seed 0 it plays.
TASKS = {
    **dict.fromkeys(("short-blockage", "fast-fading", "xr-nr", "crowd"), 256),
    **dict.fromkeys(("city", "city-indoor"), 128),
    "city-beams": 256,
    "city-large": 48,
}
REFERENCE = "tuned"
_PLACEHOLDER = "{task}"
_USER_SLOTS, _LEAST_EPISODES, _MOST_EPISODES = 30_000_000, 32, 1_000


def usual_episodes(scenario: Scenario) -> int:
    """On a task the suite's, and elsewhere 1,000; but fewer of a large or long scenario."""
    affordable = max(_USER_SLOTS // (scenario.users * scenario.episode_slots), _LEAST_EPISODES)
    return min(TASKS.get(task_of(scenario) or "", _MOST_EPISODES), affordable)


def group_for(spec: str, task: str, allow_code: bool) -> AgentGroup:
    """`{task}` stands for the task to train on. A shipped agent knows for itself what it plays on city-large."""
    is_shipped = spec.partition(",")[0].rpartition("=")[2] in SHIPPED
    source = spec.replace(_PLACEHOLDER, task if is_shipped else MADE_FOR[task])
    group = load_group(source, allow_code)
    return replace(group, label=spec if group.label == source else spec.partition("=")[0])


def score_fields(outages: Sequence[Array], references: Sequence[Array]) -> Row:
    """The geometric mean over tasks of outage ÷ the reference's. Each array is a task's (runs, episodes).

    The interval is the delta method's on the logarithm. The tasks' n-th episodes share a seed and a group's n-th runs
    may be one policy, so their terms are summed before any variance is taken.
    """
    means, reference_means = (np.array([task.mean() for task in side]) for side in (outages, references))
    if not (means.all() and reference_means.all()):
        return {"score": None, "score_interval": None}
    counts = [task.shape[1] for task in outages]
    terms = np.zeros((len(outages[0]), max(counts)))
    for outage, reference, count in zip(outages, references, counts, strict=True):
        terms[:, :count] += (outage / outage.mean() - reference / reference.mean()) * max(counts) / count
    score, half_width = np.exp(np.log(means / reference_means).mean()), over_runs(terms / len(counts)).half_width
    interval = None if half_width is None else (score * np.exp([-half_width, half_width])).tolist()
    return {"score": float(score), "score_interval": interval}

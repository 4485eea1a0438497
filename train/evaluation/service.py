"""What users get, and what it costs: delay, goodput, satisfied users, energy, errors, handovers and own metrics."""

import copy
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents import Agent
from dualmode_env import InputError, Scenario
from dualmode_env.arrays import Array
from dualmode_env.rewards import Reward, call_like_reward
from dualmode_env.simulation.details import grant_details
from train.evaluation.episodes import play
from train.evaluation.game import Step
from train.evaluation.statistics import over_runs
from train.evaluation.tally import Played, outage_of
from train.output import Row

SERVICE_KEYS = (
    *("delay_ms", "goodput_mbit_per_s", "user_goodput_p5_mbit_per_s", "satisfied_users", "energy_j"),
    *("first_try_error_rate", "handovers_per_user_per_s"),
)
_SUMMED = ("energy_j", "first_tries", "first_try_errors", "handovers")
_SATISFIED_PERCENT = 99  # of a user's video frames must be exceeded, as in 3GPP's XR study
_LEAST_VIDEO_FRAMES = 500  # of a user in an episode. With fewer, too many users pass by luck.


@dataclass(frozen=True)
class Served:
    """One agent's episodes. Jobs count as they do for the outage."""

    scenario: Scenario
    played: Played
    jobs_by_delay_slots: Counter[int]  # the finished ones of all episodes
    totals: dict[str, Array]  # by episode, for those of `_SUMMED` that the scenario has
    metrics: dict[str, Array]  # by episode, the mean over its slots

    @property
    def episode_s(self) -> float:
        return self.scenario.episode_slots * self.scenario.slot_ms / 1000

    def by_episode(self) -> dict[str, Array]:
        played, own = self.played, {f"metrics.{name}": values for name, values in self.metrics.items()}
        goodput = {"goodput_mbit_per_s": played.finished_mbit.sum(axis=1) / self.episode_s}
        return goodput | self.totals | own

    def by_user(self) -> dict[str, Array]:
        """Each is (episodes, users)."""
        played, scenario = self.played, self.scenario
        is_video = np.resize([kind in ("video", "trace") for kind in scenario.traffic.kinds], scenario.apps)
        finished, missed = played.by_user(played.finished), played.by_user(played.missed)
        return {
            "finished": finished,
            "missed": missed,
            "outage": outage_of(finished, missed),
            "goodput_mbit_per_s": played.by_user(played.finished_mbit) / self.episode_s,
            "video_frames": played.by_user((played.finished + played.missed) * is_video),
            "video_frames_in_time": played.by_user(played.finished * is_video),
        }


def checked_metrics(metrics: Any) -> dict[str, Reward]:
    if not isinstance(metrics, Mapping):
        raise InputError(f"metrics must be a dictionary of functions by name, not a {type(metrics).__name__}")
    for name, metric in metrics.items():
        if not callable(metric):
            raise InputError(f"the metric {name} must be a function of (observation, info), not {metric!r}")
    return {str(name): metric for name, metric in metrics.items()}


def serve(
    agent: Agent,
    scenario: Scenario,
    seeds: Sequence[int],
    metrics: Mapping[str, Reward] | None = None,
    advance: Callable[[int], None] = lambda steps: None,
) -> Served:
    """`advance` is told of every step that is done."""
    delays = Counter[int]()
    totals: dict[str, Array] = defaultdict(lambda: np.zeros(len(seeds)))
    means = {name: np.zeros(len(seeds)) for name in metrics or {}}

    def observe(step: Step) -> None:
        info = step.info | grant_details(step.batch, step.out)
        counts = np.bincount(info["delay_slots"].ravel())
        delays.update({slots: int(counts[slots]) for slots in counts.nonzero()[0].tolist() if slots})
        for key in info.keys() & _SUMMED:
            totals[key][step.episodes] += info[key]
        for name, metric in (metrics or {}).items():
            means[name][step.episodes] += _measure(name, metric, step, info) / scenario.episode_slots
        advance(len(step.reward))

    played = play(agent, scenario, seeds, observe)
    return Served(scenario, played, delays, {key: totals[key] for key in _SUMMED if key in totals}, means)


def _measure(name: str, metric: Reward, step: Step, info: dict[str, Array]) -> Array:
    """It gets the observation's dictionary, whatever the agent sees."""
    observation = step.batch.layout.of_batch(step.before.observation.copy())
    try:
        return call_like_reward(metric, "the metric", observation, copy.deepcopy(info))
    except (TypeError, KeyError) as error:
        raise InputError(f"the metric {name} fails on a batch's (observation, info): {error!r}") from error


def service_fields(runs: Sequence[Served]) -> Row:
    """Pooled over runs and episodes. What the scenario does not have is None."""
    by_episode, by_user = [run.by_episode() for run in runs], [run.by_user() for run in runs]
    episodes = {key: np.array([run[key] for run in by_episode]) for key in by_episode[0]}
    users = {key: np.ravel([run[key] for run in by_user]) for key in by_user[0]}
    tries, handovers = (episodes[key].sum() if key in episodes else None for key in ("first_tries", "handovers"))
    fields = _delay_fields(runs[0].scenario, runs, int(users["missed"].sum()))
    for key in ("goodput_mbit_per_s", "energy_j"):
        estimate = over_runs(episodes[key])
        fields |= {key: estimate.mean, f"{key}_interval": estimate.interval}
    had_jobs = users["finished"] + users["missed"] > 0
    return fields | {
        "user_goodput_p5_mbit_per_s": float(np.percentile(users["goodput_mbit_per_s"][had_jobs], 5)),
        **_satisfaction_fields(runs[0].scenario, users["video_frames"], users["video_frames_in_time"]),
        "first_try_error_rate": float(episodes["first_try_errors"].sum() / tries) if tries else None,
        "handovers_per_user_per_s": None if handovers is None else float(handovers / len(had_jobs) / runs[0].episode_s),
        "metrics": {name: float(episodes[f"metrics.{name}"].mean()) for name in runs[0].metrics},
    }


def _satisfaction_fields(scenario: Scenario, frames: Array, in_time: Array) -> Row:
    """The arrays have an entry for each user in each episode."""
    fields: Row = dict.fromkeys(("satisfied_users", "video_frames_per_user", "episode_slots_needed"))
    if (has_video := frames > 0).any():
        usual = fields["video_frames_per_user"] = float(np.median(frames[has_video]))
        if usual >= _LEAST_VIDEO_FRAMES:
            fields["satisfied_users"] = float(np.mean((100 * in_time > _SATISFIED_PERCENT * frames)[has_video]))
        else:  # With a tenth to spare, rounded up to one digit.
            slots = 1.1 * scenario.episode_slots * _LEAST_VIDEO_FRAMES / usual
            unit = 10 ** math.floor(math.log10(slots))
            fields["episode_slots_needed"] = math.ceil(slots / unit) * unit
    return fields


def _delay_fields(scenario: Scenario, runs: Sequence[Served], missed_jobs: int) -> Row:
    """A percentile is the least delay that this share of the finished jobs did not exceed."""
    counts = sorted(sum((run.jobs_by_delay_slots for run in runs), Counter[int]()).items())
    delays_ms, jobs = [round(slots * scenario.slot_ms, 9) for slots, _ in counts], [count for _, count in counts]
    within = 100 * np.cumsum(jobs)
    return {
        "delay_ms": {
            f"p{percent}": delays_ms[within.searchsorted(percent * sum(jobs))] if jobs else None
            for percent in (50, 95, 99)
        },
        "delay_distribution": {"delay_ms": delays_ms, "jobs": jobs, "missed_jobs": missed_jobs},
    }

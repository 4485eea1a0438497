"""What users get, and what it costs: delay, goodput, satisfied users, energy, errors, handovers and own metrics."""

import copy
from collections import defaultdict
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
from train.evaluation.results import as_json
from train.evaluation.satisfaction import satisfaction_fields, video_frames
from train.evaluation.statistics import mean_fields, stacked
from train.evaluation.tally import Played, outage_of
from train.output import Row

SERVICE_KEYS = (
    *("delay_ms", "goodput_mbit_per_s", "user_goodput_p5_mbit_per_s", "satisfied_users", "energy_j"),
    *("first_try_error_rate", "handovers_per_user_per_s"),
)
_SUMMED = ("energy_j", "first_tries", "first_try_errors", "handovers")
DELAY_PERCENTS = 50, 95, 99


@dataclass(frozen=True)
class Served:
    """One agent's episodes. Jobs count as they do for the outage."""

    scenario: Scenario
    played: Played
    jobs_by_delay: Array  # (episodes, traffic classes, delays in slots) the finished ones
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
        played, (frames, in_time) = self.played, video_frames(self.played, self.scenario)
        finished, missed = played.by_user(played.finished), played.by_user(played.missed)
        return {
            "finished": finished,
            "missed": missed,
            "outage": outage_of(finished, missed),
            "goodput_mbit_per_s": played.by_user(played.finished_mbit) / self.episode_s,
            "video_frames": frames.sum(axis=0),
            "video_frames_in_time": in_time.sum(axis=0),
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
    delays, app_classes = np.zeros((len(seeds), len(scenario.traffic.in_use), 1), np.int32), scenario.app_classes
    totals: dict[str, Array] = defaultdict(lambda: np.zeros(len(seeds)))
    means = {name: np.zeros(len(seeds)) for name in metrics or {}}

    def observe(step: Step) -> None:
        nonlocal delays
        info = step.info | grant_details(step.batch, step.out)
        env, app = info["delay_slots"].nonzero()
        slots = info["delay_slots"][env, app]
        delays = _widened(delays, 1 + slots.max(initial=0))
        np.add.at(delays[step.episodes], (env, app_classes[app], slots), np.int32(1))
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
    episodes = stacked([run.by_episode() for run in runs])
    users = {key: values.ravel() for key, values in stacked([run.by_user() for run in runs]).items()}
    tries, handovers = (episodes[key].sum() if key in episodes else None for key in ("first_tries", "handovers"))
    fields = _delay_fields(runs)
    for key in ("goodput_mbit_per_s", "energy_j"):
        fields |= mean_fields(key, episodes[key])
    had_jobs = users["finished"] + users["missed"] > 0
    return fields | {
        "user_goodput_p5_mbit_per_s": float(np.percentile(users["goodput_mbit_per_s"][had_jobs], 5)),
        **satisfaction_fields([run.played for run in runs], runs[0].scenario),
        "first_try_error_rate": float(episodes["first_try_errors"].sum() / tries) if tries else None,
        "handovers_per_user_per_s": None if handovers is None else float(handovers / len(had_jobs) / runs[0].episode_s),
        "metrics": {name: float(episodes[f"metrics.{name}"].mean()) for name in runs[0].metrics},
    }


def delay_percentile_ms(jobs: Array, percent: int, scenario: Scenario) -> Array:
    """The least delay that this share of the finished jobs did not exceed. `jobs` are by delay, on the last axis."""
    slots = (100 * jobs.cumsum(axis=-1) < percent * jobs.sum(axis=-1, keepdims=True)).sum(axis=-1)
    return np.where(jobs.any(axis=-1), np.round(slots * scenario.slot_ms, 9), np.nan)


def _delay_fields(runs: Sequence[Served]) -> Row:
    scenario, longest = runs[0].scenario, max(run.jobs_by_delay.shape[2] for run in runs)
    jobs = np.sum([_widened(run.jobs_by_delay, longest).sum(axis=0) for run in runs], axis=0)
    missed = np.bincount(scenario.app_classes, sum(run.played.missed.sum(axis=0) for run in runs))

    def distribution(counts: Array, missed_jobs: float) -> Row:
        delays_ms = np.round(counts.nonzero()[0] * scenario.slot_ms, 9)
        return {"delay_ms": delays_ms.tolist(), "jobs": counts[counts > 0].tolist(), "missed_jobs": int(missed_jobs)}

    by_class = {one.name: distribution(jobs[row], missed[row]) for row, one in enumerate(scenario.traffic.in_use)}
    return {
        "delay_ms": {f"p{p}": as_json(delay_percentile_ms(jobs.sum(axis=0), p, scenario)) for p in DELAY_PERCENTS},
        "delay_distribution": distribution(jobs.sum(axis=0), missed.sum()) | {"by_class": by_class},
    }


def _widened(jobs_by_delay: Array, delays: int) -> Array:
    more = delays - jobs_by_delay.shape[2]
    return np.pad(jobs_by_delay, [(0, 0), (0, 0), (0, more)]) if more > 0 else jobs_by_delay

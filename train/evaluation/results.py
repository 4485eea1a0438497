"""From played episodes to the rows of a comparison."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dualmode_env import Scenario
from dualmode_env.arrays import Array
from train.evaluation.agent_groups import AgentGroup
from train.evaluation.statistics import mean_fields, over_runs, paired_difference, stacked, with_jobs
from train.evaluation.tally import Played, outage_by_class
from train.output import Row

USE_OF_THE_BANDS = ("sent_microwave_mbit", "sent_mmwave_mbit", "blocks_used", "airtime_used", "wasted_airtime")


def outage_fields(outage: Array, reference: Array | None) -> Row:
    """Both are (runs, episodes)."""
    mean = over_runs(outage)
    difference = None if reference is None else paired_difference(outage, reference)
    return {
        "outage": mean.mean,
        "outage_interval": mean.interval,
        "difference": difference and difference.mean,
        "difference_interval": difference and difference.interval,
        "episodes": outage.shape[1],
        "episodes_without_jobs": outage.shape[1] - with_jobs(outage).shape[1],
        "episodes_needed": max(mean.samples_needed, difference.samples_needed if difference else 0) or None,
        "runs": len(outage),
    }


def class_fields(outages: Mapping[str, Array]) -> Row:
    """Each is (runs, episodes)."""
    return {name: mean_fields("outage", outage) for name, outage in outages.items()}


def as_json(values: Array) -> Any:
    """Numbers or lists of them, with None for NaN."""
    return np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]


def result_row(
    scenario_label: str, scenario: Scenario, group: AgentGroup, runs: Sequence[Played], reference: Array | None
) -> Row:
    """`reference` is the first agent's outage, (runs, episodes), or None for the first agent itself."""
    outage = np.array([run.outage for run in runs])
    reward = over_runs(np.array([run.reward for run in runs]))
    by_class = stacked([outage_by_class(run, scenario) for run in runs])
    return {
        "scenario": scenario_label,
        "agent": group.label,
        **outage_fields(outage, reference),
        "mean_reward": reward.mean,
        "mean_reward_interval": reward.interval,
        **group.marks(scenario),
        "sees_network": group.sees_network(scenario),
        "clairvoyant": False,
        "steps": outage.shape[1] * scenario.episode_slots,
        "outage_by_run": with_jobs(outage).mean(axis=1).tolist(),
        "outage_by_class": class_fields(by_class),
        "outage_by_delay_class": _by_delay_class(runs),
        "frame_outage_p95": float(np.nanquantile([run.frame_outage for run in runs], 0.95)),
        "fairness": float(np.mean([fairness(run)[~np.isnan(run.outage)] for run in runs])),
        **{name: float(np.mean([getattr(run, name) for run in runs])) for name in USE_OF_THE_BANDS},
        "decision_us": as_json(1e6 * np.mean([run.decision_s for run in runs])),
    }


def _by_delay_class(runs: Sequence[Played]) -> dict[str, float]:
    delay_class = np.ravel([run.delay_class for run in runs])
    missed = np.bincount(delay_class, np.ravel([run.missed for run in runs]))
    jobs = missed + np.bincount(delay_class, np.ravel([run.finished for run in runs]))
    return {str(slots): float(missed[slots] / jobs[slots]) for slots in np.flatnonzero(jobs)}


def fairness(played: Played) -> Array:
    """Jain's index of the users' shares of finished jobs, per episode, among the users that had a job."""
    finished, jobs = played.by_user(played.finished), played.by_user(played.finished + played.missed)
    share = finished / np.maximum(jobs, 1)
    spread = (jobs > 0).sum(axis=1) * (share**2).sum(axis=1)
    index: Array = np.divide(share.sum(axis=1) ** 2, spread, out=np.ones(len(share)), where=spread > 0)
    return index

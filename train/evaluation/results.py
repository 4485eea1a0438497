"""From played episodes to the rows of a comparison."""

from collections.abc import Sequence

import numpy as np

from dualmode_env import Scenario
from dualmode_env.arrays import Array
from train.evaluation.agent_groups import AgentGroup
from train.evaluation.episodes import Played
from train.evaluation.statistics import Estimate, estimate
from train.output import Row

_MEANS = ("sent_microwave_mbit", "sent_mmwave_mbit", "blocks_used", "airtime_used", "wasted_airtime")


def over_runs(values: Array) -> Estimate:
    """Of (runs, episodes): a group's interval is over its runs, and a single agent's over the episodes."""
    return estimate(values.mean(axis=1) if len(values) > 1 else values[0])


def paired_difference(outage: Array, reference: Array) -> Estimate:
    """Both are (runs, episodes), on the same episodes. Between two groups, both groups' seeds add to the interval."""
    if len(outage) == 1 or len(reference) == 1:
        return over_runs(outage - reference)
    from scipy.stats import ttest_ind

    means, reference_means = outage.mean(axis=1), reference.mean(axis=1)
    difference = float(means.mean() - reference_means.mean())
    if means.var() + reference_means.var() == 0:
        return Estimate(difference, 0.0)
    low, high = ttest_ind(means, reference_means, equal_var=False).confidence_interval()
    return Estimate(difference, float(high - low) / 2)


def outage_fields(outage: Array, reference: Array | None) -> Row:
    mean = over_runs(outage)
    difference = None if reference is None else paired_difference(outage, reference)
    return {
        "outage": mean.mean,
        "outage_interval": mean.interval,
        "difference": difference and difference.mean,
        "difference_interval": difference and difference.interval,
        "episodes": outage.shape[1],
        "runs": len(outage),
    }


def result_row(
    scenario_label: str, scenario: Scenario, group: AgentGroup, runs: Sequence[Played], reference: Array | None
) -> Row:
    """`reference` is the first agent's outage, (runs, episodes), or None for the first agent itself."""
    outage = np.array([run.outage for run in runs])
    reward = over_runs(np.array([run.reward for run in runs]))
    frames = np.concatenate([run.frame_outage() for run in runs])
    return {
        "scenario": scenario_label,
        "agent": group.label,
        **outage_fields(outage, reference),
        "mean_reward": reward.mean,
        "mean_reward_interval": reward.interval,
        "knows_los": group.knows_los,
        "clairvoyant": False,
        "steps": outage.shape[1] * scenario.episode_slots,
        "outage_by_run": outage.mean(axis=1).tolist(),
        "outage_by_delay_class": _by_delay_class(runs),
        "frame_outage_p95": float(np.quantile(frames, 0.95)) if len(frames) else None,
        "fairness": float(np.mean([fairness(run) for run in runs])),
        **{name: float(np.mean([getattr(run, name) for run in runs])) for name in _MEANS},
        "decision_us": 1e6 * float(np.mean([run.decision_s for run in runs])),
    }


def _by_delay_class(runs: Sequence[Played]) -> dict[str, float]:
    delay_class = np.ravel([run.delay_class for run in runs])
    missed = np.bincount(delay_class, np.ravel([run.missed for run in runs]))
    jobs = missed + np.bincount(delay_class, np.ravel([run.finished for run in runs]))
    return {str(slots): float(missed[slots] / jobs[slots]) for slots in np.flatnonzero(jobs)}


def fairness(played: Played) -> Array:
    """Jain's index of the users' shares of finished jobs, per episode, among the users that had a job."""
    first_apps = np.flatnonzero(np.diff(played.app_user[0], prepend=-1))
    finished = np.add.reduceat(played.finished, first_apps, axis=1)
    jobs = finished + np.add.reduceat(played.missed, first_apps, axis=1)
    share = finished / np.maximum(jobs, 1)
    spread = (jobs > 0).sum(axis=1) * (share**2).sum(axis=1)
    index: Array = np.divide(share.sum(axis=1) ** 2, spread, out=np.ones(len(share)), where=spread > 0)
    return index

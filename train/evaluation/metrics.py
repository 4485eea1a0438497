"""Every metric as one number for each episode, so that each can have an interval."""

import numpy as np

from dualmode_env import Scenario
from dualmode_env.arrays import Array
from train.evaluation.results import USE_OF_THE_BANDS, fairness
from train.evaluation.satisfaction import satisfaction_fields, satisfied_by_episode, video_classes
from train.evaluation.service import DELAY_PERCENTS, Served, delay_percentile_ms
from train.evaluation.tally import OF_A_CLASS, outage_by_class, outage_of

_DELAYS = {f"episode_delay_p{percent}_ms": percent for percent in DELAY_PERCENTS}
_OWN = "metrics."


def metric_names(scenario: Scenario) -> list[str]:
    """The built-in ones that the scenario can have. A percentile's name says that it is taken within each episode."""
    names = ["outage", "mean_reward", *(OF_A_CLASS + one.name for one in scenario.traffic.in_use), "fairness"]
    names += [*USE_OF_THE_BANDS, *_DELAYS, "goodput_mbit_per_s", "episode_user_goodput_p5_mbit_per_s"]
    names += ["episode_frame_outage_p95", "energy_j"] + ["satisfied_users"] * bool(video_classes(scenario))
    names += ["first_try_error_rate"] * (scenario.link.kind == "nr")
    return names + ["handovers_per_user_per_s"] * (scenario.stations > 1)


def metrics_by_episode(served: Served) -> dict[str, Array]:
    """Those, and users' own as "metrics.NAME". Each is NaN in an episode that has nothing to measure it on."""
    played, scenario, users, totals = served.played, served.scenario, served.by_user(), served.totals
    has_jobs, delays = ~np.isnan(played.outage), served.jobs_by_delay.sum(axis=1)
    found = served.by_episode() | {"outage": played.outage, "mean_reward": played.reward}
    found |= {OF_A_CLASS + name: outage for name, outage in outage_by_class(played, scenario).items()}
    found |= {name: getattr(played, name) for name in USE_OF_THE_BANDS}
    found |= {name: delay_percentile_ms(delays, percent, scenario) for name, percent in _DELAYS.items()}
    found["fairness"] = np.where(has_jobs, fairness(played), np.nan)
    goodput = np.where(np.isnan(users["outage"]), np.nan, users["goodput_mbit_per_s"])
    found["episode_user_goodput_p5_mbit_per_s"] = _percentile(goodput, 5, has_jobs)
    found["episode_frame_outage_p95"] = _percentile(played.frame_outage, 95, has_jobs)
    is_long_enough = satisfaction_fields([played], scenario)["satisfied_users"] is not None
    found["satisfied_users"] = np.where(is_long_enough, satisfied_by_episode(played, scenario), np.nan)
    if "first_tries" in totals:
        errors = totals["first_try_errors"]
        found["first_try_error_rate"] = outage_of(totals["first_tries"] - errors, errors)
    if "handovers" in totals:
        found["handovers_per_user_per_s"] = totals["handovers"] / scenario.users / served.episode_s
    return {name: found[name] for name in (*metric_names(scenario), *(_OWN + name for name in served.metrics))}


def _percentile(values: Array, percent: int, has_jobs: Array) -> Array:
    found = np.full(len(values), np.nan)
    found[has_jobs] = np.nanpercentile(values[has_jobs], percent, axis=1)
    return found

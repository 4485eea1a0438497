"""How many jobs a scenario's streams bring."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.scenario.tables import TrafficClass
from dualmode_env.world.replay import read_streams


def jobs_per_s(of: TrafficClass, scenario: Scenario) -> Array:
    """For one app, with each of a trace's files; 0 for the paper's frames and users' own models."""
    if of.kind == "trace":
        return np.array(read_streams(of.settings, scenario).jobs_per_s)
    rate = of.settings.frames_per_s if of.kind == "video" else of.settings.arrivals_per_s if of.kind == "files" else 0
    return np.array([rate])


def jobs_per_slot(scenario: Scenario) -> float:
    """At most, to tell the memory that they need."""
    per_app = np.mean([jobs_per_s(one, scenario).max() for one in scenario.traffic.pattern])
    return float(scenario.apps * per_app * scenario.slot_ms / 1000)


def all_jobs_per_slot(scenario: Scenario) -> float:
    """With the paper's frames."""
    return jobs_per_slot(scenario) + scenario.apps / scenario.delay_classes * ("frames" in scenario.traffic.kinds)

"""How many jobs a scenario's streams bring, to tell the memory that they need."""

from dualmode_env.scenario import Scenario
from dualmode_env.world.replay import read_streams


def jobs_per_s(scenario: Scenario) -> dict[str, float]:
    """For an app of each kind that the scenario has, other than the paper's frames and users' own."""
    traffic = scenario.traffic
    rates = {"video": traffic.video.frames_per_s, "files": traffic.files.arrivals_per_s}
    rates |= {"trace": read_streams(scenario).most_jobs_per_s} if "trace" in traffic.kinds else {}
    return {kind: rate for kind, rate in rates.items() if kind in traffic.kinds}


def jobs_per_slot(scenario: Scenario) -> float:
    rates, kinds = jobs_per_s(scenario), scenario.traffic.kinds
    return scenario.apps * sum(rates.get(kind, 0.0) for kind in kinds) / len(kinds) * scenario.slot_ms / 1000

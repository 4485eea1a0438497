"""How many XR users a cell can satisfy."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from agents import Agent
from dualmode_env import InputError, Scenario, load_scenario
from dualmode_env.errors import positive_count
from dualmode_env.files.versioned import FORMAT
from dualmode_env.scenario.tables import MAX_USERS
from train.cli.command import console, note, print_json, run_command
from train.cli.flags import CodeFlags, ScenarioFlags
from train.cli.processes import mapping, worker_count
from train.evaluation.agent_groups import AgentGroup, try_out
from train.evaluation.capacity import (
    Curve,
    capacity_of,
    episodes_needed,
    long_enough,
    measured_curve,
    rises,
    users_in_a_round,
    video_users_per_cell,
)
from train.evaluation.episodes import episode_seeds, play
from train.evaluation.satisfaction import satisfied_by_episode, video_classes
from train.evaluation.specs import load_groups, load_scenarios
from train.evaluation.statistics import Estimate, over_runs
from train.evaluation.tasks import fitted
from train.output import Row
from train.output.capacity import capacity_chart, print_capacities
from train.output.runs import RunFolder, flat

_FIRST_USERS_PER_CELL = 2


@dataclass(kw_only=True)
class Flags(ScenarioFlags, CodeFlags):
    """Find 3GPP's XR capacity: the most users a cell at which 90% of them get over 99% of their frames in time."""

    scenario: tuple[str, ...] = ("city",)
    """Presets or TOML files with video. The number of users is varied, and episodes are made long enough."""
    agents: tuple[str, ...] = ("tuned", "standard")
    """As in train.evaluate."""
    episodes: int = 96
    """Test episodes at each number of users."""
    max_users: int = 64
    """The most users a cell to try."""
    workers: int = 1
    """Processes, each of which takes one agent at a time. Results do not depend on it."""


def main(flags: Flags) -> None:
    scenarios = {label: long_enough(one) for label, one in load_scenarios(flags.scenario, flags.set).items()}
    groups, workers = load_groups(flags.agents, flags.allow_code), worker_count(flags.workers)
    positive_count("--max-users", flags.max_users)
    if len(seeds := episode_seeds("test", flags.seed, flags.episodes)) < 2:
        raise InputError("--episodes must be 2 or more for an interval")
    try_out(groups, [load_scenario(one, users=users_in_a_round(one)) for one in scenarios.values()], len(seeds))
    run = RunFolder.create(flags.out, "capacity")
    run.save_config(flags, scenarios)

    pairs = [(label, group) for label in scenarios for group in groups]
    calls = [
        partial(_curve, f"{label}, {group.label}", group.makers, scenarios[label], seeds, flags.max_users)
        for label, group in pairs
    ]
    with mapping(min(workers, len(calls))) as map_:
        curves: list[Curve] = list(map_(operator.call, calls))
    results = [
        _row(label, group, scenarios[label], curve) | {"episodes": len(seeds), "set": list(flags.set)}
        for (label, group), curve in zip(pairs, curves, strict=True)
    ]

    result = {"format": FORMAT, "folder": str(run.path), "results": results}
    run.write_json("results.json", result)
    run.write_csv("results.csv", map(flat, results))
    run.write_csv("curve.csv", (flat(point) for row in results for point in _points(row)))
    run.write_figure("capacity.png", capacity_chart(results))
    if flags.json:
        print_json(result)
    else:
        print_capacities(console(), results)
    note(f"Saved in {run.path}")


def _points(row: Row) -> list[Row]:
    return [{"scenario": row["scenario"], "agent": row["agent"]} | point for point in row["curve"]]


def _curve(
    label: str, makers: Sequence[Callable[[], Agent]], scenario: Scenario, seeds: Sequence[int], most_per_cell: int
) -> Curve:
    members, per_cell = [fitted(make(), scenario) for make in makers], video_users_per_cell(scenario)

    def satisfied(users: int) -> Estimate:
        loaded = load_scenario(scenario, users=users)
        share = over_runs(np.array([satisfied_by_episode(play(one, loaded, seeds), loaded) for one in members]))
        note(f"{label}: {share.mean:.1%} of {users * per_cell:.2f} users a cell are satisfied")
        return share

    first, most = (round(count / per_cell) for count in (_FIRST_USERS_PER_CELL, most_per_cell))
    return measured_curve(satisfied, first, users_in_a_round(scenario), min(most, MAX_USERS))


def _row(label: str, group: AgentGroup, scenario: Scenario, curve: Curve) -> Row:
    per_cell = video_users_per_cell(scenario)
    low, mean, high = (users * per_cell for users in capacity_of(curve))
    return {
        "scenario": label,
        "agent": group.label,
        "users_per_cell": min(mean, max(curve) * per_cell),
        "users_per_cell_interval": [min(low, max(curve) * per_cell), None if math.isinf(high) else high],
        "is_at_limit": math.isinf(mean),
        "has_other_traffic": video_classes(scenario) != scenario.traffic.in_use,
        "curve_rises": rises(curve),
        "episodes_needed": episodes_needed(curve),
        "episode_slots": scenario.episode_slots,
        "runs": len(group.members),
        **group.marks(scenario),
        "sees_network": group.sees_network(scenario),
        "curve": [
            {"users": users, "users_per_cell": users * per_cell}
            | {"satisfied_users": share.mean, "satisfied_users_interval": share.interval}
            for users, share in curve.items()
        ],
    }


if __name__ == "__main__":
    run_command(main, Flags)

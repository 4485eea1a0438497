"""Score any agents on the benchmark's tasks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualmode_env import load_scenario
from dualmode_env.errors import InputError, positive_count, unknown
from dualmode_env.files.versioned import FORMAT
from train.cli.command import console, note, print_json, run_command
from train.cli.flags import CodeFlags, OutputFlags
from train.cli.matches import play_on_workers
from train.cli.processes import worker_count
from train.evaluation.agent_groups import AgentGroup, try_out
from train.evaluation.comparison import check_floor, comparison_of
from train.evaluation.episodes import episode_seeds
from train.evaluation.matches import Match
from train.evaluation.specs import relabelled
from train.evaluation.statistics import over_runs
from train.evaluation.suite import REFERENCE, TASKS, VERSION, group_for, score_fields
from train.output.runs import RunFolder, flat
from train.output.suite import SuiteReport


@dataclass(kw_only=True)
class Flags(OutputFlags, CodeFlags):
    """Score any agents on the benchmark's tasks, against the rule `tuned`."""

    agents: tuple[str, ...] = ("learned", "index", "standard", "paper")
    """As in train.evaluate, where {task} stands for each task, but for city on city-large: ours='runs/{task}-seed*'.
    tuned always plays."""
    tasks: tuple[str, ...] = tuple(TASKS)
    """Fewer, for a quick look. The score is then not the suite's."""
    episodes: int | None = None
    """This many on each task, for a quick look. The score is then not the suite's."""
    workers: int | None = None
    """Processes; by default one a core. Results do not depend on it."""


def main(flags: Flags) -> None:
    episodes, workers = _episodes(flags), worker_count(flags.workers)
    scenarios = {task: load_scenario(task) for task in episodes}
    specs = [REFERENCE, *(spec for spec in flags.agents if spec != REFERENCE)]
    groups = {task: relabelled([group_for(spec, task, flags.allow_code) for spec in specs]) for task in episodes}
    _require_equal_runs(groups)
    for task, scenario in scenarios.items():
        check_floor(groups[task], [scenario])
        try_out(groups[task], [scenario], episodes[task])
    run = RunFolder.create(flags.out, "suite")
    run.save_config(flags, scenarios)

    matches = {
        task: Match(scenarios[task], episode_seeds("test", 0, episodes[task]), groups[task]) for task in episodes
    }
    outcomes = play_on_workers(list(matches.values()), workers, floor=True)
    comparison = comparison_of(matches, [outcome._replace(floor=None) for outcome in outcomes])
    floors = {task: over_runs(one.floor[0][None]) for task, one in zip(matches, outcomes, strict=True) if one.floor}
    outages = [[np.array([one.played.outage for one in runs]) for runs in outcome.served] for outcome in outcomes]
    scores = [
        {"agent": group.label} | score_fields([task[row] for task in outages], [task[0] for task in outages])
        for row, group in enumerate(groups[next(iter(episodes))])
    ]
    ratios = [score_fields([runs], [task[0]]) for task in outages for runs in task]
    for row, ratio in zip(comparison.results, ratios, strict=True):
        row |= {"ratio": ratio["score"], "ratio_interval": ratio["score_interval"]}
    for row in (*comparison.results, *comparison.episodes, *scores):
        row["version"] = VERSION
    floor: dict[str, Any] = {
        "floor": {task: one.mean for task, one in floors.items()},
        "floor_interval": {task: one.interval for task, one in floors.items()},
    }
    report = SuiteReport(VERSION, comparison.results, scores, **floor, is_whole=episodes == TASKS)
    result = {"format": FORMAT, "version": VERSION, "folder": str(run.path), "whole_suite": report.is_whole}
    run.write_json("results.json", result := result | floor | {"results": comparison.results, "scores": scores})
    run.write_csv("episodes.csv", comparison.episodes)
    run.write_csv("results.csv", map(flat, comparison.results))
    run.write_csv("scores.csv", map(flat, scores))
    run.write_figure("suite.png", report.chart())
    run.write_text("table.tex", report.as_latex())
    if flags.json:
        print_json(result)
    else:
        report.print(console())
    note(f"Saved in {run.path}")


def _episodes(flags: Flags) -> dict[str, int]:
    """By task, in the suite's order."""
    for task in flags.tasks:
        if task not in TASKS:
            raise InputError(unknown("task", task, TASKS))
    if not flags.tasks:
        raise InputError("--tasks needs at least one task")
    count = None if flags.episodes is None else positive_count("--episodes", flags.episodes)
    return {task: count or usual for task, usual in TASKS.items() if task in flags.tasks}


def _require_equal_runs(groups: Mapping[str, Sequence[AgentGroup]]) -> None:
    for row in zip(*groups.values(), strict=True):
        if len({len(group.members) for group in row}) > 1:
            counts = ", ".join(f"{len(group.members)} for {task}" for task, group in zip(groups, row, strict=True))
            raise InputError(f"{row[0].label} needs as many runs for each task, but has {counts}")


if __name__ == "__main__":
    run_command(main, Flags)

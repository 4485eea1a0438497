"""Score any agents on the benchmark's six tasks."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dualmode_env import load_scenario
from dualmode_env.errors import InputError, positive_count, unknown
from dualmode_env.files.versioned import FORMAT
from train.cli.command import console, note, print_json, progress_bar, run_command
from train.cli.flags import CodeFlags, OutputFlags
from train.cli.processes import mapping, worker_count
from train.evaluation.agent_groups import AgentGroup, try_out
from train.evaluation.comparison import Comparison, check_floor
from train.evaluation.episodes import episode_seeds
from train.evaluation.floor import floor_of_episodes
from train.evaluation.service import Served, serve
from train.evaluation.specs import relabelled
from train.evaluation.statistics import Estimate, over_runs
from train.evaluation.suite import REFERENCE, TASKS, VERSION, group_for, score_fields
from train.output.runs import RunFolder, flat
from train.output.suite import SuiteReport


@dataclass(kw_only=True)
class Flags(OutputFlags, CodeFlags):
    """Score any agents on the benchmark's six tasks, against the rule `tuned`."""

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

    served, floors = _play_all(specs, groups, episodes, flags.allow_code, workers)
    comparison = Comparison()
    for task, scenario in scenarios.items():
        comparison.add_scenario(task, scenario, groups[task], served[task])
    outages = [[np.array([one.played.outage for one in runs]) for runs in served[task]] for task in episodes]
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


def _play(task: str, spec: str, member: int, episodes: int, allow_code: bool) -> Served:
    """An agent is loaded where it plays, as not all can be pickled."""
    agent = group_for(spec, task, allow_code).members[member]
    return serve(agent, load_scenario(task), episode_seeds("test", 0, episodes))


def _floor(task: str, episodes: int) -> Estimate:
    return over_runs(floor_of_episodes(load_scenario(task), episode_seeds("test", 0, episodes))[0][None])


def _play_all(
    specs: Sequence[str],
    groups: Mapping[str, Sequence[AgentGroup]],
    episodes: Mapping[str, int],
    allow_code: bool,
    workers: int,
) -> tuple[dict[str, list[list[Served]]], dict[str, Estimate]]:
    """By task, agent and run; and the floors. What takes longest goes first, so that the workers end together."""
    served: dict[str, list[list[Served]]] = {task: [[] for _ in specs] for task in groups}
    places = [
        (task, row, member)
        for task in reversed(list(groups))
        for row, group in enumerate(groups[task])
        for member in range(len(group.members))
    ]
    calls: list[Any] = [partial(_floor, task, count) for task, count in episodes.items()]
    calls += [partial(_play, task, specs[row], member, episodes[task], allow_code) for task, row, member in places]
    with mapping(min(workers, len(calls))) as map_, progress_bar() as progress:
        done = iter(progress.track(map_(operator.call, calls), len(calls), description="playing"))
        floors = {task: next(done) for task in episodes}
        for one, (task, row, _) in zip(done, places, strict=True):
            served[task][row].append(one)
    return served, floors


if __name__ == "__main__":
    run_command(main, Flags)

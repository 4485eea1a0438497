"""A sweep's results: one row for each grid point and agent, as a table and as files."""

import itertools
import shutil
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dualmode_env import load_scenario
from dualmode_env.arrays import Array
from dualmode_env.files.versioned import FORMAT
from train.evaluation.results import outage_fields
from train.evaluation.statistics import over_runs, with_jobs
from train.output import Row
from train.output.board import FOLDER, log_baselines
from train.output.notes import footnotes, marked_label
from train.output.race import Race
from train.output.runs import flat
from train.output.tables import RULED, with_interval
from train.sweep.folder import SweepFolder, Tested
from train.sweep.grid import Run
from train.sweep.workers import Outcome

_CHART = "outage.png"


def _stacked(runs: Sequence[Run], values: Sequence[Array]) -> Array:
    """As (policies, episodes). The episodes of several test seeds are independent, and so are pooled."""
    return np.concatenate(values, axis=0 if runs[0].task.training else 1)


def _point_rows(runs: Sequence[Run], tested: Mapping[str, Tested]) -> list[Row]:
    """Differences are to the first agent, where both played the same test episodes."""
    rows = []
    reference: dict[frozenset[int], Array] = {}
    for place, (agent, group) in enumerate(itertools.groupby(runs, key=lambda run: run.agent)):
        planned = list(group)
        if not (done := [run for run in planned if run.task.id in tested]):
            continue
        results = [tested[run.task.id] for run in done]
        outage = _stacked(done, [result.outage for result in results])
        reward = over_runs(_stacked(done, [result.reward for result in results]))
        test_seeds = frozenset(run.task.test_seed for run in done)
        fields = outage_fields(outage, reference.get(test_seeds))
        if place == 0:
            reference[test_seeds] = outage
        first, policies = done[0], fields.pop("runs")
        rows.append(
            {
                "scenario": first.point.label,
                "agent": agent,
                "base": first.point.base,
                "set": first.point.varied,
                "settings": first.varied,
                **fields,
                "mean_reward": reward.mean,
                "mean_reward_interval": reward.interval,
                "interval_over": "seeds" if policies > 1 else "episodes",
                "seeds": policies if policies > 1 else len(done),
                "episodes": first.task.episodes,
                "pooled_episodes": outage.shape[1],
                "failed": len(planned) - len(done),
                **results[0].marks,
                "untrained": any(result.marks["untrained"] for result in results),
                "unfinished": first.unfinished,
            }
        )
    return rows


def _run_row(run: Run, tested: Tested) -> Row:
    means = {"outage": float(with_jobs(tested.outage).mean()), "mean_reward": float(tested.reward.mean())}
    return run.description | means | tested.service | {"folder": str(tested.folder)}


def save_report(runs: Sequence[Run], folder: SweepFolder, failures: Mapping[str, Outcome]) -> dict[str, Any]:
    """Write the results of `runs`, and give their JSON. Runs that the file no longer asks for are left out."""
    from train.sweep.chart import sweep_chart

    tested = {run.task.id: result for run in runs if (result := folder.read(run))}
    points = itertools.groupby(runs, key=lambda run: run.point)
    rows = [row for _, group in points for row in _point_rows(list(group), tested)]
    report: dict[str, Any] = {
        "format": FORMAT,
        "folder": str(folder.path),
        "results": rows,
        "runs": [_run_row(run, tested[run.task.id]) for run in runs if run.task.id in tested],
        "failed": [
            run.description | {"error": failure.error, "traceback": failure.traceback}
            for run in runs
            if (failure := failures.get(run.task.id))
        ],
    }
    folder.write_json("results.json", report)
    folder.write_csv("results.csv", map(flat, rows))
    folder.write_csv("runs.csv", map(flat, report["runs"]))
    if rows:
        folder.write_figure(_CHART, sweep_chart(rows))
    else:
        (folder.path / _CHART).unlink(missing_ok=True)
    trained = [run.task.training.steps for run in runs if run.task.training]
    steps = max(trained or [run.task.episodes * run.task.scenario["episode_slots"] for run in runs])
    shutil.rmtree(folder.path / FOLDER, ignore_errors=True)
    lines = [row | {"steps": steps} for row in rows]
    log_baselines(folder.path, lines)
    scenarios = {run.point.label: run.task.scenario for run in runs}
    Race(folder.path / FOLDER, {label: load_scenario(table) for label, table in scenarios.items()}).log_rows(lines)
    return report


def print_table(console: Console, rows: Sequence[Row]) -> None:
    if not rows:
        return
    table = Table(box=RULED, pad_edge=False)
    for heading in ("scenario", "agent"):
        table.add_column(heading, overflow="fold")
    for heading in ("outage", "difference", "reward", "± over"):
        table.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        over = f"{row['seeds']} seeds, " * (row["interval_over"] == "seeds") + f"{row['pooled_episodes']:,} episodes"
        table.add_row(
            Text(row["scenario"]),
            Text(marked_label(row)),
            with_interval(row["outage"], row["outage_interval"]),
            "" if row["difference"] is None else with_interval(row["difference"], row["difference_interval"], "+"),
            f"{row['mean_reward']:.2f}",
            over + (f" ({row['failed']} failed)" if row["failed"] else ""),
        )
    console.print(table)
    for note in footnotes(rows):
        console.print(note, soft_wrap=True, markup=False)

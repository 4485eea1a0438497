"""A sweep's results: one row for each grid point and agent, as a table and as files."""

import itertools
import shutil
from collections.abc import Mapping, Sequence
from functools import partial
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
from train.evaluation.tally import OF_A_CLASS
from train.output import Row
from train.output.board import FOLDER, log_baselines
from train.output.notes import footnotes, marked_label
from train.output.race import Race
from train.output.runs import file_names, flat
from train.output.tables import RULED, class_columns, with_interval
from train.sweep.folder import SweepFolder, Tested
from train.sweep.grid import Grid, Run
from train.sweep.metrics import Shown, figure_of, metric_fields
from train.sweep.workers import Outcome

_CHART, _CHARTS = "outage.png", "metric-charts"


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
        metrics = {name: _stacked(done, [one.metrics[name] for one in results]) for name in results[0].metrics}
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
                **metric_fields(metrics),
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


def save_report(grid: Grid, folder: SweepFolder, failures: Mapping[str, Outcome]) -> dict[str, Any]:
    """Write the results, and give their JSON. Runs that the file no longer asks for are left out."""
    runs = grid.runs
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
    _save_charts(folder, rows, grid.shown)
    trained = [run.task.training.steps for run in runs if run.task.training]
    steps = max(trained or [run.task.episodes * run.task.scenario["episode_slots"] for run in runs])
    shutil.rmtree(folder.path / FOLDER, ignore_errors=True)
    lines = [row | {"steps": steps} for row in rows]
    log_baselines(folder.path, lines)
    scenarios = {run.point.label: run.task.scenario for run in runs}
    Race(folder.path / FOLDER, {label: load_scenario(table) for label, table in scenarios.items()}).log_rows(lines)
    return report


def _save_charts(folder: SweepFolder, rows: Sequence[Row], shown: Shown) -> None:
    from train.sweep.chart import sweep_chart, trade_off_chart

    (folder.path / _CHART).unlink(missing_ok=True)
    shutil.rmtree(folder.path / _CHARTS, ignore_errors=True)
    for name, stem in zip(shown.names, file_names(shown.names), strict=True) if rows else ():
        folder.write_figure(_CHART if name == "outage" else f"{_CHARTS}/{stem}.png", sweep_chart(rows, name))
        if shown.against not in (None, name):
            against = f"{_CHARTS}/{stem}-against-{file_names([str(shown.against)])[0]}.png"
            folder.write_figure(against, trade_off_chart(rows, name, str(shown.against)))


def _metric_cell(row: Row, name: str) -> str:
    mean, interval = figure_of(row, name)
    return "" if mean is None else f"{mean:.4g}" + ("" if interval is None else f" ± {interval[1] - mean:.2g}")


def print_table(console: Console, rows: Sequence[Row], metrics: Sequence[str]) -> None:
    if not rows:
        return
    columns = class_columns(rows, "outage of ")
    columns |= {name: partial(_metric_cell, name=name) for name in metrics[1:] if not name.startswith(OF_A_CLASS)}
    table = Table(box=RULED, pad_edge=False)
    for heading in ("scenario", "agent"):
        table.add_column(heading, overflow="fold")
    for heading in ("outage", "difference", "reward", *columns, "± over"):
        table.add_column(Text(heading), justify="right", overflow="fold")
    for row in rows:
        over = f"{row['seeds']} seeds, " * (row["interval_over"] == "seeds") + f"{row['pooled_episodes']:,} episodes"
        table.add_row(
            Text(row["scenario"]),
            Text(marked_label(row)),
            with_interval(row["outage"], row["outage_interval"]),
            "" if row["difference"] is None else with_interval(row["difference"], row["difference_interval"], "+"),
            f"{row['mean_reward']:.2f}",
            *(cell(row) for cell in columns.values()),
            over + (f" ({row['failed']} failed)" if row["failed"] else ""),
        )
    console.print(table)
    for name in (name for name in metrics if all(figure_of(row, name)[0] is None for row in rows)):
        hint = " It needs 500 video frames a user in an episode, so raise episode_slots." * (name == "satisfied_users")
        console.print(f"No episode gave a figure for {name}.{hint}", soft_wrap=True, markup=False)
    for note in footnotes(rows):
        console.print(note, soft_wrap=True, markup=False)

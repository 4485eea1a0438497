"""Run a grid of trainings and evaluations, on this machine or a cluster."""

import dataclasses
from collections.abc import Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from pathlib import Path

import tyro

from dualmode_env import InputError
from dualmode_env.errors import positive_count
from dualmode_env.limits import usable_cores
from train.cli.command import console, note, print_json, progress_bar, run_command
from train.cli.flags import CodeFlags
from train.sweep.executors import Executor, on_cluster, on_this_machine
from train.sweep.folder import SweepFolder
from train.sweep.grid import Grid, Run, make_grid
from train.sweep.report import print_table, save_report
from train.sweep.sweep_file import read_sweep
from train.sweep.workers import Outcome


@dataclass(kw_only=True)
class Flags(CodeFlags):
    """Run a grid of scenarios, overrides, agents, algorithms, settings and seeds. Started again, it runs only what
    is missing."""

    file: tyro.conf.Positional[Path]
    """The sweep, as TOML; see docs/sweeps.md."""
    out: Path | None = None
    """A new or empty folder, or this sweep's own; by default one under runs/ that is named after the file."""
    workers: int | None = None
    """Runs at a time on this machine; by default one for each core."""
    cluster: str | None = None
    """The address of a Dask scheduler to run on, such as tcp://head-node:8786."""
    dry_run: bool = False
    """Check the file and list its runs; run and write nothing."""
    json: bool = False
    """Print only the result, as JSON; progress goes to standard error."""


def _executor(flags: Flags) -> AbstractContextManager[Executor]:
    if flags.cluster is None:
        workers = usable_cores() if flags.workers is None else positive_count("--workers", flags.workers)
        return on_this_machine(workers)
    if flags.workers is not None:
        raise InputError("--workers is for this machine; a cluster runs one run on each thread of its workers")
    return on_cluster(flags.cluster)


def _list_runs(runs: Sequence[Run], as_json: bool) -> None:
    if as_json:
        print_json({"runs": [run.description for run in runs]})
    else:
        lines = [f"{run.task.id}  {run.label}" for run in runs]
        console().print("\n".join([*lines, f"Runs: {len(runs):,}"]), soft_wrap=True)


def _run_missing(grid: Grid, folder: SweepFolder, executor: Executor) -> dict[str, Outcome]:
    """Give the failures, by their task's id."""
    runs = {run.task.id: run for run in grid.runs}
    missing = [run.task for run in runs.values() if not folder.has(run)]
    note(f"{len(missing):,} of {len(runs):,} runs to do in {folder.path}")
    failures = {}
    with progress_bar(quiet=not missing) as progress:
        bar = progress.add_task("runs", total=len(missing))
        for task, outcome in executor(missing, grid.files):
            run = runs[task.id]
            if outcome.error is None:
                folder.add(run, outcome.files)
                progress.console.print(f"done: {run.label}", soft_wrap=True)
            else:
                failures[task.id] = outcome
                progress.console.print(f"failed: {run.label}: {outcome.error}", soft_wrap=True)
            progress.advance(bar)
    return failures


def main(flags: Flags) -> None:
    place = _executor(flags)
    sweep = read_sweep(flags.file)
    grid = make_grid(sweep, flags.allow_code)
    if flags.dry_run:
        return _list_runs(grid.runs, flags.json)
    with place as executor, closing(SweepFolder.claim(flags.out, flags.file)) as folder:
        folder.save_config(dataclasses.replace(flags, out=folder.path), sweep_file=flags.file.name, sweep=sweep.text)
        try:
            failures = _run_missing(grid, folder, executor)
        except (KeyboardInterrupt, OSError):
            note("Finished runs are kept; the same command goes on from them.")
            raise
        report = save_report(grid, folder, failures)
    if flags.json:
        print_json(report)
    else:
        print_table(console(), report["results"], grid.shown.names)
    note(f"Saved in {folder.path}")
    if failures:
        note(f"error: {len(failures):,} failed, with details in results.json; the same command tries them again")
        for error in dict.fromkeys(outcome.error for outcome in failures.values()):
            note(f"  {error}")
        raise SystemExit(1)


if __name__ == "__main__":
    run_command(main, Flags)

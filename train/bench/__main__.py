"""Measure the simulator's speed and memory."""

import platform
from dataclasses import dataclass

import numpy as np
import tyro
from rich import box
from rich.table import Table

from dualmode_env.errors import InputError, positive_count, unknown
from dualmode_env.files.versioned import FORMAT
from dualmode_env.limits import usable_cores
from train.bench.groups import GROUPS, Setup
from train.cli.command import console, note, print_json, run_command
from train.cli.flags import OutputFlags
from train.evaluation.episodes import check_playable
from train.evaluation.specs import load_scenarios
from train.output.runs import RunFolder


@dataclass(kw_only=True)
class Flags(OutputFlags):
    """Measure the simulator's speed, as ratios within one run, and its memory."""

    groups: tyro.conf.Positional[tuple[str, ...]] = ()
    """Some of steps, parts, scaling, worlds, links, networks, decisions, replay, memory, start, training and apps.
    By default all."""
    scenario: tuple[str, ...] = ("cell-edge", "bursty", "street", "xr")
    """The first is measured. The group worlds compares the others with it."""
    set: tuple[str, ...] = ()
    """Scenario overrides as KEY=VALUE."""
    cells: int = 256
    """The batch's size. The other sizes follow it, so a smaller one makes a quick, rough run."""
    repeats: int = 9
    """Timings of each figure; the median and the range are shown."""


def main(flags: Flags) -> None:
    for name in flags.groups:
        if name not in GROUPS:
            raise InputError(unknown("group", name, GROUPS))
    scenarios = load_scenarios(flags.scenario, flags.set)
    check_playable(scenarios.values(), 1)
    (_, scenario), *others = scenarios.items()
    setup = Setup(
        scenario, dict(others), positive_count("--cells", flags.cells), positive_count("--repeats", flags.repeats)
    )
    run = RunFolder.create(flags.out, "bench")
    run.save_config(flags, scenarios)

    rows = []
    table = Table("what", "median", "range", "target", box=box.SIMPLE_HEAD, pad_edge=False)
    for name in flags.groups or GROUPS:
        note(f"measuring: {name}")
        for what, values, target in GROUPS[name](setup):
            median, low, high = np.quantile(values, [0.5, 0, 1]).tolist()
            rows.append({"group": name, "what": what, "median": median, "range": [low, high], "target": target})
            shown = [f"{value:,.0f}" if value >= 100 else f"{value:.2f}" for value in (median, low, high)]
            table.add_row(what, shown[0], f"{shown[1]} to {shown[2]}" if len(values) > 1 else "", target)
    machine = {"platform": platform.platform(), "cores": usable_cores(), "python": platform.python_version()}
    result = {"format": FORMAT, "folder": str(run.path), "machine": machine, "results": rows}
    run.write_json("results.json", result)
    if flags.json:
        print_json(result)
    else:
        console().print(table)
    note(f"Saved in {run.path}")


if __name__ == "__main__":
    run_command(main, Flags)

"""The paper's experiments as pictures and numbers."""

from dataclasses import dataclass
from typing import Annotated

import matplotlib
import tyro

from dualmode_env import InputError
from dualmode_env.errors import unknown
from dualmode_env.files.versioned import FORMAT
from train.cli.command import console, note, print_json, progress_bar, run_command
from train.cli.flags import CodeFlags, OutputFlags
from train.evaluation.specs import load_groups, parse_settings
from train.figures.captions import caption
from train.figures.catalogue import EXPERIMENTS
from train.figures.drawing import STYLE, add_caption
from train.figures.experiment import Experiment
from train.figures.plan import Plan, Request, notices
from train.output import Row
from train.output.runs import RunFolder


@dataclass(kw_only=True)
class Flags(OutputFlags, CodeFlags):
    """The paper's experiments, each as a PNG, a PDF and a CSV file."""

    names: Annotated[
        tyro.conf.Positional[tuple[str, ...]],
        tyro.conf.arg(metavar="NAME ...", help=f"By default all of: {', '.join(EXPERIMENTS)}."),
    ] = ()
    agents: tuple[str, ...] = ()
    """Schedulers to add to the comparisons: names, run folders or module:name, with options after commas."""
    quick: bool = False
    """A twentieth of the episodes, and fewer points in the slowest experiments."""
    episodes: int | None = None
    """Test episodes for every point and agent; by default each experiment has its own numbers."""
    seed: int = 0
    """Chooses the episodes."""
    set: tuple[str, ...] = ()
    """Scenario overrides as KEY=VALUE, with dots for tables. An experiment keeps the keys that it varies."""


def chosen_experiments(names: tuple[str, ...]) -> list[Experiment]:
    for name in names:
        if name not in EXPERIMENTS:
            raise InputError(unknown("experiment", name, EXPERIMENTS))
    return [EXPERIMENTS[name] for name in dict.fromkeys(names or EXPERIMENTS)]


def save(run: RunFolder, plan: Plan, rows: list[Row]) -> Row:
    """Write an experiment's three files, and return its part of the JSON."""
    name, text = plan.experiment.name, caption(plan, rows)
    files = [run.write_csv(f"{name}.csv", rows)]
    with matplotlib.rc_context(STYLE):
        figure = plan.experiment.draw(rows)
        add_caption(figure, text)
        files.append(run.write_figure(f"{name}.png", figure))
        figure.set_layout_engine("none")  # Laying out again would take as long as drawing.
        files.append(run.write_figure(f"{name}.pdf", figure))
    return {"name": name, "caption": text, "files": [file.name for file in files], "rows": rows}


def main(flags: Flags) -> None:
    experiments = chosen_experiments(flags.names)
    added = tuple(load_groups(flags.agents, flags.allow_code)) if flags.agents else ()
    request = Request(flags.seed, flags.episodes, flags.quick, parse_settings(flags.set), added)
    remarks = notices(experiments, request)
    plans = [Plan(experiment, request) for experiment in experiments]
    run = RunFolder.create(flags.out, "figures")
    run.save_config(flags, {plan.experiment.name: plan.scenario for plan in plans if plan.scenario})
    for remark in remarks:
        note(remark)

    figures = []
    for plan in plans:
        with progress_bar() as progress:
            points = progress.track(plan.rows_by_point(), len(plan.trials), description=f"{plan.experiment.name:<24}")
            rows = [row for point in points for row in point]
        figures.append(save(run, plan, rows))

    if flags.json:
        print_json({"format": FORMAT, "folder": str(run.path), "figures": figures})
    else:
        for experiment in experiments:
            console().print(f"{run.path / experiment.name}.{{png,pdf,csv}}: {experiment.purpose}", soft_wrap=True)
    run.close()
    note(f"Saved in {run.path}")


if __name__ == "__main__":
    run_command(main, Flags)

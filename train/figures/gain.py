"""Jobs finished with Q-learning ÷ without, on the same episodes."""

import numpy as np
from matplotlib.figure import Figure

from dualmode_env import InputError
from dualmode_env.arrays import Array
from train.evaluation.statistics import Estimate, over_runs
from train.figures.drawing import add_legend, agent_label, curves, panels, wrapped
from train.figures.experiment import Experiment, grid
from train.figures.trial import Outcome, Trial, estimated
from train.output import Row, grouped

_WITHOUT = "paper-no-learning"
_BLOCKAGE = {"edge": "blockage at the cell edge", "random": "blockage for a random half"}


def ratio_of_means(values: Array, reference: Array) -> Estimate:
    """Of (runs, episodes) to a paired (1, episodes), with the delta method's interval."""
    ratio = float(values.mean() / reference.mean())
    return over_runs((values - ratio * reference) / reference.mean())._replace(mean=ratio)


def _finished_jobs(outcome: Outcome) -> Array:
    return np.array([run.finished.sum(axis=1) for run in outcome.runs])


def _measure(trial: Trial) -> list[Row]:
    without, *others = map(trial.play, trial.groups)
    reference = _finished_jobs(without)
    if not reference.any():
        raise InputError(f"{_WITHOUT} finishes no job at {trial.point}, so a gain over it is not defined")
    return [o.columns | estimated("gain", ratio_of_means(_finished_jobs(o), reference)) for o in others]


def _draw(rows: list[Row]) -> Figure:
    by_agent = grouped(rows, agent_label)
    figure, grid_of_axes = panels(len(by_agent), len(_BLOCKAGE), sharey=True)
    for line, (agent, agent_rows) in zip(grid_of_axes, by_agent.items(), strict=True):
        for axes, (users, panel_rows) in zip(line, grouped(agent_rows, "blockage.users").items(), strict=True):
            axes.axhline(1, color="0.5", linewidth=0.8)
            handles = curves(axes, grouped(panel_rows, lambda row: f"{row['load_mbit']:g} Mbit"), "users", "gain")
            axes.set(title=wrapped(f"{agent}: {_BLOCKAGE[users]}"), xlabel="users", xticks=list(grouped(rows, "users")))
        line[0].set_ylabel(f"jobs finished ÷ those of\n{_WITHOUT}")
    add_legend(figure, handles, "load of a job")
    return figure


LEARNING_GAIN = Experiment(
    name="qlearning-gain",
    purpose="jobs finished with Q-learning ÷ without, against users and load",
    preset="cell-edge",
    points=grid({"blockage.users": _BLOCKAGE, "load_mbit": (1, 3, 5), "users": (20, 40, 60, 80)}),
    quick_points=grid({"blockage.users": _BLOCKAGE, "load_mbit": (1, 5), "users": (20, 40, 60)}),
    agents=(_WITHOUT, "paper"),
    episodes=32,
    measure=_measure,
    draw=_draw,
)

"""A map of one cell with each user's satisfied apps, for several schedulers."""

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agents import Agent
from dualmode_env.arrays import Array
from train.evaluation.game import Step
from train.evaluation.statistics import over_runs
from train.figures.drawing import add_legend, agent_label, panels, wrapped
from train.figures.experiment import BASELINES, Experiment
from train.figures.trial import Trial, estimated
from train.output import Row, grouped

_COLUMNS, _TITLE_WIDTH = 3, 28


def _measure(trial: Trial) -> list[Row]:
    """The map is the first episode's last whole frame, when learning has had its time. The mean is over all frames."""
    scenario = trial.scenario
    stop = scenario.episode_slots // scenario.delay_classes * scenario.delay_classes or scenario.episode_slots
    start = max(stop - scenario.delay_classes, 0)

    def last_frame(agent: Agent, step: Step) -> Array:
        noted = np.zeros((len(step.reward), 4, scenario.users))
        if step.episodes.start == 0 and start <= step.slot < stop:
            app_user = step.batch.app_column("user")[0]
            noted[0, 0] = np.bincount(app_user, step.info["finished"][0], scenario.users)
            if step.slot == start:
                noted[0, 1:] = [*step.batch.positions_m(0).T, step.los_probability[0]]
        return noted

    rows = []
    for group in trial.groups:
        outcome = trial.play(group, last_frame)
        finished = np.array([run.finished.sum(axis=1) for run in outcome.runs])
        user_frames = scenario.users * scenario.episode_slots / scenario.delay_classes
        mean = estimated("mean_satisfied_apps", over_runs(finished / user_frames))
        for user, (satisfied, x_m, y_m, rho) in enumerate(outcome.probed[0, 0].T.tolist()):
            place = {"user": user, "x_m": x_m, "y_m": y_m, "radius_m": scenario.radius_m, "los_probability": rho}
            rows.append(outcome.columns | place | {"satisfied_apps": round(satisfied)} | mean)
    return rows


def _draw_cell(axes: Axes, rows: list[Row], most_apps: int) -> None:
    angles, radius_m = np.linspace(0, 2 * np.pi, 200), rows[0]["radius_m"]
    axes.plot(radius_m * np.cos(angles), radius_m * np.sin(angles), color="0.6", linewidth=0.8)
    axes.plot(0, 0, "k^", markersize=5)
    for row in rows:
        depth, position_m = row["satisfied_apps"] / most_apps, (row["x_m"], row["y_m"])
        marker, fill = "s" if row["los_probability"] < 1 else "o", matplotlib.colormaps["Blues"](0.9 * depth)
        layer = 3 + row["user"]  # So that a number never shows through another user's marker.
        axes.plot(*position_m, marker, ms=9, color=fill, markeredgecolor="k", markeredgewidth=0.5, zorder=layer)
        ink = "white" if depth > 0.6 else "black"
        axes.text(
            *position_m, str(row["satisfied_apps"]), ha="center", va="center_baseline", size=7, c=ink, zorder=layer
        )
    mean, high = rows[0]["mean_satisfied_apps"], rows[0]["mean_satisfied_apps_high"]
    spread = "" if high is None else f" ± {high - mean:.2f}"
    axes.set(
        title=f"{wrapped(agent_label(rows[0]), _TITLE_WIDTH)}\nall episodes: {mean:.2f}{spread}",
        xlabel="x (m)",
        aspect=1,
    )
    axes.grid(False)


def _draw(rows: list[Row]) -> Figure:
    by_agent = grouped(rows, agent_label)
    title_lines = max(len(wrapped(label, _TITLE_WIDTH).splitlines()) for label in by_agent)
    figure, grid = panels(-(-len(by_agent) // _COLUMNS), _COLUMNS, 2.55 + 0.2 * title_lines, sharey=True)
    for axes, agent_rows in zip(grid.flat, by_agent.values(), strict=False):
        _draw_cell(axes, agent_rows, max(1, *(row["satisfied_apps"] for row in rows)))
    for axes in grid.flat[len(by_agent) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_ylabel("y (m)")
    keys = {"never blocked": ("o", "white"), "open to blockage": ("s", "white"), "station": ("^", "black")}
    handles = {
        label: Line2D([], [], marker=marker, markersize=7, linestyle="", color="black", markerfacecolor=fill)
        for label, (marker, fill) in keys.items()
    }
    add_legend(figure, handles, "satisfied apps a user, in one frame of the first episode")
    return figure


SATISFIED_APPS = Experiment(
    name="satisfied-apps",
    purpose="a map of satisfied apps per user",
    preset="heavy-load",
    agents=("paper", *BASELINES),
    episodes=200,
    needs_one_cell=True,
    measure=_measure,
    draw=_draw,
)

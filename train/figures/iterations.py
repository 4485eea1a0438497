"""The work of the matching and the knapsack in one frame."""

import numpy as np
from matplotlib.figure import Figure

from agents import Agent
from agents.paper import QLearning, match_blocks, pack_airtime
from dualmode_env.arrays import Array
from train.evaluation.game import Step
from train.evaluation.statistics import over_runs
from train.figures.drawing import add_legend, agent_label, curves, panels
from train.figures.experiment import Experiment, grid
from train.figures.trial import Trial, estimated
from train.output import Row, grouped

_PANELS = {
    "matching_apps_tried": "matching: apps tried",
    "knapsack_apps_tried": "knapsack: apps tried",
    "iterations": "iterations: apps tried by both",
    "block_requests": "within the matching: requests for a block",
}


def _measure(trial: Trial) -> list[Row]:
    threshold = QLearning().threshold

    def count(agent: Agent, step: Step) -> Array:
        matching = match_blocks(step.observation)
        packing = pack_airtime(step.observation, step.observation["los_probability"] >= threshold, matching.blocks)
        tried = [matching.apps_tried, packing.apps_tried]
        return np.transpose([*tried, sum(tried), matching.requests])

    outcome = trial.play(trial.groups[0], count)
    per_frame = outcome.probed * outcome.scenario.delay_classes / outcome.scenario.episode_slots
    row = dict(outcome.columns)
    for place, key in enumerate(_PANELS):
        row |= estimated(key, over_runs(per_frame[..., place]))
    return [row]


def _draw(rows: list[Row]) -> Figure:
    figure, grid_of_axes = panels(2, 2, panel_height=2.0)
    lines = grouped(rows, lambda row: str(row["apps_per_user"]))
    for axes, (key, title) in zip(grid_of_axes.flat, _PANELS.items(), strict=True):
        handles = curves(axes, lines, "users", key)
        axes.set(title=title, xlabel="users", ylabel="count in a frame", ylim=(0, None))
    add_legend(figure, handles, f"{agent_label(rows[0])}: apps a user")
    return figure


ITERATIONS = Experiment(
    name="iterations",
    purpose="iterations of the matching and the knapsack against users",
    preset="cell-edge",
    fixed={"load_mbit": 0.1},
    points=grid({"apps_per_user": (1, 2, 3), "users": range(5, 31, 5)}),
    agents=("paper-known-los",),
    compares=False,
    episodes=50,
    one_frame_episodes=200,
    needs_one_cell=True,
    measure=_measure,
    draw=_draw,
)

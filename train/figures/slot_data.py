"""Data that each band delivers in each slot of a frame."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from agents import Agent
from dualmode_env.arrays import Array
from train.evaluation.game import Step
from train.evaluation.statistics import over_runs
from train.figures.drawing import add_legend, agent_label, curves, panels, wrapped
from train.figures.experiment import Experiment, grid
from train.figures.trial import Trial, estimated
from train.output import Row, grouped

_BANDS = {"sent_mmwave_mbit": "mmWave", "sent_microwave_mbit": "microwave"}


def _measure(trial: Trial) -> list[Row]:
    frame_slots = trial.scenario.delay_classes

    def sent_mbit(agent: Agent, step: Step) -> Array:
        sent = np.zeros((len(step.reward), frame_slots, len(_BANDS)))
        sent[:, step.slot % frame_slots] = np.transpose([step.info[key] for key in _BANDS])
        return sent

    rows = []
    for group in trial.groups:
        outcome = trial.play(group, sent_mbit)
        for slot, times in enumerate(np.bincount(np.arange(outcome.scenario.episode_slots) % frame_slots)):
            rows.append(outcome.columns | {"slot_of_frame": slot + 1})
            for band, key in enumerate(_BANDS):
                rows[-1] |= estimated(key, over_runs(outcome.probed[:, :, slot, band] / times))
    return rows


def _draw(rows: list[Row]) -> Figure:
    by_agent = grouped(rows, agent_label)
    figure, grid_of_axes = panels(len(by_agent), len(_BANDS), sharey="col")
    for line, (agent, agent_rows) in zip(grid_of_axes, by_agent.items(), strict=True):
        lines = grouped(agent_rows, lambda row: f"{row['blockage.user_share']:.0%}")
        for axes, (key, band) in zip(line, _BANDS.items(), strict=True):
            handles = curves(axes, lines, "slot_of_frame", key)
            axes.set(title=wrapped(f"{agent}: {band}"), xlabel="slot of the frame", ylabel="data delivered (Mbit)")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure, handles, "users open to blockage")
    return figure


DATA_PER_SLOT = Experiment(
    name="data-per-slot",
    purpose="data sent on each band in each slot of a frame",
    preset="cell-edge",
    fixed={"blockage.users": "random"},
    points=grid({"blockage.user_share": (0, 0.25, 0.5, 1)}),
    agents=("paper-known-los",),
    episodes=100,
    one_frame_episodes=1000,
    measure=_measure,
    draw=_draw,
)

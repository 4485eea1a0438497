"""The distribution of a frame's outage, by scheduler and by beam training time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dualmode_env import InputError
from train.evaluation.statistics import over_runs
from train.figures.drawing import add_legend, agent_label, curves, panels, wrapped
from train.figures.experiment import BASELINES, Experiment, grid
from train.figures.trial import Trial, estimated
from train.output import Row, grouped

_THRESHOLDS = np.arange(101) / 100


def _measure(trial: Trial) -> list[Row]:
    """An episode's frames share their users, so the intervals are over episodes."""
    rows = []
    for outcome in map(trial.play, trial.groups):
        outage = np.array([run.frame_outage for run in outcome.runs])
        frames = np.isfinite(outage).sum(axis=2)
        has_jobs = frames.all(axis=0)
        if not has_jobs.any():
            raise InputError("no job ends within an episode, so outage has no distribution; raise episode_slots")
        for threshold in _THRESHOLDS.tolist():
            row = outcome.columns | {"outage": threshold}
            for name, within in (("share_at_most", outage <= threshold), ("share_below", outage < threshold)):
                row |= estimated(name, over_runs(within.sum(axis=2)[:, has_jobs] / frames[:, has_jobs]), highest=1)
            rows.append(row)
    return rows


def _label(axes: Axes, rows: list[Row]) -> None:
    worst = max((row["outage"] for row in rows if row["share_at_most"] < 1), default=0)
    axes.set(xlabel="outage in a frame", ylabel="share of frames at or below", xlim=(0, min(worst + 0.05, 1)))


def _draw_agents(rows: list[Row]) -> Figure:
    figure, ((axes,),) = panels(1, 1)
    add_legend(figure, curves(axes, grouped(rows, agent_label), "outage", "share_at_most"))
    _label(axes, rows)
    return figure


def _draw_beam_training(rows: list[Row]) -> Figure:
    by_agent = grouped(rows, agent_label)
    figure, grid_of_axes = panels(len(by_agent), 1)
    for (axes,), (agent, agent_rows) in zip(grid_of_axes, by_agent.items(), strict=True):
        lines = grouped(agent_rows, lambda row: f"{row['beam_training_ms']:g} ms")
        handles = curves(axes, lines, "outage", "share_at_most")
        axes.set_title(wrapped(agent))
        _label(axes, rows)
    add_legend(figure, handles, "beam training for each transmission")
    return figure


BY_AGENT = Experiment(
    name="outage-distribution",
    purpose="the distribution of outage, the baselines with and without spill",
    preset="cell-edge",
    agents=("paper", "paper-known-los", *BASELINES, *(f"{name},spill=true" for name in BASELINES)),
    episodes=400,
    one_frame_episodes=2000,
    measure=_measure,
    draw=_draw_agents,
)
BY_BEAM_TRAINING = Experiment(
    name="beam-training",
    purpose="the distribution of outage by beam training time",
    preset="cell-edge",
    points=grid({"beam_training_ms": (0, 0.2, 0.4, 0.8)}),
    agents=("paper-known-los",),
    episodes=200,
    one_frame_episodes=2000,
    measure=_measure,
    draw=_draw_beam_training,
)

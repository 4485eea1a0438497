"""Q-learning against a plain running average, where each user's ρ is drawn anew from time to time."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from agents.base import Agent, Slot
from agents.paper import QLearning
from agents.paper.scheduler import Learning, NoLearning
from dualmode_env.arrays import Array
from train.evaluation.game import Step
from train.evaluation.statistics import over_runs, paired_difference
from train.figures.drawing import add_legend, agent_label, curves, looks, panels
from train.figures.experiment import Experiment, grid
from train.figures.trial import Trial, estimated
from train.output import Row, grouped

_PANELS = {
    "classified_rightly": "share of users classified rightly",
    "outage": "outage",
    "outage_difference": "outage − the running average's",
}


class RunningAverage(NoLearning):
    """The paper's matching and knapsack, where likely clear means clear in enough of all findings so far."""

    keys, threshold = ("los_clear", "los_blocked"), QLearning().threshold

    def likely_clear(self, clear: Array, blocked: Array) -> Array:
        """A user that was never tried is likely clear, as with a new Q-table."""
        share: Array = np.divide(clear, clear.astype(float) + blocked, out=np.ones(clear.shape), where=blocked > 0)
        return share >= self.threshold

    def classify(self, slot: Slot, seen: list[Array], state: Any, episode_start: Any) -> tuple[Array, Any]:
        return self.likely_clear(*seen), None


def _right_share(agent: Agent, step: Step) -> Array:
    """Of the verdicts for the next slot; NaN for an agent that gives none."""
    if isinstance(agent, Learning):
        verdict, threshold = agent.learned(step.next_observation, step.state)[0], agent.qlearning.threshold
    elif isinstance(agent, RunningAverage):
        verdict, threshold = agent.likely_clear(*map(step.next_observation.get, agent.keys)), agent.threshold
    else:
        return np.full(len(step.reward), np.nan)
    share: Array = (verdict == (step.los_probability >= threshold)).mean(axis=1)
    return share


def _measure(trial: Trial) -> list[Row]:
    outcomes = [trial.play(group, _right_share) for group in trial.groups]
    rows = []
    for outcome in outcomes:
        row = outcome.columns | estimated("outage", over_runs(outcome.outage), highest=1)
        row |= estimated("outage_difference", paired_difference(outcome.outage, outcomes[0].outage), -1, 1)
        if np.isfinite(outcome.probed).all():
            row |= estimated("classified_rightly", over_runs(outcome.probed / row["episode_slots"]), highest=1)
        rows.append(row)
    return rows


def _draw(rows: list[Row]) -> Figure:
    figure, (line,) = panels(1, len(_PANELS))
    times_ms = list(grouped(rows, "blockage.redraw_ms"))
    placed = [row | {"place": times_ms.index(row["blockage.redraw_ms"])} for row in rows]
    styles = looks(map(agent_label, rows))
    for axes, (key, label) in zip(line, _PANELS.items(), strict=True):
        handles = curves(axes, grouped((row for row in placed if key in row), agent_label), "place", key, styles)
        axes.set(xlabel="time between redraws (s)", ylabel=label)
        axes.set_xticks(range(len(times_ms)), [f"{time_ms / 1000:g}" if time_ms else "never" for time_ms in times_ms])
    add_legend(figure, handles)
    return figure


CHANGING_BLOCKAGE = Experiment(
    name="changing-blockage",
    purpose="Q-learning against a running average, where ρ changes",
    preset="overloaded",
    fixed={"episode_slots": 1000},
    points=grid({"blockage.redraw_ms": (100, 300, 1000, 3000, None)}),
    quick_points=grid({"blockage.redraw_ms": (1000, None)}),
    agents=(f"running-average={__name__}:{RunningAverage.__name__}", "paper", "paper,alpha=0.1", "paper-known-los"),
    episodes=24,
    needs_one_cell=True,
    measure=_measure,
    draw=_draw,
)

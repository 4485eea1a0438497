"""Proposition 1: one slot's outage by the Poisson form, by the exact distribution and as simulated."""

import numpy as np
from matplotlib.figure import Figure

from agents import Agent
from agents.paper import exact_outage_cdf, poisson_outage_cdf
from dualmode_env import InputError
from dualmode_env.arrays import Array
from train.evaluation.game import Step
from train.evaluation.statistics import estimate
from train.figures.drawing import add_legend, agent_label, curve, panels
from train.figures.experiment import Experiment, grid
from train.figures.trial import Trial, estimated
from train.output import Row, grouped
from train.output.charts import look

_THRESHOLDS = np.arange(51) / 50
_FORMS = {"poisson": "Poisson form", "exact": "exact distribution", "simulated": "simulated"}
_BLOCKAGE = {"edge": "blockage at the cell edge", "all": "blockage for all users"}


def _distributions(agent: Agent, step: Step) -> Array:
    """(environments, forms, thresholds); all 0 where no job is due. The paper's scheduler only serves a job in full."""
    is_due, rho = step.observation["slots_left"] == 1, step.observation["los_probability"]
    blocks, due = step.action["blocks"], is_due.sum(axis=1)
    has_blocks = np.zeros((len(due), is_due.shape[1] + 1), bool)  # The spare last entry is for the app −1.
    np.put_along_axis(has_blocks, blocks, True, axis=1)
    env, app = np.nonzero(is_due & (step.action["airtime"] > 0))
    mmwave_jobs = np.zeros(rho.shape, int)
    np.add.at(mmwave_jobs, (env, step.observation["app_user"][env, app].astype(int)), 1)
    slot = (_THRESHOLDS, np.maximum(due, 1), (is_due & has_blocks[:, :-1]).sum(axis=1), mmwave_jobs, rho)
    outage = (due - (step.info["finished"] * is_due).sum(axis=1)) / np.maximum(due, 1)
    forms = np.stack([poisson_outage_cdf(*slot), exact_outage_cdf(*slot), outage[:, None] <= _THRESHOLDS], axis=1)
    return np.where(due[:, None, None] > 0, forms, 0.0)


def _measure(trial: Trial) -> list[Row]:
    outcome = trial.play(trial.groups[0], _distributions)
    sums = outcome.probed[0]
    slots = sums[:, -1, -1]  # No outage is above 1, so this counts the slots with a due job.
    if not slots.any():
        raise InputError("no job is due within an episode, so outage has no distribution; raise episode_slots")
    shares = sums[slots > 0] / slots[slots > 0, None, None]
    rows = [outcome.columns | {"outage": threshold} for threshold in _THRESHOLDS.tolist()]
    for place, row in enumerate(rows):
        for form, name in enumerate(_FORMS):
            row |= estimated(name, estimate(shares[:, form, place]), highest=1)
    return rows


def _draw(rows: list[Row]) -> Figure:
    figure, (line,) = panels(1, len(_BLOCKAGE), sharey=True)
    styles = {
        "poisson": look(1) | {"marker": ""},
        "exact": look(0) | {"marker": ""},
        "simulated": look(3) | {"linestyle": "", "fillstyle": "none", "markersize": 5},
    }
    for axes, (users, panel_rows) in zip(line, grouped(rows, "blockage.users").items(), strict=True):
        handles = {label: curve(axes, panel_rows, "outage", key, styles[key]) for key, label in _FORMS.items()}
        axes.set(title=f"{agent_label(rows[0])}: {_BLOCKAGE[users]}", xlabel="outage among a slot's due jobs")
    line[0].set_ylabel("share of slots at or below")
    add_legend(figure, handles)
    return figure


PROPOSITION = Experiment(
    name="proposition-1",
    purpose="a slot's outage: the Poisson form, the exact distribution and the simulation",
    preset="cell-edge",
    fixed={"episode_slots": 1},  # In a frame's first slot the due jobs are a whole delay class, as in the paper.
    points=grid({"blockage.users": _BLOCKAGE}),
    agents=("paper-known-los",),
    compares=False,
    episodes=2000,
    needs_one_cell=True,
    measure=_measure,
    draw=_draw,
)

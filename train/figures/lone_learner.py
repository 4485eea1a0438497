"""Q-learning with no cell round it: one user with one app, who is served on whichever band it picks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agents.paper import QLearning
from dualmode_env.arrays import Array
from dualmode_env.limits import require_memory
from train.evaluation.statistics import estimate
from train.figures.drawing import add_legend, curve, panels
from train.figures.experiment import Experiment, grid
from train.figures.trial import Trial, estimated
from train.output import Row, grouped
from train.output.charts import look

_EXPLORING_STEPS, _FOLLOWING_STEPS, _SHOWN_STATES = 500, 200, 60
_STATES = {QLearning.CLEAR: "clear", QLearning.BLOCKED: "blocked", QLearning.MICROWAVE: "microwave"}
# The paper's two values are both below its threshold; the third shows the other side.
_POINTS = grid({"los_probability": (0.8, 0.2, 0.95)})


class _Walk(NamedTuple):
    """Each is (steps, learners)."""

    states: Array
    policy_is_best: Array
    verdict_is_right: Array


def _switches(tables: Array) -> Array:
    """The greedy decision, (learners, states)."""
    switches: Array = tables["q"][..., QLearning.SWITCH] > tables["q"][..., QLearning.STAY]
    return switches


def _walk(rule: QLearning, rho: float, seeds: Sequence[int]) -> _Walk:
    """Learn under random decisions, then follow the learned policy without learning."""
    steps, learners = _EXPLORING_STEPS + _FOLLOWING_STEPS, np.arange(len(seeds))
    require_memory(64 * steps * len(seeds), f"the steps of {len(seeds):,} learners", "lower --episodes")
    draws = np.stack([np.random.default_rng(seed).random((steps, 2)) for seed in seeds], axis=-1)
    tables, mmwave_is_best = rule.new_tables(len(seeds)), rho >= rule.threshold
    best_switches = (np.arange(len(_STATES)) == rule.MICROWAVE) == mmwave_is_best
    state, history = tables["state"].copy(), []
    for step, (coin, sight) in enumerate(draws):
        exploring = step < _EXPLORING_STEPS
        switch = coin < 0.5 if exploring else _switches(tables)[learners, state]
        on_microwave = (state == rule.MICROWAVE) != switch
        state = np.where(on_microwave, rule.MICROWAVE, np.where(sight < rho, rule.CLEAR, rule.BLOCKED))
        if exploring:
            rule.update(tables, state)
        is_best = (_switches(tables) == best_switches).all(axis=1)
        history.append((state, is_best, rule.likely_clear(tables) == mmwave_is_best))
    return _Walk(*map(np.array, zip(*history, strict=True)))


def _rows(rule: QLearning, states: Array, **shares: Array) -> Iterator[Row]:
    running_reward = rule.rewards[states].cumsum(axis=0) / np.arange(1, len(states) + 1)[:, None]
    for step, rewards in enumerate(running_reward):
        row = {"learners": len(rewards), "step": step + 1, "first_learner_state": _STATES[states[step, 0]]}
        row["first_learner_running_reward"] = float(rewards[0])
        row |= estimated("running_reward", estimate(rewards), rule.rewards.min(), rule.rewards.max())
        for name, flags in shares.items():
            row |= estimated(name, estimate(flags[step]), highest=1)
        yield row


def _from_then_on(holds: Array) -> Array:
    return np.logical_and.accumulate(holds[:_EXPLORING_STEPS][::-1])[::-1]


def _measure_exploration(trial: Trial) -> list[Row]:
    rule = QLearning()
    walk = _walk(rule, trial.point["los_probability"], trial.seeds)
    policy, verdict = _from_then_on(walk.policy_is_best), _from_then_on(walk.verdict_is_right)
    return list(_rows(rule, walk.states[:_EXPLORING_STEPS], policy_settled=policy, verdict_settled=verdict))


def _measure_policy(trial: Trial) -> list[Row]:
    rule = QLearning()
    states = _walk(rule, trial.point["los_probability"], trial.seeds).states[_EXPLORING_STEPS:]
    return list(_rows(rule, states, on_mmwave=states != rule.MICROWAVE))


def _draw_states(axes: Axes, rows: list[Row]) -> None:
    order = ["blocked", "microwave", "clear"]
    shown = rows[:_SHOWN_STATES]
    places = [order.index(row["first_learner_state"]) for row in shown]
    axes.plot([row["step"] for row in shown], places, ".-", color="0.35", linewidth=0.5, drawstyle="steps-mid")
    axes.set(ylim=(-0.4, 2.4), title=f"ρ = {rows[0]['los_probability']:g}")
    axes.set_yticks(range(len(order)), order)


def _draw(rows: list[Row], shares: dict[str, str], share_label: str) -> Figure:
    figure, grid_of_axes = panels(3, len(_POINTS), panel_height=1.5, sharey="row")
    for (states, rewards, share), walk in zip(grid_of_axes.T, grouped(rows, "los_probability").values(), strict=True):
        _draw_states(states, walk)
        example = [row["first_learner_running_reward"] for row in walk]
        handles = {"one learner": rewards.plot(range(1, len(walk) + 1), example, color="0.35", linewidth=0.8)[0]}
        handles["mean"] = curve(rewards, walk, "step", "running_reward", look(0))
        handles |= {
            label: curve(share, walk, "step", key, look(1 + n)) for n, (key, label) in enumerate(shares.items())
        }
        share.set(xlabel="step", ylim=(-0.05, 1.05))
    for axes, label in zip(grid_of_axes[:, 0], ("state", "running mean\nof the reward", share_label), strict=True):
        axes.set_ylabel(label)
    add_legend(figure, handles)
    return figure


EXPLORATION = Experiment(
    name="qlearning-exploration",
    purpose="Q-learning alone under random decisions: states, reward and steps until it settles",
    preset=None,
    points=_POINTS,
    compares=False,
    episodes=1000,
    measure=_measure_exploration,
    draw=lambda rows: _draw(
        rows, {"policy_settled": "policy settled", "verdict_settled": "verdict settled"}, "share of learners"
    ),
)
LEARNED_POLICY = replace(
    EXPLORATION,
    name="qlearning-policy",
    purpose="Q-learning alone under the learned policy: states and reward",
    measure=_measure_policy,
    draw=lambda rows: _draw(rows, {"on_mmwave": "on mmWave"}, "share of learners"),
)

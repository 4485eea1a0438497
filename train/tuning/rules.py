"""A rule's named constants as a space to search: the built-in rule's, or those of a user's."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.base import checked_number
from agents.own import is_finished
from agents.runs.rule_file import TUNED, SavedRule
from agents.tuned.agent import ControlAgent
from agents.tuned.constants import TABLE, UNTUNED
from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.errors import InputError, unknown
from dualmode_env.files.names import import_named
from train.evaluation.agent_groups import as_agent
from train.evaluation.episodes import play_together

_STEP_SHARE = 0.3  # of an own constant's value, or of 1 where that is 0


def own_rule(name: str, options: Mapping[str, Any]) -> SavedRule:
    """Its constants are the parameters whose default is a float."""
    found = import_named(name, "rule")
    parameters = {} if is_finished(found) else inspect.signature(found).parameters
    defaults = {key: one.default for key, one in parameters.items() if isinstance(one.default, float)}
    if not defaults:
        raise InputError(f"{name} has no constants to tune: give it parameters with a float default, as in weight=1.0")
    constants = {
        key: checked_number(key, options.get(key, default), "within ±1e9", lambda value: abs(value) <= 1e9)
        for key, default in defaults.items()
    }
    others = {key: value for key, value in options.items() if key not in constants}
    return SavedRule(rule=name, options=others, constants=constants)


class Constants:
    """`steps` replace the sizes of the first trials, and 0 holds a constant fixed."""

    rate = 3.0

    def __init__(self, start: SavedRule, scenarios: Sequence[Scenario], steps: Mapping[str, Any]) -> None:
        if start.rule == TUNED:
            start = start.model_copy(update={"constants": UNTUNED | start.constants})
            usual = {name: one.step * any(map(one.matters_in, scenarios)) for name, one in TABLE.items()}
        else:
            usual = {name: _STEP_SHARE * (abs(value) or 1) for name, value in start.constants.items()}
        for name, step in steps.items():
            if name not in usual:
                raise InputError(f"--steps: {unknown('constant', name, usual)}")
            usual[name] = checked_number(f"the step of {name}", step, "from 0 to 1e9", lambda value: 0 <= value <= 1e9)
        self.start, self.steps = start, {name: step for name, step in usual.items() if step}
        if not self.steps:
            raise InputError("--steps holds every constant fixed, so there is nothing to tune")
        self.groups = np.arange(len(self.steps))
        self.rate *= min(1.0, np.sqrt(len(self.steps)) / 6)  # With few constants, each has a larger share in a trial.

    def saved(self, point: Array) -> SavedRule:
        moves = zip(self.steps.items(), point.tolist(), strict=True)
        moved = {name: float(f"{self.start.constants[name] + step * move:.5g}") for (name, step), move in moves}
        return self.start.model_copy(update={"constants": self.start.constants | moved})

    def outages(self, points: Array, scenario: Scenario, seeds: Sequence[int]) -> Array:
        rules = [self.saved(point) for point in points]
        if self.start.rule == TUNED:
            return play_together(
                ControlAgent([rule.constants for rule in rules], self.start.weights()), scenario, seeds
            )
        return np.concatenate([_own_outage(rule, scenario, seed) for rule, seed in zip(rules, seeds, strict=True)])


def _own_outage(rule: SavedRule, scenario: Scenario, seed: int) -> Array:
    try:
        return play_together(as_agent(rule.agent()), scenario, [seed])
    except (ValueError, ArithmeticError) as error:
        trial = ",".join(f"{name}={value}" for name, value in rule.constants.items())
        advice = "A trial may be any number, so clip it in the rule, or lower --steps"
        raise InputError(f"{rule.rule} fails with {trial}: {error}. {advice}") from error

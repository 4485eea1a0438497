"""The action forms: their spaces, and checking an action before compiled code sees it."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from dualmode_env.arrays import Array, Observation
from dualmode_env.errors import InputError
from dualmode_env.kernels.vectors import all_within
from dualmode_env.spaces import compact
from dualmode_env.spaces.control import control_size
from dualmode_env.spaces.features import FEATURE_LIMIT, job_features
from dualmode_env.spaces.terms import NOBODY, Action, Sizes

_F32, _F64, _I64 = np.dtype(np.float32), np.dtype(np.float64), np.dtype(np.int64)
_LARGEST = {dtype: float(np.finfo(dtype).max) for dtype in (_F32, _F64)}


def numbers(what: str, values: Any, shape: tuple[int, ...]) -> Array:
    """As an array of real numbers with this shape."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{what} must be an array of shape {shape}: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must be an array of numbers with shape {shape}, not of {array.dtype}")
    if array.shape != shape:
        raise InputError(f"{what} has shape {array.shape}, not {shape}")
    return array


def finite(what: str, values: Any, shape: tuple[int, ...], dtype: Any) -> Array:
    if type(values) is not np.ndarray or values.dtype != dtype or values.shape != shape:
        with np.errstate(over="ignore"):
            values = numbers(what, values, shape).astype(dtype)
    array: Array = values if values.flags.carray else values.copy()
    if len(shape) < 2:
        array = array[None] if shape else array[None, None]
    largest = _LARGEST.get(dtype)
    if largest and not all_within(array, -largest, largest):
        raise InputError(f"{what} holds {'NaN' if np.isnan(array).any() else 'an infinity'}")
    return array


def _whole_numbers(what: str, values: Any, shape: tuple[int, ...], low: int, high: int) -> Array:
    is_whole = type(values) is np.ndarray and values.dtype == _I64
    # A copy, as these become indices and another thread might write to the caller's array.
    array = finite(what, values.copy() if is_whole else values, shape, _I64 if is_whole else _F64)
    if all_within(array, float(low), float(high)) and (is_whole or (array == np.rint(array)).all()):
        return array.astype(_I64, copy=False)
    wrong = array[(array < low) | (array > high) | (array % 1 != 0)][0]
    raise InputError(f"{what} holds {wrong:g}, which is out of range: whole numbers from {low} to {high}")


class Summary:
    """The flat observation of the small forms. It keeps the features of the last one, which the next action weighs."""

    def __init__(self) -> None:
        self.observation_space = spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, (len(compact.SUMMARY),), np.float32)

    @staticmethod
    def is_unaltered(summary: Array) -> bool:
        """Whether this could have come from the environment: it opens with a share and the logarithm of a count."""
        share, jobs = summary[..., 0], np.exp2(4.0 * summary[..., 1].astype(float)) - 1
        return bool(((share >= 0) & (share <= 1) & (jobs >= 0) & np.isclose(jobs, np.rint(jobs), 1e-5, 1e-4)).all())

    def of(self, observation: Observation) -> Array:
        self.jobs, self.apps = job_features(observation), observation["app_user"].shape[1]
        summary = np.zeros((len(observation["slot"]), len(compact.SUMMARY)), np.float32)
        compact.summarise(self.jobs, observation["delay_class"], summary)
        return summary

    def weigh(self, weights: Array) -> Action:
        if not hasattr(self, "jobs"):
            raise ResetNeeded("call reset() before step()")
        scores = np.zeros((len(weights), 2 * self.apps), np.float32)
        compact.score_jobs(self.jobs, weights, scores)
        return Action(scores)


class ActionForm(Protocol):
    """A form is made from the batch's sizes and an action's leading shape: (n,), or () for a single environment."""

    space: spaces.Space[Any]
    summary: Summary | None = None  # what is observed in place of the dictionary

    def read(self, action: Any) -> Action:
        """Check the action. Compiled code trusts the result's types, shapes and app numbers."""


class Flat(ActionForm):
    """The priority action, and the control action, which goes on after the same scores."""

    def __init__(self, entries: int, leading: tuple[int, ...]) -> None:
        self.space = spaces.Box(-1, 1, (entries,), np.float32)
        self.shape = (*leading, entries)

    def read(self, action: Any) -> Action:
        return Action(finite("the action", action, self.shape, _F32))


class Allocation(ActionForm):
    def __init__(self, sizes: Sizes, leading: tuple[int, ...]) -> None:
        self.blocks = sizes.stations * sizes.blocks
        blocks = spaces.MultiDiscrete(np.full(self.blocks, sizes.apps + 1), start=np.full(self.blocks, NOBODY))
        self.space = spaces.Dict({"blocks": blocks, "airtime": spaces.Box(0, 1, (sizes.apps,), np.float32)})
        self.apps, self.leading = sizes.apps, leading
        self.of_one_station = (*leading, sizes.blocks) if sizes.stations > 1 else ()

    @staticmethod
    def require_keys(action: Any) -> None:
        if not isinstance(action, Mapping) or action.keys() != {"blocks", "airtime"}:
            found = f"the keys {list(action)}" if isinstance(action, Mapping) else type(action).__name__
            raise InputError(f"an allocation is a dictionary of 'blocks' and 'airtime'; got {found}")

    def read(self, action: Any) -> Action:
        self.require_keys(action)
        leading, apps, blocks = self.leading, self.apps, self.blocks
        if self.of_one_station and getattr(action["blocks"], "shape", None) == self.of_one_station:
            raise InputError(f"a network takes {blocks} 'blocks'; play a cell's scheduler as agents.by_station(agent)")
        return Action(
            blocks=_whole_numbers("the action's 'blocks'", action["blocks"], (*leading, blocks), NOBODY, apps - 1),
            airtime=finite("the action's 'airtime'", action["airtime"], (*leading, apps), _F64),
        )


class Weights(ActionForm):
    summary: Summary

    def __init__(self, sizes: Sizes, leading: tuple[int, ...]) -> None:
        self.space = spaces.Box(-1, 1, (compact.WEIGHTS,), np.float32)
        self.summary, self.shape = Summary(), (*leading, compact.WEIGHTS)

    def read(self, action: Any) -> Action:
        return self.summary.weigh(finite("the action", action, self.shape, _F32))


class Rule(ActionForm):
    summary: Summary

    def __init__(self, sizes: Sizes, leading: tuple[int, ...]) -> None:
        self.space = spaces.Discrete(len(compact.RULES))
        self.summary, self.shape = Summary(), leading

    def read(self, action: Any) -> Action:
        rules = _whole_numbers("the action", action, self.shape, 0, len(compact.RULES) - 1)
        return self.summary.weigh(compact.RULE_WEIGHTS[rules.ravel()])


FORMS: dict[str, Callable[[Sizes, tuple[int, ...]], ActionForm]] = {
    "priority": lambda sizes, leading: Flat(2 * sizes.apps, leading),
    "control": lambda sizes, leading: Flat(control_size(sizes), leading),
    "allocation": Allocation,
    "weights": Weights,
    "rule": Rule,
}

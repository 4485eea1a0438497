"""The four action forms: their spaces, and checking an action before compiled code sees it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from dualmode_env import compact
from dualmode_env.arrays import Array, Observation
from dualmode_env.batch import NO_ACTION, Batch
from dualmode_env.errors import InputError
from dualmode_env.features import FEATURE_LIMIT, job_features
from dualmode_env.observations import observation_space
from dualmode_env.slot.state import NOBODY, Action
from dualmode_env.slot.step import all_within

_F32, _F64, _I64 = np.dtype(np.float32), np.dtype(np.float64), np.dtype(np.int64)
_, _NO_BLOCKS, _NO_AIRTIME = NO_ACTION
_LARGEST = {dtype: float(np.finfo(dtype).max) for dtype in (_F32, _F64)}


def _numbers(what: str, values: Any, shape: tuple[int, ...], dtype: Any) -> Array:
    if type(values) is not np.ndarray or values.dtype != dtype:
        try:
            values = np.asarray(values)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{what} must be an array of shape {shape}: {error}") from None
        if values.dtype.kind not in "biuf":
            raise InputError(f"{what} must be an array of numbers with shape {shape}, not of {values.dtype}")
        with np.errstate(over="ignore"):
            values = values.astype(dtype)
    if values.shape != shape:
        raise InputError(f"{what} has shape {values.shape}, not {shape}")
    array: Array = values if values.flags.carray else values.copy()
    if len(shape) < 2:
        array = array[None] if shape else array[None, None]
    largest = _LARGEST.get(dtype)
    if largest and not all_within(array, -largest, largest):
        raise InputError(f"{what} holds {'NaN' if np.isnan(array).any() else 'an infinity'}")
    return array


def _whole_numbers(what: str, values: Any, shape: tuple[int, ...], low: int, high: int) -> Array:
    is_whole = type(values) is np.ndarray and values.dtype == _I64
    array = _numbers(what, values, shape, _I64 if is_whole else _F64)
    if all_within(array, float(low), float(high)) and (is_whole or (array == np.rint(array)).all()):
        return array.astype(_I64, copy=False)
    wrong = array[(array < low) | (array > high) | (array % 1 != 0)][0]
    raise InputError(f"{what} holds {wrong:g}, which is out of range: whole numbers from {low} to {high}")


def _scoring(scores: Array) -> Action:
    return tuple.__new__(Action, (scores, _NO_BLOCKS, _NO_AIRTIME))


class Priority:
    """`cells` is the leading shape of an action: (n,) for a batch, and () for a single cell."""

    flat = False

    def __init__(self, batch: Batch, cells: tuple[int, ...]) -> None:
        self.cells, self.apps, self.blocks = cells, batch.apps, batch.blocks
        self.scores_shape = (*cells, 2 * batch.apps)

    def observation_space(self, batch: Batch) -> spaces.Space[Any]:
        return observation_space(batch)

    def action_space(self) -> spaces.Space[Any]:
        return spaces.Box(-1, 1, (2 * self.apps,), np.float32)

    def read(self, action: Any) -> Action:
        return _scoring(_numbers("the action", action, self.scores_shape, _F32))


class Allocation(Priority):
    def action_space(self) -> spaces.Space[Any]:
        blocks = spaces.MultiDiscrete(np.full(self.blocks, self.apps + 1), start=np.full(self.blocks, NOBODY))
        return spaces.Dict({"blocks": blocks, "airtime": spaces.Box(0, 1, (self.apps,), np.float32)})

    def read(self, action: Any) -> Action:
        if not isinstance(action, Mapping) or action.keys() != {"blocks", "airtime"}:
            found = f"the keys {list(action)}" if isinstance(action, Mapping) else type(action).__name__
            raise InputError(f"an allocation is a dictionary of 'blocks' and 'airtime'; got {found}")
        return Action(
            NO_ACTION.scores,
            _whole_numbers(
                "the action's 'blocks'", action["blocks"], (*self.cells, self.blocks), NOBODY, self.apps - 1
            ),
            _numbers("the action's 'airtime'", action["airtime"], (*self.cells, self.apps), _F64),
        )


class Weights(Priority):
    flat = True

    @staticmethod
    def summary_space() -> spaces.Space[Any]:
        return spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, (len(compact.SUMMARY),), np.float32)

    @staticmethod
    def flat_action_space() -> spaces.Space[Any]:
        return spaces.Box(-1, 1, (compact.WEIGHTS,), np.float32)

    def observation_space(self, batch: Batch) -> spaces.Space[Any]:
        return self.summary_space()

    def action_space(self) -> spaces.Space[Any]:
        return self.flat_action_space()

    def summarise(self, observation: Observation) -> Array:
        """The batch's flat observation. Keeps the features, which the next action weighs."""
        self.jobs = job_features(observation)
        summary = np.zeros((len(observation["slot"]), len(compact.SUMMARY)), np.float32)
        compact.summarise(self.jobs, observation["delay_class"], summary)
        return summary

    def weights(self, action: Any) -> Array:
        return _numbers("the action", action, (*self.cells, compact.WEIGHTS), _F32)

    def read(self, action: Any) -> Action:
        weights = self.weights(action)
        scores = np.zeros((len(weights), 2 * self.apps), np.float32)
        compact.score_jobs(self.jobs, weights, scores)
        return _scoring(scores)


class Rule(Weights):
    @staticmethod
    def flat_action_space() -> spaces.Space[Any]:
        return spaces.Discrete(len(compact.RULES))

    def weights(self, action: Any) -> Array:
        return compact.RULE_WEIGHTS[_whole_numbers("the action", action, self.cells, 0, len(compact.RULES) - 1).ravel()]


FORMS: dict[str, type[Priority]] = {"priority": Priority, "allocation": Allocation, "weights": Weights, "rule": Rule}

"""Users' own rewards and metrics: calling them, and sharing a reward among the apps."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError
from dualmode_env.spaces.terms import NOBODY

Reward: TypeAlias = Callable[[Any, dict[str, Array]], Any]


def call_like_reward(
    function: Reward, what: str, observation: Any, info: dict[str, Array], parts: Mapping[str, int] | None = None
) -> Array:
    """A user's function of a batch's slot. It gives a number for each environment, or for each of some `parts`."""
    size, result = len(info["finished"]), function(observation, info)
    name = getattr(function, "__name__", repr(function))
    try:
        values = np.asarray(result)
    except ValueError:
        values = np.asarray(result, object)
    shapes = {kind: (size, count) for kind, count in (parts or {}).items()}
    if values.dtype.kind not in "biuf" or (values.size != size and values.shape not in shapes.values()):
        others = "".join(f", or for each {kind}, {shape}" for kind, shape in shapes.items())
        hint = '. With actions="apps" it may have columns' * (values.ndim == 2 and not parts and "reward" in what)
        raise InputError(
            f"{what} {name} must return one number for each environment, shape ({size},){others}; "
            f"got {values.dtype} of shape {values.shape}{hint}"
        )
    if not np.isfinite(values).all():
        raise InputError(f"{what} {name} returned NaN or an infinity")
    return values if values.shape in shapes.values() else values.reshape(size)


class Shares(NamedTuple):
    """One slot's reward. Each part adds up to the whole."""

    by_app: Array  # (n, A)
    by_station: Array | None = None  # (n, S) if it was given so


def shares_of(values: Array, serving: Array, is_by_station: bool) -> Shares:
    """`serving` (n, A) is each app's station. What belongs to no app is spread over all of them evenly."""
    in_play, by_app = serving != NOBODY, np.zeros(serving.shape)
    if is_by_station:
        apps = sum_by(serving, in_play, values.shape[1])
        by_app = np.take_along_axis(values / np.maximum(apps, 1), serving, axis=1) * in_play
    elif values.ndim == 2:
        by_app = values * in_play
    rest = values.reshape(len(values), -1).sum(axis=1) - by_app.sum(axis=1)
    return Shares(by_app + in_play * (rest / in_play.sum(axis=1))[:, None], values if is_by_station else None)


def sum_by(serving: Array, values: Array, stations: int) -> Array:
    """From (n, A) to (n, S)."""
    places = np.arange(len(serving))[:, None] * stations + serving.clip(0)
    return np.bincount(places.ravel(), values.ravel(), len(serving) * stations).reshape(-1, stations)

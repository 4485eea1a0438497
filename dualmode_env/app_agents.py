"""Each app as an agent of its own: its spaces, and whose reward it gets."""

from typing import Any

import numpy as np
from gymnasium import spaces

from dualmode_env.arrays import Array, Observation
from dualmode_env.errors import InputError, unknown
from dualmode_env.spaces.apps.credit import Neighbours, with_neighbours
from dualmode_env.spaces.apps.layout import has_app_rows
from dualmode_env.spaces.form import noted_form
from dualmode_env.spaces.terms import NOBODY

_SCOPES = ("neighbours", "app", "network")


def app_reward_scope(scope: str | None, own_reward: Any) -> str:
    """A user's own reward is left as it is, unless a scope is named."""
    if scope is not None and scope not in _SCOPES:
        raise InputError(unknown("reward_scope for apps", scope, _SCOPES))
    return scope or ("neighbours" if own_reward is None else "app")


def row_spaces(observation_space: Any, action_space: Any) -> tuple[spaces.Box, spaces.Box]:
    if not has_app_rows(observation_space):
        raise InputError('agents="apps" needs actions="apps", as in DualModeApps-v0')
    seen, acts = (spaces.Box(box.low[0], box.high[0]) for box in (observation_space["features"], action_space))
    if form := noted_form(action_space):
        form.note_on(acts)
    return seen, acts


def app_rewards(scope: str, app_reward: Array, acted_on: Observation) -> Array:
    """(n, A), from each app's share of the reward."""
    if scope == "network":
        return np.broadcast_to(app_reward.sum(axis=1, keepdims=True), app_reward.shape)
    if scope == "app":
        return app_reward
    stations = acted_on["stations"]
    apps = np.count_nonzero(stations[:, :, 0, 0] != NOBODY, axis=1)[:, None]  # So that a job counts 1 at any size.
    return with_neighbours(app_reward * apps, stations, acted_on["coupling"], Neighbours())

"""Two simple users of the priority action: earliest deadline first, and random scores."""

from typing import Any

import numpy as np

from agents.base import Slot, read_slot
from agents.stations import for_one_cell
from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import kernel
from dualmode_env.kernels.hashing import subkey, uniform
from dualmode_env.kernels.sorting import by_deadline, key_space, number_of, sort_keys
from dualmode_env.spaces.tolerance import surely_covers
from dualmode_env.world.seeding import checked_seed, random_key


class EarliestDeadline:
    def __init__(self) -> None:
        self.env_options: dict[str, Any] = {"actions": "priority"}

    @for_one_cell
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        slot, _, single = read_slot(observation)
        envs, apps = slot.app_user.shape
        scores = np.full((envs, 2 * apps), -1, np.float32)
        _rank_by_deadline(slot, key_space(apps), scores)
        return scores[0] if single else scores, None


@kernel
def _rank_by_deadline(slot: Slot, keys: Array, scores: Array) -> None:
    """Scores are ranks: one float32 could not hold both a deadline and a need."""
    apps = slot.app_user.shape[1]
    for env in range(len(scores)):
        for band in range(2):
            rates_mbit = slot.mmwave_mbit[env] if band else slot.microwave_mbit[env]
            count = 0
            for app in range(apps):
                rate_mbit, residual_mbit = (
                    rates_mbit[np.uint64(slot.app_user[env, app])],
                    slot.residual_mbit[env, app],
                )
                keys[count] = by_deadline(residual_mbit / rate_mbit, slot.slots_left[env, app], app)
                may_use = (band == 1) | surely_covers(rate_mbit, residual_mbit)
                count += (slot.slots_left[env, app] > 0) & (rate_mbit > 0) & may_use
            sort_keys(keys, count)
            band_scores = scores[env, band * apps :]
            for rank in range(count):
                band_scores[number_of(keys[rank])] = 1 - rank / apps


class Random:
    """Uniform scores. They are a hash of the seed and the observation, so a result does not depend on batch size."""

    def __init__(self, seed: int = 0) -> None:
        self.key = np.uint64(random_key(str(checked_seed(seed)), "scores"))
        self.env_options: dict[str, Any] = {"actions": "priority"}

    @for_one_cell
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        slot, _, single = read_slot(observation)
        scores = np.empty((len(slot.slot), 2 * slot.app_user.shape[1]), np.float32)
        _draw_scores(slot, self.key, scores)
        return scores[0] if single else scores, None


@kernel
def _draw_scores(slot: Slot, seed_key: Any, scores: Array) -> None:
    for env in range(len(scores)):
        key = subkey(seed_key, np.int64(slot.slot[env, 0]))
        for rates_mbit in (slot.microwave_mbit, slot.mmwave_mbit):
            key = subkey(key, np.int64(np.float32(rates_mbit[env, 0]).view(np.int32)))
        row = scores[env]
        for place in range(len(row)):
            row[place] = 2 * uniform(key, place) - 1

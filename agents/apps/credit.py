"""From what came of each slot to the apps' advantages, and the values that their critic should have given."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.spaces.apps.credit import Neighbours, with_neighbours

_CRITICS_LAMBDA = 0.9


class Outcome(NamedTuple):
    """Of one slot, for all apps of n environments."""

    stations: Array
    coupling: Array
    is_busy: Array  # (n, A) it has a job, or awaits feedback
    values: Array  # (n, A) 0 where it is not busy
    surprises: Array  # (n, A) its gain in jobs less its value; and with the next value, once that is known
    goes_on: Array  # (n, 1) the episode does


class Credit(NamedTuple):
    """The settings are `AppPPO`'s. The methods give (n, A) for each of the first `count` slots."""

    gamma: float
    gae_lambda: float
    handover_gamma: float
    copies: int
    neighbours: Neighbours | None  # None gives every app the whole network's advantage

    @property
    def job_slots(self) -> int:
        """For which a choice must wait, until most of its effect has shown."""
        return _slots_to_fade(self.gamma * max(self.gae_lambda, _CRITICS_LAMBDA), 0.1)

    @property
    def handover_slots(self) -> int:
        return _slots_to_fade(self.handover_gamma, 0.2)

    def targets(self, slots: Sequence[Outcome], count: int) -> Array:
        """An app's value goes on from one of its jobs to the next, for as long as it stays busy."""
        stays_busy = [following.is_busy & slot.goes_on for slot, following in pairwise(slots)]
        errors = _summed(slots, self.gamma * _CRITICS_LAMBDA, stays_busy, count)
        targets: Array = errors + [slot.values for slot in slots[:count]]
        return targets

    def advantages(self, slots: Sequence[Outcome], count: int, of_handovers: bool) -> list[Array]:
        discount = self.handover_gamma if of_handovers else self.gamma * self.gae_lambda
        own = _summed(slots, discount, [slot.goes_on for slot in slots], count)
        if self.copies > 1:  # They meet the same world, so what they have in common is not due to their actions.
            by_world = own.reshape(count, -1, self.copies, own.shape[-1])
            by_world -= by_world.mean(axis=2, keepdims=True)
        if self.neighbours is None:
            return list(np.broadcast_to(own.sum(axis=2, keepdims=True), own.shape))
        weights = self.neighbours._replace(of_candidates=self.neighbours.served * of_handovers)
        return [
            with_neighbours(one, slot.stations, slot.coupling, weights) for one, slot in zip(own, slots, strict=False)
        ]


def _slots_to_fade(discount: float, weight: float) -> int:
    return math.ceil(math.log(weight) / math.log(min(max(discount, 0.5), 0.998)))


def _summed(slots: Sequence[Outcome], discount: float, goes_on: list[Array], count: int) -> Array:
    """Each slot's surprise, and the discounted sum of the later ones. The last slot's is not yet known."""
    sums = [np.zeros_like(slots[0].values)]
    for slot in reversed(range(len(slots) - 1)):
        sums.append(slots[slot].surprises + np.float32(discount) * goes_on[slot] * sums[-1])
    return np.array(sums[::-1][:count])

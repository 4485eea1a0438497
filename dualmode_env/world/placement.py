"""Where users are. `draw(slots)` gives positions in metres, (slots, users, 2), or one row if nobody moves."""

from collections.abc import Callable

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.world.area import Area, uniform_positions_m
from dualmode_env.world.loops import measure_lengths, walk_to_and_fro

AreaMaker = Callable[[Scenario, np.random.Generator], Area]

_MEAN_LEG_M = 100.0
_CLEARANCE_M = 1e-6  # kept from the edge, or rounding could put a user beyond it


def as_positions(points: Array) -> Array:
    return points.view(np.float64).reshape(len(points), -1, 2)


def lengths_m(vectors_m: Array) -> Array:
    """Of (..., 2) vectors, as float32; several times quicker than `hypot`."""
    lengths = np.empty(vectors_m.shape[:-1], np.float32)
    measure_lengths(vectors_m.astype(np.float32, order="C").ravel(), lengths.ravel())
    return lengths


class Uniform:
    def __init__(self, scenario: Scenario, rng: np.random.Generator, area: AreaMaker = Area) -> None:
        if area is Area and scenario.stations == 1 and not scenario.placement.hotspots:  # The same, and quicker.
            self.positions_m = uniform_positions_m(scenario, rng, scenario.users)[None]
        else:
            self.positions_m = as_positions(area(scenario, rng).points(np.arange(scenario.users))[None])

    def draw(self, slots: int) -> Array:
        return self.positions_m


class Walkers:
    """Each user walks to and fro on a straight line between the edges of its area, and now and then takes a new one.

    Lines have uniform directions, and turns come after exponential distances. So users who start uniform stay uniform,
    where a walk from one uniform point to the next would gather them at the centre.
    """

    def __init__(self, scenario: Scenario, rng: np.random.Generator, area: AreaMaker = Area) -> None:
        self.area, self.rng, self.users = area(scenario, rng), rng, np.arange(scenario.users)
        self.step_m = scenario.placement.speed_m_per_s * scenario.slot_ms / 1000
        self.slot = 0
        self.start, self.heading = np.empty((2, scenario.users), complex)
        self.length_m = np.empty(scenario.users)
        # How far each user has walked when it is at its line's start, and at its next turn.
        self.start_m, self.turn_m = np.zeros((2, scenario.users))
        self._take_lines(self.users, self.area.points(self.users))

    def _take_lines(self, users: Array, origins: Array) -> None:
        heading = self.heading[users] = np.exp(2j * np.pi * self.rng.random(len(users)))
        ways_m = self.area.free_ways_m(np.tile(users, 2), np.tile(origins, 2), np.append(-heading, heading))
        behind_m, ahead_m = (ways_m - _CLEARANCE_M).clip(0).reshape(2, -1)
        self.start[users], self.length_m[users] = origins - heading * behind_m, np.maximum(behind_m + ahead_m, 1e-12)
        self.start_m[users] = self.turn_m[users] - behind_m
        self.turn_m[users] += self.rng.exponential(_MEAN_LEG_M, len(users))

    def _points(self, users: Array, walked_m: Array) -> Array:
        """(rows, users), on their present lines."""
        along_m = walked_m - self.start_m[users]
        points = np.empty(along_m.shape, complex)
        walk_to_and_fro(self.start[users], self.heading[users], self.length_m[users], along_m, points)
        return points

    def draw(self, slots: int) -> Array:
        walked_m = np.arange(self.slot, self.slot + slots)[:, None] * self.step_m
        self.slot += slots
        points = self._points(self.users, walked_m)
        while len(turning := np.flatnonzero(self.turn_m < walked_m[-1])):
            turn_m = self.turn_m[turning]
            self._take_lines(turning, self._points(turning, turn_m[None])[0])
            points[:, turning] = np.where(walked_m > turn_m, self._points(turning, walked_m), points[:, turning])
        return as_positions(points)

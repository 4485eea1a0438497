"""Where users are. `draw(slots)` gives positions in metres, (slots, users, 2), or one row if nobody moves."""

from collections.abc import Callable

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.world.area import Area, uniform_positions_m
from dualmode_env.world.loops import measure_lengths, walk_straight

AreaMaker = Callable[[Scenario, np.random.Generator], Area]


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


class RandomWaypoint:
    """Each user walks straight to a uniform point of its area, then to the next, without pausing."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator, area: AreaMaker = Area) -> None:
        self.area = area(scenario, rng)
        self.step_m = scenario.placement.speed_m_per_s * scenario.slot_ms / 1000
        self.slot = 0
        self.origin = self.area.points(np.arange(scenario.users))
        self.goal = self.area.goals(np.arange(scenario.users), self.origin)
        self.origin_m = np.zeros(scenario.users)  # How far each user had walked when its leg began.

    def draw(self, slots: int) -> Array:
        walked_m = np.arange(self.slot, self.slot + slots)[:, None] * self.step_m
        self.slot += slots
        leg_m = np.abs(self.goal - self.origin)
        heading = (self.goal - self.origin) / leg_m
        start, points = self.origin - heading * self.origin_m, np.empty((slots, len(heading)), np.complex128)
        walk_straight(start.view(np.float64), heading.view(np.float64), walked_m.ravel(), points.view(np.float64))
        while len(turning := np.flatnonzero(self.origin_m + leg_m < walked_m[-1])):
            self.origin_m[turning] += leg_m[turning]
            origin = self.origin[turning] = self.goal[turning]
            self.goal[turning] = self.area.goals(turning, origin)
            leg = self.goal[turning] - origin
            leg_m[turning] = np.abs(leg)
            along_m = walked_m - self.origin_m[turning]
            points[:, turning] = np.where(along_m > 0, origin + leg * (along_m / np.abs(leg)), points[:, turning])
        return as_positions(points)

"""A gain map in an episode: its gains at the users' positions, and the area that it covers. Points are complex."""

from functools import lru_cache

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError
from dualmode_env.kernels.decorators import kernel
from dualmode_env.scenario import Scenario
from dualmode_env.traces.gain_map import NO_COVERAGE_DB, GainMap
from dualmode_env.world.area import Area

_MOST_DRAWS = 100


@kernel
def _grid_index(edges_m: Array, coordinate_m: float, guess: int) -> int:
    """Users move little, so the search starts from the last result."""
    if edges_m[guess] <= coordinate_m < edges_m[guess + 1]:
        return guess
    low, high = 0, len(edges_m) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges_m[middle] <= coordinate_m else (low, middle)
    return low


@kernel
def _look_up(x_edges_m: Array, y_edges_m: Array, gain_db: Array, positions_m: Array, out_db: Array) -> None:
    for user in range(positions_m.shape[1]):
        column = row = 0
        for slot in range(len(positions_m)):
            x_m, y_m = positions_m[slot, user, 0], positions_m[slot, user, 1]
            column, row = _grid_index(x_edges_m, x_m, column), _grid_index(y_edges_m, y_m, row)
            is_on_map = x_edges_m[0] <= x_m <= x_edges_m[-1] and y_edges_m[0] <= y_m <= y_edges_m[-1]
            for band in range(2):
                for site in range(out_db.shape[3]):
                    out_db[band, slot, user, site] = gain_db[row, column, band, site] if is_on_map else NO_COVERAGE_DB


@kernel
def _measure_free_ways(
    x_edges_m: Array, y_edges_m: Array, is_open: Array, origins: Array, headings: Array, ways_m: Array
) -> None:
    """How far each way leads before it first leaves the open part of the grid."""
    for user in range(len(origins)):
        origin, heading, way_m = origins[user], headings[user], 0.0
        column, row = _grid_index(x_edges_m, origin.real, 0), _grid_index(y_edges_m, origin.imag, 0)
        right, up = int(heading.real > 0), int(heading.imag > 0)
        while 0 <= column < is_open.shape[1] and 0 <= row < len(is_open) and is_open[row, column]:
            across_m = (x_edges_m[column + right] - origin.real) / heading.real if heading.real != 0 else np.inf
            along_m = (y_edges_m[row + up] - origin.imag) / heading.imag if heading.imag != 0 else np.inf
            way_m = min(across_m, along_m)
            if across_m < along_m:
                column += 2 * right - 1
            else:
                row += 2 * up - 1
        ways_m[user] = way_m


class MapGains:
    def __init__(self, gain_map: GainMap, scenario: Scenario, rng: np.random.Generator) -> None:
        self.map = gain_map

    def draw(self, positions_m: Array, slots: int) -> Array:
        """(2, rows, users, sites)"""
        gains_db = np.empty((2, *positions_m.shape[:2], len(self.map.sites_m)), np.float32)
        _look_up(self.map.x_edges_m, self.map.y_edges_m, self.map.gain_db, positions_m, gains_db)
        return gains_db


class OpenGround:
    """The grid's squares in which users may be: covered, and wholly far enough from every site."""

    def __init__(self, gain_map: GainMap, nearest_m: float) -> None:
        self.map = gain_map
        self.is_open = gain_map.is_covered.copy()
        for x_m, y_m in gain_map.sites_m:
            across_m = np.clip(x_m, gain_map.x_edges_m[:-1], gain_map.x_edges_m[1:]) - x_m
            along_m = np.clip(y_m, gain_map.y_edges_m[:-1], gain_map.y_edges_m[1:]) - y_m
            self.is_open &= np.hypot(across_m, along_m[:, None]) >= nearest_m
        if not self.is_open.any():
            raise InputError(f"the map has no coverage beyond min_distance_m ({nearest_m:g}) of its sites")
        self.summed_m2 = np.cumsum(np.outer(np.diff(gain_map.y_edges_m), np.diff(gain_map.x_edges_m)) * self.is_open)

    def points(self, rng: np.random.Generator, count: int) -> Array:
        place, across, along = rng.random((3, count))
        row, column = np.divmod(self.summed_m2.searchsorted(place * self.summed_m2[-1], "right"), self.is_open.shape[1])
        x_m, y_m = self.map.x_edges_m, self.map.y_edges_m
        points: Array = (
            x_m[column] + across * (x_m[column + 1] - x_m[column]) + 1j * (y_m[row] + along * (y_m[row + 1] - y_m[row]))
        )
        return points

    def free_ways_m(self, origins: Array, headings: Array) -> Array:
        ways_m = np.empty(len(origins))
        _measure_free_ways(self.map.x_edges_m, self.map.y_edges_m, self.is_open, origins, headings, ways_m)
        return ways_m

    def holds(self, points: Array) -> Array:
        x_m, y_m = self.map.x_edges_m, self.map.y_edges_m
        column, row = x_m[1:-1].searchsorted(points.real, "right"), y_m[1:-1].searchsorted(points.imag, "right")
        is_on_map = (x_m[0] < points.real) & (points.real < x_m[-1]) & (y_m[0] < points.imag) & (points.imag < y_m[-1])
        is_open: Array = self.is_open[row, column] & is_on_map
        return is_open


open_ground = lru_cache(maxsize=4)(OpenGround)


class CoveredArea(Area):
    def __init__(self, ground: OpenGround, scenario: Scenario, rng: np.random.Generator) -> None:
        self.ground = ground
        super().__init__(scenario, rng)

    def _anywhere(self, count: int) -> Array:
        return self.ground.points(self.rng, count)

    def _ways_m(self, origins: Array, headings: Array) -> Array:
        return self.ground.free_ways_m(origins, headings)

    def _round(self, centres: Array) -> Array:
        """Draws each point again until it is on open ground; where next to nothing is, it stays at the centre."""
        points, todo = centres.copy(), np.arange(len(centres))
        for _ in range(_MOST_DRAWS):
            drawn = centres[todo] + self._in_hotspot(len(todo))
            is_done = self.ground.holds(drawn)
            points[todo[is_done]], todo = drawn[is_done], todo[~is_done]
            if not len(todo):
                break
        return points

"""Where users may be: a cell's ring or a network's hexagons, and the hotspots in it. Points are complex numbers."""

import math
from collections.abc import Callable

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.world.layout import from_nearest, hexagon_normals, site_points, towards_sides_m
from dualmode_env.world.loops import measure_ways_in_hexagons, place_in_ring


def uniform_positions_m(scenario: Scenario, rng: np.random.Generator, count: int) -> Array:
    """In a ring round the origin."""
    positions_m = rng.random((count, 2))
    place_in_ring(positions_m, scenario.nearest_m, scenario.cell_radius_m)
    return positions_m


def chosen_users(rng: np.random.Generator, users: int, share: float) -> Array:
    return rng.permutation(users)[: math.floor(share * users + 1e-9)]


def _ways_in_discs_m(offsets: Array, headings: Array, radius_m: float) -> Array:
    """From points at these offsets from their discs' centres; NaN for a NaN."""
    seen = offsets / headings
    ways_m: Array = np.sqrt(np.maximum(radius_m**2 - seen.imag**2, 0)) - seen.real
    return ways_m


class Area:
    """An episode's hotspots lie anywhere in the area, and take their users in turn."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.scenario, self.rng, self.sites = scenario, rng, site_points(scenario)
        self.centres = np.full(scenario.users, np.nan, complex)  # of each user's hotspot
        if hotspots := scenario.placement.hotspots:
            users = chosen_users(rng, scenario.users, scenario.placement.hotspot_share)
            self.centres[users] = np.resize(self._anywhere(hotspots), len(users))

    def points(self, users: Array) -> Array:
        """A uniform point for each of these users, within its hotspot if it has one."""
        points = self._anywhere(len(users))
        if self.scenario.placement.hotspots:
            gathered = ~np.isnan(self.centres[users])
            points[gathered] = self._round(self.centres[users[gathered]])
        return points

    def free_ways_m(self, users: Array, origins: Array, headings: Array) -> Array:
        """How far each of these users can walk straight on before it leaves the area, or its hotspot."""
        radius_m = self.scenario.placement.hotspot_radius_m
        in_hotspot_m = _ways_in_discs_m(origins - self.centres[users], headings, radius_m)
        ways_m: Array = np.fmin(self._ways_m(origins, headings), in_hotspot_m).clip(0)
        return ways_m

    def _ways_m(self, origins: Array, headings: Array) -> Array:
        scenario, sites = self.scenario, (self.sites - origins[:, None]) / headings[:, None]  # as the walker sees them
        inside_m2 = scenario.nearest_m**2 - sites.imag**2
        to_site_m = np.where((inside_m2 > 0) & (sites.real > 0), sites.real - np.sqrt(np.abs(inside_m2)), np.inf)
        if scenario.stations == 1:
            to_edge_m = _ways_in_discs_m(origins, headings, scenario.radius_m)
        else:
            to_edge_m, normals = np.empty(len(origins)), hexagon_normals(scenario) / headings[:, None]
            measure_ways_in_hexagons(sites, normals, scenario.network.site_distance_m / 2, to_edge_m)
        ways_m: Array = np.minimum(to_edge_m, to_site_m.min(axis=1))
        return ways_m

    def _round(self, centres: Array) -> Array:
        return self._inside(len(centres), lambda todo: centres[todo] + self._in_hotspot(len(todo)))

    def _in_ring(self, count: int) -> Array:
        return uniform_positions_m(self.scenario, self.rng, count).view(complex)[:, 0]

    def _in_hotspot(self, count: int) -> Array:
        positions_m = self.rng.random((count, 2))
        place_in_ring(positions_m, 0.0, self.scenario.placement.hotspot_radius_m)
        return positions_m.view(complex)[:, 0]

    def _anywhere(self, count: int) -> Array:
        if self.scenario.stations == 1:
            return self._in_ring(count)

        def round_a_site(todo: Array) -> Array:
            """NaN where another site is nearer, or overlapping hexagons would have users twice."""
            offsets = self._in_ring(len(todo))
            points = self.rng.choice(self.sites, len(todo)) + offsets
            return np.where(np.abs(from_nearest(points, self.sites) - offsets) < 1e-3, points, np.nan)

        return self._inside(count, round_a_site)

    def _inside(self, count: int, draw: Callable[[Array], Array]) -> Array:
        """Draw again for the points that fall outside."""
        scenario, points, todo = self.scenario, np.empty(count, complex), np.arange(count)
        while len(todo):
            points[todo] = draw(todo)
            offsets = from_nearest(points[todo], self.sites)
            if scenario.stations == 1:
                is_within = np.abs(offsets) <= scenario.radius_m
            else:
                is_within = towards_sides_m(scenario, offsets) <= scenario.network.site_distance_m / 2
            todo = todo[~(is_within & (np.abs(offsets) >= scenario.nearest_m))]
        return points

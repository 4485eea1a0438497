"""Blockage by people and vehicles that move through one world, and by users' own bodies."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.scenario.tables import whole_slots
from dualmode_env.traces.gain_map import GainMap
from dualmode_env.world.crowd import Crowd, Links
from dualmode_env.world.knife_edge import as_loss_db, rays_along, screen_loss_db, sharpness
from dualmode_env.world.layout import as_points, from_sites, site_points

_BETWEEN_LOSSES_MS = 4.0  # A walker moves under a centimetre in this time.
_BODY_BEHIND_M = 0.3
_RIM_M, _MOST_SIDE_M = 20.0, 1000.0


def square_side_m(scenario: Scenario, gain_map: GainMap | None) -> float:
    """Of the square that the screens fill, and which then repeats. It covers the users' area, up to a kilometre."""
    if gain_map is not None:
        width_m = np.ptp(gain_map.corners_m, axis=0).max()
    else:
        sites = site_points(scenario)
        width_m = max(np.ptp(sites.real), np.ptp(sites.imag)) + 2 * scenario.cell_radius_m
    return min(float(width_m) + _RIM_M, _MOST_SIDE_M)


class Screens:
    """`draw(positions_m)` gives the loss in dB, (2 bands, slots, users, sites)."""

    def __init__(
        self, images: Array, side_m: float, heights_m: Array, scenario: Scenario, rng: np.random.Generator
    ) -> None:
        self.scenario, self.images, self.heights_m, self.slot = scenario, images, heights_m, 0
        kinds = scenario.blockage.blockers
        self.crowds = {
            name: Crowd(kinds[name], side_m, own) for name, own in zip(kinds, rng.spawn(len(kinds)), strict=True)
        }
        self.facing = np.exp(2j * np.pi * rng.random(scenario.users))  # of a user who stands
        self.carriers_ghz = np.array([scenario.microwave.carrier_ghz, scenario.mmwave.carrier_ghz])

    def draw(self, positions_m: Array) -> Array:
        slots, step = len(positions_m), max(whole_slots(_BETWEEN_LOSSES_MS, self.scenario.slot_ms), 1)
        rows = np.append(np.arange(0, slots - 1, step), slots - 1)
        points = as_points(positions_m[rows])
        offsets = -from_sites(points, self.images).transpose(2, 0, 1)  # (users, sites, rows)
        loss_db = self._behind_crowds_db(points.T[:, None], offsets, (self.slot + rows) * self.scenario.slot_ms / 1000)
        if self.scenario.blockage.body:
            steps = as_points(positions_m[np.minimum(rows + 1, slots - 1)] - positions_m[np.maximum(rows - 1, 0)])
            loss_db += self._behind_bodies_db(np.where(steps == 0, self.facing, steps).T[:, None], offsets)
        self.slot += slots
        return _interpolated(np.ascontiguousarray(loss_db.transpose(2, 3, 0, 1)), rows)

    def _behind_crowds_db(self, points: Array, offsets: Array, times_s: Array) -> Array:
        """(users, sites, 2, rows)"""
        (users, sites, rows), station_m = offsets.shape, self.scenario.path_loss.station_height_m
        starts, offsets = np.broadcast_to(points, offsets.shape).reshape(-1, rows).copy(), offsets.reshape(-1, rows)
        heights_m = np.column_stack([self.heights_m.repeat(sites), np.full(len(starts), station_m)])
        rays, amplitudes = rays_along(offsets, np.diff(heights_m)), np.ones((len(starts), 2, rows), np.float32)
        stops = np.ascontiguousarray(starts + offsets)
        links = Links(times_s, starts, stops, heights_m, rays, sharpness(self.carriers_ghz), amplitudes)
        for crowd in self.crowds.values():
            crowd.shade(links)
        return as_loss_db(amplitudes).reshape(users, sites, 2, rows)

    def _behind_bodies_db(self, headings: Array, offsets: Array) -> Array:
        """(users, sites, 2, rows). A body shades its own user alone."""

        def at_height(points: Array, height_m: Array | float) -> Array:
            return np.stack(np.broadcast_arrays(points.real, points.imag, height_m), axis=-1)[:, :, None]

        person, user_m = self.scenario.blockage.people, at_height(np.zeros(1), self.heights_m[:, None, None])
        floor_m = (self.heights_m - self.scenario.path_loss.user_height_m)[:, None, None]
        centre_m = at_height(-_BODY_BEHIND_M * headings / np.abs(headings), floor_m + person.height_m / 2)
        station_m, carriers_ghz = at_height(offsets, self.scenario.path_loss.station_height_m), self.carriers_ghz
        return np.asarray(
            screen_loss_db(user_m, station_m, centre_m, person.width_m, person.height_m, carriers_ghz[:, None])
        )


def _interpolated(values: Array, rows: Array) -> Array:
    """From those at `rows` of axis 1 to all up to the last, on straight lines."""
    if len(rows) == rows[-1] + 1:
        return values
    weights, before = np.modf(np.interp(np.arange(rows[-1] + 1), rows, np.arange(len(rows))))
    before = before.astype(int)
    rises = np.diff(values, axis=1, append=values[:, -1:])
    between: Array = values[:, before] + rises[:, before] * weights.astype(np.float32)[:, None, None]
    return between

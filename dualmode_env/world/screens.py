"""Blockage by people and vehicles that move through one world, and by users' own bodies."""

import math
from typing import NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.traces.gain_map import GainMap
from dualmode_env.world import STRETCH_SLOTS
from dualmode_env.world.crowd import Crowd, Links, shade_by_one_each, shape_of
from dualmode_env.world.knife_edge import amplitude_as_loss_db, rays_along, sharpness
from dualmode_env.world.layout import as_points, from_sites, site_points
from dualmode_env.world.paths import Reflectors

_BETWEEN_LOSSES_MS = 8.0  # A walker moves about a centimetre in this time.
_BETWEEN_REFLECTED_MS = 16.0  # Reflections have most of a link's legs, and little of its power.
_LANES = 8  # Losses at so many moments cost as much as at one.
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


class _Moments(NamedTuple):
    """Those of a stretch at which losses are worked out. Points are complex."""

    rows: Array
    times_s: Array
    users: Array  # (users, 1, rows)
    headings: Array  # (users, rows)
    sites: Array  # (users, sites, rows) the nearest images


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
        self.sharpness = sharpness([scenario.microwave.carrier_ghz, scenario.mmwave.carrier_ghz])

    def draw(self, positions_m: Array) -> Array:
        moments = self._moments(self.slot, positions_m, _BETWEEN_LOSSES_MS)
        self.slot, self.facing = self.slot + len(positions_m), moments.headings[:, -1]
        amplitudes = self._from_users(moments, moments.sites, self.scenario.path_loss.station_height_m)
        return _interpolated(amplitude_as_loss_db(amplitudes).transpose(0, 3, 1, 2), moments.rows)

    def reflected_db(self, first_slot: int, positions_m: Array, reflectors: Reflectors) -> Array:
        """(reflections, slots, users, sites): the loss on mmWave, before and after the reflector."""
        moments = self._moments(first_slot, positions_m, _BETWEEN_REFLECTED_MS)
        station_m = self.scenario.path_loss.station_height_m
        users, _, reflections = reflectors.offsets.shape
        heights_m = reflectors.heights_m.reshape(users, -1)
        sites = moments.sites.repeat(reflections, axis=1)
        points = sites + reflectors.offsets.reshape(users, -1, 1)
        amplitudes = self._from_users(moments, points, heights_m)[1]
        onwards = self._shaded(moments.times_s, points, heights_m, sites, station_m)
        amplitudes *= onwards.amplitudes[1].reshape(amplitudes.shape)
        loss_db = amplitude_as_loss_db(amplitudes).reshape(*reflectors.offsets.shape, len(moments.rows))
        return _interpolated(loss_db.transpose(2, 3, 0, 1), moments.rows)

    def _moments(self, first_slot: int, positions_m: Array, between_ms: float) -> _Moments:
        last = len(positions_m) - 1
        rows = _rows_until(last, between_ms / self.scenario.slot_ms)
        points = as_points(positions_m[rows])
        steps = as_points(positions_m[np.minimum(rows + 1, last)] - positions_m[np.maximum(rows - 1, 0)])
        headings = np.where(steps == 0, self.facing, steps)
        sites = (points - from_sites(points, self.images)).transpose(2, 0, 1)
        times_s = (first_slot + rows) * self.scenario.slot_ms / 1000
        return _Moments(rows, times_s, points.T[:, None], (headings / np.abs(headings)).T, sites)

    def _from_users(self, moments: _Moments, ends: Array, ends_m: Array | float) -> Array:
        """(2 bands, users, any, rows): the amplitudes that reach these ends and heights. A body shades its own user."""
        links = self._shaded(moments.times_s, moments.users, self.heights_m[:, None], ends, ends_m)
        if self.scenario.blockage.body:
            person, behind = self.scenario.blockage.people, -_BODY_BEHIND_M * moments.headings.repeat(ends.shape[1], 0)
            above_m = person.height_m / 2 - self.scenario.path_loss.user_height_m
            shade_by_one_each(links, shape_of(person), np.ascontiguousarray(behind), above_m)
        return links.amplitudes.reshape(2, *ends.shape)

    def _shaded(self, times_s: Array, starts: Array, starts_m: Array, stops: Array, stops_m: Array | float) -> Links:
        """Points broadcast to (users, any, rows), and their heights to (users, any)."""
        heights_m = np.empty((*stops.shape[:2], 2))
        heights_m[..., 0], heights_m[..., 1] = starts_m, stops_m
        starts, stops = (np.broadcast_to(end, stops.shape).reshape(-1, len(times_s)).copy() for end in (starts, stops))
        heights_m, amplitudes = heights_m.reshape(-1, 2), np.ones((2, *starts.shape), np.float32)
        rays = rays_along(stops - starts, np.diff(heights_m))
        links = Links(times_s, starts, stops, heights_m, rays, self.sharpness, amplitudes)
        for crowd in self.crowds.values():
            crowd.shade(links)
        return links


def _rows_until(last: int, between_slots: float) -> Array:
    """In whole vectors. A shorter stretch has a whole one's first rows, so that an episode's length changes no loss."""
    rows = np.unique(
        np.linspace(0, STRETCH_SLOTS - 1, _LANES * math.ceil(STRETCH_SLOTS / between_slots / _LANES)).round()
    )
    return np.minimum(rows[: _LANES * (rows.searchsorted(last) // _LANES + 1)], last).astype(int)


def _interpolated(values: Array, rows: Array) -> Array:
    """From those at `rows` of axis 1 to all up to the last, on straight lines."""
    values = np.ascontiguousarray(values)
    weights, before = np.modf(np.interp(np.arange(rows[-1] + 1), rows, np.arange(len(rows))))
    before = before.astype(int)
    rises = np.diff(values, axis=1, append=values[:, -1:])
    between: Array = rises.take(before, axis=1)
    between *= weights.astype(np.float32)[:, None, None]
    between += values.take(before, axis=1)
    return between

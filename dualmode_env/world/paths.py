"""The paths of each mmWave link, which beams tell apart: the direct one, and those by way of a reflector."""

from typing import NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.world.layout import as_points, from_sites

_WEAKER_DB = 8, 15


class Reflectors(NamedTuple):
    """Each array is (users, sites, reflections)."""

    offsets: Array  # from the site, complex
    heights_m: Array
    weaker_db: Array  # than the direct path, if nothing blocks either


class Paths(NamedTuple):
    """Of one stretch. Each array is (paths, rows, users, sites), and the direct path comes first."""

    zenith_deg: Array  # as it leaves the site; a row holds for as long as the world's mean gains do
    azimuth_deg: Array
    gain_db: Array  # in each slot, over the direct path without blockage


class PathModel:
    def __init__(
        self, images: Array, heights_m: Array, scenario: Scenario, first_m: Array, rng: np.random.Generator
    ) -> None:
        """A reflector lies anywhere in the circle whose diameter is its link as the users first stand.

        It is as high as a wall would reflect the ray, which so climbs evenly.
        """
        self.images, self.station_m, self.heights_m = images, scenario.path_loss.station_height_m, heights_m
        users = from_sites(as_points(first_m), images).T[..., None]
        area, turn, loss = np.moveaxis(rng.random((scenario.beams.reflections, 3, *users.shape[:2])), 0, -1)
        across = (1 + np.sqrt(area) * np.exp(2j * np.pi * turn)) / 2
        from_site = np.abs(across) / (np.abs(across) + np.abs(1 - across))
        reflector_m = self.station_m + (heights_m[:, None, None] - self.station_m) * from_site
        self.reflectors = Reflectors(users * across, reflector_m, np.interp(loss, (0, 1), _WEAKER_DB))

    def draw(self, rows_m: Array, direct_loss_db: Array, reflected_loss_db: Array | float) -> Paths:
        """The losses are to blockage: (slots, users, sites), and (reflections, slots, users, sites)."""
        users = np.moveaxis(from_sites(as_points(rows_m), self.images), 0, -1)
        reflectors = Reflectors(*(np.moveaxis(values, -1, 0)[:, None] for values in self.reflectors))
        offsets = _direct_first(users, reflectors.offsets)
        heights_m = _direct_first(np.broadcast_to(self.heights_m[:, None], users.shape), reflectors.heights_m)
        zenith_deg = 90 + np.degrees(np.arctan2(self.station_m - heights_m, np.abs(offsets)))
        gain_db = -_direct_first(direct_loss_db, reflectors.weaker_db.astype(np.float32) + reflected_loss_db)
        return Paths(zenith_deg.astype(np.float32), np.angle(offsets, deg=True).astype(np.float32), gain_db)


def _direct_first(direct: Array, reflected: Array) -> Array:
    return np.concatenate([direct[None], np.broadcast_to(reflected, (len(reflected), *direct.shape))])

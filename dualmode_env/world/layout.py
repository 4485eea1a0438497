"""Where a network's sites are, and their antennas. Points are complex numbers, in metres."""

import cmath
import math

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.world.antenna import SECTOR_AZIMUTHS_DEG, as_db, element_gain_db, line_gain, off_panels_deg
from dualmode_env.world.loops import subtract_nearest

_SIXTH_TURNS = np.exp(1j * np.pi / 3 * np.arange(6))

# In site distances: the origin, its six neighbours, and the twelve round those.
_GRID = np.concatenate([[0], _SIXTH_TURNS, np.outer(_SIXTH_TURNS, [2, cmath.rect(math.sqrt(3), math.pi / 6)]).ravel()])
_WRAP_SHIFTS = {7: complex(2.5, math.sqrt(3) / 2), 19: complex(4, math.sqrt(3))}
_COLUMN_ELEMENTS, _BORESIGHT_ZENITH_DEG = 10, 102


def as_points(positions_m: Array) -> Array:
    points: Array = positions_m[..., 0] + 1j * positions_m[..., 1]
    return points


def _grid_turn(scenario: Scenario) -> complex:
    """Sectors face the neighbouring sites."""
    is_turned = scenario.network.sectors > 1 and scenario.network.positions_m is None
    return cmath.rect(1, math.radians(SECTOR_AZIMUTHS_DEG[0])) if is_turned else 1


def hexagon_normals(scenario: Scenario) -> Array:
    """The directions from a site to the middles of its hexagon's sides."""
    return np.asarray(_SIXTH_TURNS * _grid_turn(scenario))


def towards_sides_m(scenario: Scenario, offsets: Array) -> Array:
    """How far each offset from a site leads towards the nearest side of its hexagon."""
    return np.asarray((offsets[..., None] * hexagon_normals(scenario).conj()).real.max(axis=-1))


def site_points(scenario: Scenario) -> Array:
    network = scenario.network
    if network.positions_m is not None:
        return as_points(np.array(network.positions_m))
    return np.asarray(_GRID[: network.sites] * network.site_distance_m * _grid_turn(scenario))


def site_images(scenario: Scenario) -> Array:
    """(sites, images): each site, and with wrap-around its copies in the six networks that surround this one."""
    network, sites = scenario.network, site_points(scenario)[:, None]
    if network.positions_m is not None or network.sites == 1 or not network.wrap_around:
        return sites
    shifts = _WRAP_SHIFTS[network.sites] * network.site_distance_m * hexagon_normals(scenario)
    return np.asarray(sites + np.append(0, shifts))


def from_nearest(points: Array, images: Array) -> Array:
    """Each point relative to the nearest of the images; NaN for a NaN."""
    offsets = np.full(points.shape, np.nan, complex)
    subtract_nearest(points.flatten(), images.flatten(), offsets.ravel())
    return offsets


def from_sites(points: Array, images: Array) -> Array:
    """(sites, ...): each point relative to each site's nearest image."""
    return np.stack([from_nearest(points, own) for own in images])


def sector_gains_db(offsets: Array, above_user_m: Array) -> Array:
    """(..., 3) towards users at these offsets from a site: TR 38.901's element, in a column that is tilted down."""
    zenith = np.pi / 2 + np.arctan2(above_user_m, np.abs(offsets))[..., None]
    element_db = element_gain_db(np.degrees(zenith), off_panels_deg(np.angle(offsets, deg=True)))
    off_beam = np.cos(zenith) - math.cos(math.radians(_BORESIGHT_ZENITH_DEG))
    gains_db: Array = element_db + as_db(line_gain(_COLUMN_ELEMENTS, off_beam))
    return gains_db

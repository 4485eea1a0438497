"""The beams of the slot just played, as wedges on a frame's map."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.simulation.batch import Batch
from dualmode_env.world.antenna import SECTOR_AZIMUTHS_DEG, grid_deg
from dualmode_env.world.layout import as_points, from_sites


def beam_wedges_m(batch: Batch, index: int) -> Array:
    """(transmissions, 3, 2): triangles from the sites, each as wide as a step of the grid and as long as its link."""
    models, env = batch.world(index).models, batch.state.envs[index]
    if batch.beams is None or batch.links is None or not models.scenario.has_beams:
        return np.zeros((0, 3, 2))
    scenario, apps = models.scenario, np.flatnonzero(batch.app_column("airtime")[index])
    users, used = models.app_user[apps], batch.beams.used[index]
    site, sector = np.divmod(batch.links.apps["station"][index, apps], scenario.network.sectors)
    panel, azimuth = np.divmod(
        used[(env["slot"] - 1) % len(used), users] // scenario.beams.zeniths, scenario.beams.azimuths
    )
    middle_deg = np.take(SECTOR_AZIMUTHS_DEG, sector + panel) + grid_deg(scenario.beams)[1][azimuth]
    points = as_points(batch.positions_m(index))
    offsets = from_sites(points, models.images)[site, users]
    edges = np.exp(1j * np.radians(middle_deg[:, None] + np.array([0, -60, 60]) / scenario.beams.azimuths)) * [0, 1, 1]
    corners = (points[users] - offsets)[:, None] + np.abs(offsets)[:, None] * edges
    return np.stack([corners.real, corners.imag], axis=-1)

"""Credit from an app's neighbours: what it does bears on those that share its stations, and on those that hear them."""

from typing import NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import kernel


class Neighbours(NamedTuple):
    """How much their values count beside an app's own, each averaged over the two bands."""

    served: float = 0.6  # the other apps of its station
    hearing: float = 0.3  # the apps that hear its station, by their coupling
    of_candidates: float = 0.0  # the apps of its other candidates


def with_neighbours(values: Array, stations: Array, coupling: Array, weights: Neighbours) -> Array:
    """From a value for each app, (n, A), and the observation's `stations` and `coupling`."""
    values, stations = np.ascontiguousarray(values, np.float32), np.ascontiguousarray(stations, np.int32)
    if values.shape != stations.shape[:2] or coupling.shape != stations.shape or stations.shape[2:3] != (2,):
        raise ValueError(f"values of shape {values.shape} do not fit stations {stations.shape} and {coupling.shape}")
    credit, sums = values.copy(), np.empty((2, stations.max() + 1), np.float32)
    _add_neighbours(
        values, stations, np.ascontiguousarray(coupling, np.float32), Neighbours(*map(float, weights)), sums, credit
    )
    return credit


@kernel
def _add_neighbours(
    values: Array, stations: Array, coupling: Array, weights: Neighbours, sums: Array, credit: Array
) -> None:
    envs, apps, bands, candidates = stations.shape
    of_served, of_hearing = sums[0], sums[1]
    served, hearing, of_candidates = weights
    for env in range(envs):
        for band in range(bands):
            for station in range(len(of_served)):
                of_served[station] = of_hearing[station] = 0
            for app in range(apps):
                value, listed = values[env, app], stations[env, app, band]
                if value != 0 and listed[0] >= 0:
                    of_served[listed[0]] += value
                    for rank in range(1, candidates):
                        of_hearing[max(listed[rank], 0)] += value * coupling[env, app, band, rank]
            for app in range(apps):
                listed = stations[env, app, band]
                if listed[0] >= 0:
                    total = served * (of_served[listed[0]] - values[env, app]) + hearing * of_hearing[listed[0]]
                    for rank in range(1, candidates if of_candidates else 0):
                        total += of_candidates * of_served[max(listed[rank], 0)] * (listed[rank] >= 0)
                    credit[env, app] += total / bands

"""Users in buildings, as in 3GPP TR 38.901's urban micro: their floors, and what the walls cost."""

import math
from typing import NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.world.area import chosen_users

INDOOR_SHADOWING_DB = 7.0


class Indoors(NamedTuple):
    """One entry for each indoor user; the same towards every site."""

    users: Array
    height_m: Array
    depth_m: Array
    added_db: Array  # (2, users): microwave, mmWave


def user_heights_m(scenario: Scenario, indoors: Indoors | None) -> Array:
    heights_m = np.full(scenario.users, scenario.path_loss.user_height_m)
    if indoors is not None:
        heights_m[indoors.users] = indoors.height_m
    return heights_m


def wall_losses_db(carrier_ghz: float) -> tuple[float, float]:
    """Of a building with plain glass, and of one with coated glass, by version 16. Version 19 changed the latter."""
    glass, coated_glass, concrete = (
        10 ** (-(fixed_db + db_per_ghz * carrier_ghz) / 10) for fixed_db, db_per_ghz in ((2, 0.2), (23, 0.3), (5, 4))
    )
    return 5 - 10 * math.log10(0.3 * glass + 0.7 * concrete), 5 - 10 * math.log10(0.7 * coated_glass + 0.3 * concrete)


def draw_indoors(scenario: Scenario, rng: np.random.Generator) -> Indoors:
    users = chosen_users(rng, scenario.users, scenario.placement.indoor_share)
    floors_below = rng.integers(rng.integers(4, 9, len(users)))
    depth_m = rng.uniform(0, 25, (2, len(users))).min(axis=0)
    is_coated = rng.integers(2, size=len(users))
    walls_db = np.array([wall_losses_db(band.carrier_ghz) for band in (scenario.microwave, scenario.mmwave)])
    added_db = walls_db[:, is_coated] + 0.5 * depth_m + rng.normal(0, np.where(is_coated, 6.5, 4.4))
    return Indoors(users, 3 * floors_below + 1.5, depth_m, added_db)

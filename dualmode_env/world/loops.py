"""The built-in models' inner loops: recurrences, and sums that NumPy would do in many short or strided passes."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import kernel
from dualmode_env.kernels.hashing import subkey, uniform

_TOUCHING_M = 1e-6  # Rounding leaves less than this between the hexagons of a grid.


@kernel
def run_two_state_chain(clear: Array, draws: Array, p_block: Array, p_unblock: Array, out: Array) -> None:
    for slot in range(len(draws)):
        for user in range(len(clear)):
            out[slot, user] = clear[user]
            clear[user] ^= draws[slot, user] < (p_block[user] if clear[user] else p_unblock[user])


@kernel
def run_autoregression(value: Array, correlation: Array, normals: Array) -> None:
    """Turn independent normals, (slots, users), into unit normals with the given correlation from slot to slot."""
    for slot in range(len(normals)):
        for user in range(len(value)):
            kept = correlation[slot, user]
            value[user] = kept * value[user] + np.sqrt(np.float32(1) - kept * kept) * normals[slot, user]
            normals[slot, user] = value[user]


@kernel
def place_in_ring(draws: Array, nearest_m: float, radius_m: float) -> None:
    """Turn pairs of uniform numbers into points uniform by area."""
    for point in range(len(draws)):
        distance_m = np.sqrt(nearest_m**2 + (radius_m**2 - nearest_m**2) * draws[point, 0])
        angle = 2 * np.pi * draws[point, 1]
        draws[point, 0], draws[point, 1] = distance_m * np.cos(angle), distance_m * np.sin(angle)


@kernel
def walk_to_and_fro(starts: Array, headings: Array, lengths_m: Array, along_m: Array, points: Array) -> None:
    """Where users are, (slots, users), who have come `along_m` from the starts of their lines and turn at both ends."""
    for slot in range(len(points)):
        for user in range(len(starts)):
            lap_m, come_m = 2 * lengths_m[user], along_m[slot, user]
            points[slot, user] = starts[user] + headings[user] * abs(come_m - lap_m * np.rint(come_m / lap_m))


@kernel
def measure_ways_in_hexagons(sites: Array, normals: Array, apothem_m: float, ways_m: Array) -> None:
    """How far each walker stays within the hexagon of its nearest site.

    The complex `sites` and sides' `normals` have a row for each walker, who stands at 0 and heads along the real axis.
    """
    for walker in range(len(ways_m)):
        seen, site, way_m = sites[walker], 0, 0.0
        for other in range(len(seen)):
            site = other if abs(seen[other]) < abs(seen[site]) else site
        while True:
            own, is_inside, to_side_m, to_next_m = seen[site], True, np.inf, np.inf
            for normal in normals[walker]:
                side_m = apothem_m + (own * normal.conjugate()).real
                is_inside &= way_m * normal.real <= side_m + _TOUCHING_M
                to_side_m = min(to_side_m, side_m / normal.real) if normal.real > 0 else to_side_m
            for other in range(len(seen)):
                ahead_m = seen[other].real - own.real
                if ahead_m > 0:
                    halfway_m = (abs(seen[other]) ** 2 - abs(own) ** 2) / (2 * ahead_m)
                    site, to_next_m = (other, halfway_m) if halfway_m < to_next_m else (site, to_next_m)
            if not is_inside or to_side_m + _TOUCHING_M < to_next_m:
                ways_m[walker] = to_side_m if is_inside else way_m
                break
            way_m = to_next_m


@kernel
def measure_lengths(coordinates: Array, lengths: Array) -> None:
    for vector in range(len(lengths)):
        x, y = coordinates[np.uint64(2 * vector)], coordinates[np.uint64(2 * vector + 1)]
        lengths[vector] = np.sqrt(x * x + y * y)


@kernel
def subtract_nearest(points: Array, images: Array, offsets: Array) -> None:
    """Write each point less the nearest of the images. All are complex."""
    for place in range(len(points)):
        least = np.inf
        for image in range(len(images)):
            offset = points[place] - images[image]
            square = offset.real * offset.real + offset.imag * offset.imag
            if square < least:
                least, offsets[place] = square, offset


@kernel
def add_up_rows(rows: Array) -> None:
    """`cumsum` down the rows, in place. NumPy goes column by column, which is five times slower."""
    for row in range(1, len(rows)):
        for column in range(rows.shape[1]):
            rows[row, column] += rows[row - 1, column]


@kernel
def pick_umi_loss(decades: Array, in_sight: Array, offsets_db: Array, loss_db: Array) -> None:
    """TR 38.901's three slopes, for log10 of the distance; the offsets depend on the carrier and the heights."""
    beyond_db, sight_db, hidden_db = offsets_db
    for place in range(len(decades)):
        # The two slopes in sight meet at the breakpoint, so the larger is the one that applies.
        loss = max(np.float32(21) * decades[place], np.float32(40) * decades[place] + beyond_db) + sight_db
        loss_db[place] = loss if in_sight[place] else max(loss, np.float32(35.3) * decades[place] + hidden_db)


@kernel
def toss_coins(key: Any, los_probability: Array, clear: Array) -> None:
    """Block each user in each slot with chance 1 − ρ."""
    everyone = clear.flat
    for place in range(clear.size):
        everyone[place] = True
    for user in range(len(los_probability)):
        if los_probability[user] < 1:
            user_key, rho = subkey(key, user), los_probability[user]
            for slot in range(len(clear)):
                clear[slot, user] = uniform(user_key, slot) <= rho

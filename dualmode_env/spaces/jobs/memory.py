"""What the agent carries from slot to slot, as one row of numbers for each environment and band."""

from typing import NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.kernels.hashing import f32
from dualmode_env.spaces.jobs.sight import BandSight

MEMORY_SLOTS = 100


class Memory(NamedTuple):
    log_backlog: Array  # (S,) the mean of late
    sinr_db: Array  # (M,) the mean report of late
    idle_slots: Array  # (M,) since the user had a job
    biases: Array  # (M C,) as in the action
    overlap: Array  # (M S,) how far a station's log backlog of others' jobs lies above its mean while the user has one


def memory_size(band: BandSight) -> int:
    stations, users = band.load.shape[1], band.station.shape[1]
    return int(stations + 2 * users + band.candidates.shape[1] + users * stations)


@inlined
def recall(row: Array, band: BandSight) -> Memory:
    first, users = band.load.shape[1], band.station.shape[1]
    second, third, fourth = first + users, first + 2 * users, first + 2 * users + band.candidates.shape[1]
    return Memory(row[:first], row[first:second], row[second:third], row[third:fourth], row[fourth:])


@inlined
def newest_weight(slot: float) -> np.float32:
    """In a running mean, which is a plain one at an episode's start."""
    return f32(1) / f32(min(slot + 1, MEMORY_SLOTS))

"""What the simulation and its schedulers both count in: sizes, bands, and the lengths and limits of what is shown."""

from typing import NamedTuple

import numpy as np

from dualmode_env.arrays import Array

MICROWAVE, MMWAVE = 0, 1
BANDS = ("microwave", "mmwave")
NOBODY = -1
HISTORY_SLOTS = 8
EARLIER_REPORTS = 3
OFFSET_RANGE_DB = (-5.0, 15.0)  # of the outer loop
SNR_LIMIT_DB = 150.0


class Sizes(NamedTuple):
    users: int
    apps: int
    blocks: int
    stations: int = 1
    candidates: int = 1
    reported_beams: int = 0


class Action(NamedTuple):
    """Either scores, or blocks and airtime; the others are empty."""

    scores: Array = np.empty((0, 0), np.float32)  # (n, 2 A), or the whole control action
    blocks: Array = np.empty((0, 0), np.int64)  # (n, S × K)
    airtime: Array = np.empty((0, 0), np.float64)  # (n, A)

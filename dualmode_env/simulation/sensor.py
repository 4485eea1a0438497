"""The look-ahead sensor's key of the observation. It is written after the compiled slot, which knows nothing of it."""

import numpy as np

from dualmode_env.arrays import Array, fill_corner
from dualmode_env.simulation.network.state import Networks
from dualmode_env.spaces.terms import MMWAVE, SNR_LIMIT_DB, Sizes


class Sensor:
    def __init__(self, num_envs: int, stretch_slots: int, sizes: Sizes) -> None:
        # A further station that stays 0, so that a candidate of −1 reads as that.
        self.sensed_db = np.zeros((num_envs, stretch_slots, sizes.users, sizes.stations + 1), np.float32)
        self.users = np.arange(sizes.users).repeat(sizes.candidates)

    def store(self, index: int, sensed_db: Array | None, sectors: int) -> None:
        """A stretch's readings by site; None in a mixture's scenario that has no sensor."""
        self.sensed_db[index] = 0
        if sensed_db is not None:
            fill_corner(self.sensed_db[index], sensed_db.clip(-SNR_LIMIT_DB, SNR_LIMIT_DB).repeat(sectors, axis=2))

    def show(self, envs: Array, networks: Networks | None, readings_db: Array) -> None:
        """Write them, (n, M × C)."""
        index, row = np.arange(len(envs))[:, None], (envs["slot"] - envs["stretch_start"])[:, None]
        stations = 0 if networks is None else networks.candidates[:, MMWAVE]
        readings_db[:] = self.sensed_db[index, row, self.users, stations]

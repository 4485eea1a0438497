"""Twin cells: two cells that play the same episodes, so that luck can be told from skill."""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import DictRolloutBuffer, RolloutBuffer


class TwinBuffer(RolloutBuffer):
    """Takes from each cell's advantage that of its neighbour, which has the same seed.

    Both meet the same channels, blockage and jobs and differ only in their exploration. The twin's advantage does not
    depend on this cell's action, so the gradient stays unbiased while most of its noise cancels.
    """

    def compute_returns_and_advantage(self, last_values: Any, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        pairs = self.advantages.reshape(self.buffer_size, -1, 2)
        self.advantages = (pairs - pairs[:, :, ::-1]).reshape(self.buffer_size, -1)


class DictTwinBuffer(TwinBuffer, DictRolloutBuffer):
    pass

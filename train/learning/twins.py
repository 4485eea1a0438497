"""Twins: neighbours in the batch play the same episodes, so that skill can be told from luck.

Both meet the same channels, blockage and jobs, and differ only in their exploration. What the twin earns does not
depend on this one's actions, so it is a fair baseline, and most of the noise cancels against it.
"""

import numpy as np

from dualmode_env.arrays import Array


def _lead(values: Array) -> Array:
    """Each environment's value less its twin's, for (steps, n, ...)."""
    lead: Array = values - values[:, np.arange(values.shape[1]) ^ 1]
    return lead


def twin_advantages(rewards: Array, apps: Array, residual_mbit: Array, gamma: float) -> Array:
    """How many fewer jobs one misses than its twin, from each slot until both have the same jobs left again.

    This needs no critic, whose errors are larger than the differences between two good schedulers. `rewards` and
    `apps` are (steps, n); `residual_mbit` is (steps + 1, n, apps).
    """
    # A job that leaves without being finished was missed. Arrivals are the same for both, and cancel.
    saved = _lead(rewards * apps + np.diff((residual_mbit > 0).sum(axis=2), axis=0))
    apart = np.count_nonzero(_lead(residual_mbit), axis=2) > 0
    for step in reversed(range(len(saved) - 1)):
        saved[step] += gamma * apart[step + 1] * saved[step + 1]
    # The noise grows as the root of the cell's size; this lets the scenarios of a mixture count alike.
    advantages: Array = (saved / np.sqrt(apps)).astype(np.float32)
    return advantages

"""A rule made by hand: serve first the jobs that gain most from a band for what they take of it.

With p a user's chance of being clear, n a job's slots left, and need the share of a band that would finish it:

- microwave goes by (1 − p)^n ÷ (need × n), among jobs that it could finish in time: the chance that mmWave never
  comes, for the blocks that it costs, and the more urgent first;
- mmWave goes by p (1 − 0.9 p)^(1.25 (n − 1)) ÷ need: the chance that this try works and no later one would.

In an overloaded cell a later try is not free, so both count what it would displace. Where recent findings show that
blockage lasts, p and (1 − p)^n follow them; see `dualmode_env.spaces.beliefs`.
"""

import numpy as np

from agents.rules.gated import OVERLOAD_GATE, SHAPE, GatedAgent, as_rows
from dualmode_env import APP_FEATURES
from dualmode_env.arrays import Array

# The formulas' logarithms, as weights on the features: microwave, then mmWave. Chosen on validation episodes.
USUAL = (
    {"log_blocked_throughout": 1.0, "log_microwave_need": -1.0, "log_slots_left": -1.0},
    {"log_clear_chance": 1.0, "log_missed_if_put_off": 1.25, "log_mmwave_need": -1.0},
)
OVERLOADED = (
    {"log_missed_when_busy": 1.0, "log_microwave_need": -1.0},
    {"log_clear_chance": 1.0, "log_missed_if_put_off_when_busy": 1.0, "log_mmwave_need": -1.0},
)


def index_weights() -> Array:
    weights = np.zeros(SHAPE)
    weights[:, APP_FEATURES.index("has_job")] = as_rows(USUAL)
    weights[:, OVERLOAD_GATE] = as_rows(OVERLOADED)
    return weights


def index() -> GatedAgent:
    return GatedAgent(index_weights())

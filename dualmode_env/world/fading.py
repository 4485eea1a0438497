"""Microwave fading with memory: for each user a sum of rays, each with a Doppler shift and a delay of its own."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.vectors import RAYS
from dualmode_env.scenario import Scenario
from dualmode_env.world.path_loss import LIGHT_M_PER_S


def draw_rays(scenario: Scenario, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each is (users, 2, RAYS). In slot t, block k has |Σ e^(2πj (turns₀ + t turns₁)) shift^k|² ÷ RAYS."""
    band, shape = scenario.microwave, (scenario.users, RAYS)
    doppler_hz = scenario.fading_speed_m_per_s * band.carrier_ghz * 1e9 / LIGHT_M_PER_S
    phase, direction = rng.random((2, *shape))
    turns_per_slot = doppler_hz * scenario.slot_ms / 1000 * np.cos(2 * np.pi * direction)
    delay_s = rng.standard_exponential(shape) * scenario.fading.delay_spread_ns * 1e-9
    turns_per_block = -delay_s * band.block_khz * 1000
    turns, angle = np.stack([phase + turns_per_block / 2, turns_per_slot], axis=1), 2 * np.pi * turns_per_block
    return turns, np.stack([np.cos(angle), np.sin(angle)], axis=1)

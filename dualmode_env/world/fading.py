"""Microwave fading with memory: for each user a sum of rays, each with a Doppler shift and a delay of its own."""

from typing import NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.vectors import SUMMED_AT_ONCE
from dualmode_env.scenario import Scenario
from dualmode_env.world.path_loss import LIGHT_M_PER_S

RAYS = 16


class Rays(NamedTuple):
    """In slot t a block's gain is |Σ exp(2πj (turns[0] + t turns[1])) × spectrum|².

    The spectra are those of the first few blocks. Those of the next few are the same times `shifts`, and so on.
    """

    turns: Array  # (users, 2, RAYS)
    spectra: Array  # (users, RAYS, 2, SUMMED_AT_ONCE), real and imaginary
    shifts: Array  # (users, 2, RAYS), the same


def draw_rays(scenario: Scenario, rng: np.random.Generator) -> Rays:
    band, shape = scenario.microwave, (scenario.users, RAYS)
    doppler_hz = scenario.fading_speed_m_per_s * band.carrier_ghz * 1e9 / LIGHT_M_PER_S
    phase, direction = rng.random((2, *shape))
    turns = np.stack([phase, doppler_hz * scenario.slot_ms / 1000 * np.cos(2 * np.pi * direction)], axis=1)
    delay_s = rng.standard_exponential(shape) * scenario.fading.delay_spread_ns * 1e-9
    turns_per_block = -delay_s * band.block_khz * 1000
    spectra = _phasors(turns_per_block[..., None] * (np.arange(SUMMED_AT_ONCE) + 0.5)) * RAYS**-0.5
    return Rays(turns, spectra, _phasors(turns_per_block * SUMMED_AT_ONCE))


def _phasors(turns: Array) -> Array:
    angle = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-2)

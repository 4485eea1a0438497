"""The channel stage: from the world's mean gains to this slot's true channel.

Microwave fades block by block, and is left as linear SNRs. The thousands of mmWave blocks are drawn as their sum.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from dualmode_env.arrays import Array, aligned_zeros
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.kernels.hashing import as_counters, draw_exponentials, f32, normal, subkey
from dualmode_env.kernels.lanes import LANES
from dualmode_env.kernels.vector_math import capacity
from dualmode_env.kernels.vectors import SUMMED_AT_ONCE
from dualmode_env.nr import decibels
from dualmode_env.simulation.state import Record, State, Users
from dualmode_env.spaces.terms import SNR_LIMIT_DB, Sizes

MIN_BLOCKS_FOR_NORMAL = 50
UNCAPPED_BITS = 1e6
_GRID_STEP_DB = 0.1
_GRID_POINTS = round(2 * SNR_LIMIT_DB / _GRID_STEP_DB) + 2
_MICROWAVE, _MMWAVE_SUM, _MMWAVE_BLOCKS = range(3)
_USERS_AT_ONCE = LANES // SUMMED_AT_ONCE  # Their rows fill whole vectors.


@inlined
def follow_blockage(env: Record, users: Users, state: State, index: int) -> None:
    row = env.slot - env.stretch_start
    if row < env.probability_rows:
        for user in range(env.users):
            users.los_probability[user] = state.los_probability[index, row, user]
    clear = state.clear[index, row]
    for user in range(env.users):
        users.clear[user] = clear[user]


@inlined
def draw_independent_channel(env: Record, users: Users, state: State, index: int, true_block_snr: Array) -> None:
    """With the paper's fading."""
    row = env.slot - env.stretch_start
    if row < env.gain_rows:
        snr_db = state.snr_db[index]
        set_mean_snr(env, users, snr_db[0, row], snr_db[1, row], state.mmwave_moments[env.scenario])
    if env.microwave.blocks > 0:
        draw_rayleigh(env, state.fading_counters[env.scenario], true_block_snr)
        scale_by_mean_snr(env, users, true_block_snr)
    draw_mmwave(env, users)


def padded_grid(sizes: Sizes) -> tuple[int, int]:
    """The shape of an array by user and block."""
    return sizes.users + -sizes.users % _USERS_AT_ONCE, sizes.blocks + -sizes.blocks % SUMMED_AT_ONCE


def fading_counters(grid: tuple[int, int], blocks_by_scenario: Sequence[int]) -> Array:
    """Which random number each user and block takes. That must not depend on the other scenarios of a mixture."""
    counters, (user, block) = aligned_zeros((len(blocks_by_scenario), *grid), np.uint32), np.indices(grid, sparse=True)
    for place, blocks in enumerate(blocks_by_scenario):
        counters[place] = as_counters(user * (blocks + -blocks % 8) + block)
    return counters


@lru_cache(maxsize=32)
def mmwave_moments(rician_k: float, max_bits: float) -> Array:
    """Mean and standard deviation of min(log2(1 + SNR × fade), max_bits) on the SNR grid, by quadrature."""
    log_fade = np.linspace(-16, 3.2, 300) / np.sqrt(1 + rician_k / 8)
    fade = np.exp(log_fade)
    weight = fade * np.exp(-(1 + rician_k) * fade) * np.i0(2 * np.sqrt(rician_k * (1 + rician_k) * fade))
    weight /= weight.sum()
    snr = 10 ** ((np.arange(_GRID_POINTS) * _GRID_STEP_DB - SNR_LIMIT_DB) / 10)
    bits = np.minimum(np.log1p(snr[:, None] * fade) / np.log(2), max_bits)
    mean = np.einsum("sf,f->s", bits, weight)
    variance = np.einsum("sf,f->s", (bits - mean[:, None]) ** 2, weight)
    return np.stack([mean, np.sqrt(variance)], axis=1).astype(np.float32)


@helper
def set_mean_snr(env: Record, users: Users, microwave_db: Array, mmwave_db: Array, moments: Array) -> None:
    band = env.mmwave
    for user in range(env.users):
        users.microwave_snr[user] = linear(limited(microwave_db[user]))
        snr_db = limited(mmwave_db[user])
        if band.blocks < MIN_BLOCKS_FOR_NORMAL:
            users.mmwave_snr[user] = linear(snr_db)
        mean, sigma = interpolated(moments, snr_db)
        users.mmwave_mean_mbit[user] = band.mbit_per_bit * band.blocks * mean
        users.mmwave_sigma_mbit[user] = band.mbit_per_bit * np.sqrt(band.blocks) * sigma


@inlined
def limited(snr_db: Any) -> Any:
    return min(max(snr_db, f32(-SNR_LIMIT_DB)), f32(SNR_LIMIT_DB))


@inlined
def limited_db(snr: Any) -> float:
    snr_db: float = limited(decibels(snr))
    return snr_db


@inlined
def interpolated(moments: Array, snr_db: Any) -> tuple[float, float]:
    place = (snr_db + SNR_LIMIT_DB) * (1 / _GRID_STEP_DB)
    below = int(place)
    mean = moments[below, 0] + (place - below) * (moments[below + 1, 0] - moments[below, 0])
    sigma = moments[below, 1] + (place - below) * (moments[below + 1, 1] - moments[below, 1])
    return mean, sigma


@inlined
def linear(decibels: Any) -> Any:
    return np.exp(decibels * f32(np.log(10) / 10))


@inlined
def _slot_key(env: Record, purpose: int) -> Any:
    return subkey(env.fading_key, 4 * env.slot + purpose)


@inlined
def mmwave_key(env: Record) -> Any:
    return _slot_key(env, _MMWAVE_SUM)


@inlined
def draw_rayleigh(env: Record, counters: Array, gains: Array) -> None:
    """Power gains, which are exponential."""
    draw_exponentials(_slot_key(env, _MICROWAVE), counters, env.users * gains.shape[1], gains)


@inlined
def scale_by_mean_snr(env: Record, users: Users, true_block_snr: Array) -> None:
    """From gains to SNRs, in place."""
    blocks, columns = env.microwave.blocks, true_block_snr.shape[1]
    for user in range(env.users + -env.users % _USERS_AT_ONCE):
        snrs, mean_snr = true_block_snr[user], users.microwave_snr[user]
        for block in range(columns):
            snrs[block] *= mean_snr if np.int32(block) < blocks else f32(0)


@inlined
def draw_mmwave(env: Record, users: Users) -> None:
    """Set what a slot of airtime would carry to each user."""
    band = env.mmwave
    if band.blocks < MIN_BLOCKS_FOR_NORMAL:
        for user in range(env.users):
            snr = users.mmwave_snr[user]
            users.true_mmwave_mbit[user] = sum_of_rician_blocks(env, user, snr, band.mbit_per_bit, band.max_block_mbit)
        return
    key, most_mbit = mmwave_key(env), f32(band.blocks) * band.max_block_mbit
    for user in range(len(users.true_mmwave_mbit)):
        drawn_mbit = users.mmwave_mean_mbit[user] + users.mmwave_sigma_mbit[user] * normal(key, user)
        users.true_mmwave_mbit[user] = min(max(drawn_mbit, f32(0)), most_mbit)


@helper
def sum_of_rician_blocks(env: Record, user: Any, snr: Any, mbit_per_bit: Any, max_block_mbit: Any) -> float:
    key, band = subkey(_slot_key(env, _MMWAVE_BLOCKS), user), env.mmwave
    direct, scattered = np.sqrt(env.rician_k / (1 + env.rician_k)), np.sqrt(0.5 / (1 + env.rician_k))
    total_mbit = 0.0
    for block in range(band.blocks):
        real, imaginary = direct + scattered * normal(key, 2 * block), scattered * normal(key, 2 * block + 1)
        fade = f32(real * real + imaginary * imaginary)
        total_mbit += capacity(snr * fade, mbit_per_bit, max_block_mbit)
    return total_mbit

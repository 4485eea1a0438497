"""This slot's rates, from each user's mean SNR."""

from functools import lru_cache
from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.compiled import helper, inlined
from dualmode_env.intrinsics import fill_floats, sum_in_float64, write_floats
from dualmode_env.lanes import LANES
from dualmode_env.slot.state import Record, Scratch, Users
from dualmode_env.slot.vector_math import SPREAD, carried_mbit, f32, normal, rayleigh_rates, subkey

MIN_BLOCKS_FOR_NORMAL = 50
_SNR_LIMIT_DB = 150.0
_GRID_STEP_DB = 0.1
_GRID_POINTS = round(2 * _SNR_LIMIT_DB / _GRID_STEP_DB) + 2
_MICROWAVE, _MMWAVE_SUM, _MMWAVE_BLOCKS = range(3)


@lru_cache(maxsize=32)
def mmwave_moments(rician_k: float, max_bits: float) -> Array:
    """Mean and standard deviation of min(log2(1 + SNR × fade), max_bits) on the SNR grid, by quadrature."""
    log_fade = np.linspace(-16, 3.2, 300) / np.sqrt(1 + rician_k / 8)
    fade = np.exp(log_fade)
    weight = fade * np.exp(-(1 + rician_k) * fade) * np.i0(2 * np.sqrt(rician_k * (1 + rician_k) * fade))
    weight /= weight.sum()
    snr = 10 ** ((np.arange(_GRID_POINTS) * _GRID_STEP_DB - _SNR_LIMIT_DB) / 10)
    bits = np.minimum(np.log1p(snr[:, None] * fade) / np.log(2), max_bits)
    mean = np.einsum("sf,f->s", bits, weight)
    variance = np.einsum("sf,f->s", (bits - mean[:, None]) ** 2, weight)
    return np.stack([mean, np.sqrt(variance)], axis=1).astype(np.float32)


@helper
def set_mean_snr(cell: Record, users: Users, microwave_db: Array, mmwave_db: Array, moments: Array) -> None:
    band = cell.mmwave
    limit = f32(_SNR_LIMIT_DB)
    for user in range(cell.users):
        users.microwave_snr[user] = _linear(min(max(microwave_db[user], -limit), limit))
        snr_db = min(max(mmwave_db[user], -limit), limit)
        if band.blocks < MIN_BLOCKS_FOR_NORMAL:
            users.mmwave_snr[user] = _linear(snr_db)
        place = (snr_db + _SNR_LIMIT_DB) * (1 / _GRID_STEP_DB)
        below = int(place)
        mean = moments[below, 0] + (place - below) * (moments[below + 1, 0] - moments[below, 0])
        sigma = moments[below, 1] + (place - below) * (moments[below + 1, 1] - moments[below, 1])
        users.mmwave_mean_mbit[user] = band.mbit_per_bit * band.blocks * mean
        users.mmwave_sigma_mbit[user] = band.mbit_per_bit * np.sqrt(band.blocks) * sigma


@inlined
def _linear(decibels: Any) -> Any:
    return np.exp(decibels * f32(np.log(10) / 10))


@inlined
def _slot_key(cell: Record, purpose: int) -> Any:
    return subkey(cell.fading_key, 4 * cell.slot + purpose)


@inlined
def _whole_vectors(count: Any) -> Any:
    """A loop is quicker with a few spare rounds than with a scalar tail."""
    return (count + 7) & ~7


@inlined
def _fade(cell: Record, rates_mbit: Array, numbers: Array, first: Any, count: Any, upcoming: Any) -> None:
    band, key = cell.microwave, _slot_key(cell, _MICROWAVE)
    rayleigh_rates(rates_mbit, numbers, first, count, key, band.mbit_per_bit, band.max_block_mbit, upcoming)


@inlined
def microwave_rates(
    cell: Record, snrs: Array, first_user: Any, user_count: Any, scratch: Scratch, upcoming: Any
) -> None:
    """Write what each block would carry to some users into `scratch.rates_mbit`, in rows of whole vectors.

    A row's spare places are 0. `upcoming` is a tuple of arrays to fetch into the cache meanwhile.
    """
    blocks, row, rates_mbit = cell.microwave.blocks, _whole_vectors(cell.microwave.blocks), scratch.rates_mbit
    for user in range(user_count):
        fill_floats(rates_mbit, user * row, blocks, snrs[np.uint64(first_user + user)])
    _fade(cell, rates_mbit, scratch.counting, first_user * row, user_count * row, upcoming)


@helper
def granted_block_rates(
    cell: Record, snrs: Array, app_user: Array, asked: Array, numbers: Array, rates_mbit: Array
) -> None:
    """Write what each block would carry to the app that asked for it."""
    row = _whole_vectors(cell.microwave.blocks)
    for block in range(cell.microwave.blocks):
        user = app_user[np.uint64(max(asked[block], 0))]
        numbers[block], rates_mbit[block] = (user * row + block) * SPREAD, snrs[user]
    _fade(cell, rates_mbit, numbers, 0, row, ())


@inlined
def draw_microwave(cell: Record, users: Users, block_mbit: Array, scratch: Scratch, upcoming: Any) -> None:
    """Set what the whole band would carry to each user, and fill `block_mbit` unless it is empty."""
    blocks, row, rates_mbit = cell.microwave.blocks, _whole_vectors(cell.microwave.blocks), scratch.rates_mbit
    if blocks == 0:
        return
    at_once = (len(rates_mbit) - LANES) // row
    for first_user in range(0, cell.users, at_once):
        user_count = min(at_once, cell.users - first_user)
        microwave_rates(cell, users.microwave_snr, first_user, user_count, scratch, upcoming)
        for user in range(user_count):
            band_mbit = sum_in_float64(rates_mbit, user * row, (user + 1) * row)
            users.microwave_mbit[np.uint64(first_user + user)] = band_mbit
        for user in range(user_count if block_mbit.size else 0):
            write_floats(block_mbit[np.uint64(first_user + user)][:blocks], rates_mbit[np.uint64(user * row) :], np.inf)


@inlined
def draw_mmwave(cell: Record, users: Users) -> None:
    """Set what a slot of airtime would carry to each user."""
    band = cell.mmwave
    if band.blocks < MIN_BLOCKS_FOR_NORMAL:
        for user in range(cell.users):
            users.mmwave_mbit[user] = _sum_of_rician_blocks(cell, user, users.mmwave_snr[user])
        return
    key, most_mbit = _slot_key(cell, _MMWAVE_SUM), f32(band.blocks) * band.max_block_mbit
    for user in range(len(users.mmwave_mbit)):
        drawn_mbit = users.mmwave_mean_mbit[user] + users.mmwave_sigma_mbit[user] * normal(key, user)
        users.mmwave_mbit[user] = min(max(drawn_mbit, f32(0)), most_mbit)


@helper
def _sum_of_rician_blocks(cell: Record, user: int, snr: Any) -> float:
    key, band = subkey(_slot_key(cell, _MMWAVE_BLOCKS), user), cell.mmwave
    direct, scattered = np.sqrt(cell.rician_k / (1 + cell.rician_k)), np.sqrt(0.5 / (1 + cell.rician_k))
    total_mbit = 0.0
    for block in range(band.blocks):
        real, imaginary = direct + scattered * normal(key, 2 * block), scattered * normal(key, 2 * block + 1)
        fade = f32(real * real + imaginary * imaginary)
        total_mbit += carried_mbit(snr * fade, band.mbit_per_bit, band.max_block_mbit)
    return total_mbit

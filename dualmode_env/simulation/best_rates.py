"""The most that the NR link could carry to a user who had the network to itself. No scheduler may see this."""

import math
from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined, kernel
from dualmode_env.kernels.hashing import f32
from dualmode_env.kernels.vector_math import capacity
from dualmode_env.nr import EFFICIENCY, decibels
from dualmode_env.simulation import channel
from dualmode_env.simulation.beams.state import Beams, beam_snr, beams_of, present_rows
from dualmode_env.simulation.link.channel import flat_mmwave_snr, update_fading
from dualmode_env.simulation.link.state import Link, link_of
from dualmode_env.simulation.network.state import Networks, is_clear, network_of, present_row
from dualmode_env.simulation.state import Record, Scratch, State, users_of
from dualmode_env.spaces.terms import MICROWAVE, MMWAVE


@kernel
def write_best_rates(
    state: State, links: Link, networks: Networks, all_beams: Beams | None, scratch: Scratch, mbit: Array
) -> None:
    """(n, M) in the present slot: by Shannon's formula up to the top MCS, on the best band, station and beam."""
    for index in range(len(mbit)):
        env, link, network = state.envs[index], link_of(links, index), network_of(networks, index)
        clear = users_of(state.users, index).clear
        for user in range(env.users):
            microwave_db, any_db = link.users[user].microwave_snr_db, link.users[user].mmwave_snr_db
            clear_db = any_db if clear[user] else f32(-np.inf)
            if env.stations > 1:
                microwave_db, any_db, clear_db = _strongest_db(env, network, user)
            any_db, clear_db = _with_beams_db(env, beams_of(all_beams, index), user, any_db, clear_db)
            microwave_mbit = _microwave_mbit(env, link, user, microwave_db, scratch)
            mbit[index, user] = max(microwave_mbit, _mmwave_mbit(env, link, user, any_db, clear_db))


@inlined
def _strongest_db(env: Record, network: Networks, user: int) -> tuple[Any, Any, Any]:
    """The highest mean SNR on microwave, on mmWave, and on mmWave among the stations that are clear."""
    mean_snr, microwave, mmwave, clear = network.mean_snr[present_row(env, network)], 0.0, 0.0, 0.0
    for station in range(env.stations):
        microwave = max(microwave, mean_snr[MICROWAVE, user, station])
        mmwave = max(mmwave, mean_snr[MMWAVE, user, station])
        clear = max(clear, mean_snr[MMWAVE, user, station] * is_clear(env, network, user, station))
    return f32(decibels(microwave)), f32(decibels(mmwave)), f32(decibels(clear))


@inlined
def _with_beams_db(env: Record, beams: Beams | None, user: int, any_db: Any, clear_db: Any) -> tuple[Any, Any]:
    """The best beam's SNR takes the place of both, as it holds the blockage."""
    if beams is not None and beams.env.beams:
        rows, best = present_rows(env, beams), 0.0
        for station in range(env.stations):
            for beam in range(beams.env.beams):
                best = max(best, beam_snr(beams, rows, user, station, beam))
        any_db = clear_db = f32(decibels(best))
    return any_db, clear_db


@inlined
def _microwave_mbit(env: Record, link: Link, user: int, snr_db: Any, scratch: Scratch) -> float:
    """A transmission has one MCS, so the cap holds for the mean over its blocks."""
    update_fading(env, link, user, scratch)
    snr, bits = f32(channel.linear(snr_db)), 0.0
    for block in range(env.microwave.blocks):
        bits += capacity(snr * link.fading_gain[user, block], f32(1), f32(np.inf))
    mbit: float = env.microwave.mbit_per_bit * min(bits, env.microwave.blocks * EFFICIENCY[link.env.microwave_top_mcs])
    return mbit


@inlined
def _mmwave_mbit(env: Record, link: Link, user: int, any_db: Any, clear_db: Any) -> float:
    snr = 0.0
    for mean_db, gain in ((any_db, link.env.blocked_gain), (clear_db, 1.0)):
        snr = max(
            snr, gain * flat_mmwave_snr(env, link.env.fading, channel.limited(mean_db), link.uncapped_moments, user)
        )
    bits = min(math.log1p(snr) / math.log(2), EFFICIENCY[link.env.mmwave_top_mcs])
    mbit: float = (1 - env.beam_training) * env.mmwave.blocks * env.mmwave.mbit_per_bit * bits
    return mbit

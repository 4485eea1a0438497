"""The channel stage for any fading model. What is costly is worked out only for the users that it is asked of."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.kernels.hashing import f32, normal
from dualmode_env.kernels.vector_math import capacity
from dualmode_env.kernels.vectors import RAYS, sum_phasors
from dualmode_env.simulation import channel
from dualmode_env.simulation.link.state import CORRELATED, INDEPENDENT, NO_FADING, OWN_FADING, Link
from dualmode_env.simulation.state import Record, Scratch, State, Users


@inlined
def draw_link_fading(env: Record, link: Link, state: State, index: int) -> None:
    row, gain = env.slot - env.stretch_start, link.fading_gain
    if env.stations == 1 and row < env.gain_rows:
        for user in range(env.users):
            link.users[user].microwave_snr_db = channel.limited(state.snr_db[index, 0, row, user])
            link.users[user].mmwave_snr_db = channel.limited(state.snr_db[index, 1, row, user])
    if link.env.fading == INDEPENDENT:
        channel.draw_rayleigh(env, state.fading_counters[env.scenario], gain)
    elif link.env.fading == OWN_FADING:
        for user in range(env.users):
            for block in range(link.drawn_gain.shape[2]):
                gain[user, block] = link.drawn_gain[row, user, block]


@inlined
def work_out_true_channel(env: Record, users: Users, link: Link, moments: Array, scratch: Scratch) -> None:
    """Of every user: `scratch.true_block_snr` and `true_mmwave_mbit`."""
    gain = link.fading_gain
    if env.stations > 1 or env.slot - env.stretch_start < env.gain_rows:
        channel.set_mean_snr(env, users, link.users["microwave_snr_db"], link.users["mmwave_snr_db"], moments)
    for user in range(env.users):
        update_fading(env, link, user, scratch)
    for user in range(len(gain)):
        for block in range(gain.shape[1]):
            scratch.true_block_snr[user, block] = gain[user, block]
    channel.scale_by_mean_snr(env, users, scratch.true_block_snr)
    channel.draw_mmwave(env, users)
    for user in range(env.users if link.env.fading == NO_FADING else 0):
        users.true_mmwave_mbit[user] = mmwave_rate_mbit(env, channel.linear(link.users[user].mmwave_snr_db))


@inlined
def update_fading(env: Record, link: Link, user: Any, scratch: Scratch) -> None:
    """Bring the user's row of `fading_gain` up to this slot."""
    if link.env.fading == CORRELATED and link.users[user].faded_until != env.slot + 1:
        link.users[user].faded_until = env.slot + 1
        _turn_rays(env.slot, link.ray_turns[user], scratch.phasors)
        sum_phasors(scratch.phasors, link.ray_shifts[user], env.microwave.blocks, link.fading_gain[user])


@helper
def _turn_rays(slot: int, turns: Array, phasors: Array) -> None:
    for ray in range(RAYS):
        turned = turns[0, ray] + slot * turns[1, ray]
        cosine, sine = _cosine_and_sine(f32(turned - np.rint(turned)))
        phasors[0, ray], phasors[1, ray] = cosine * f32(RAYS**-0.5), sine * f32(RAYS**-0.5)


@inlined
def _cosine_and_sine(turns: Any) -> tuple[Any, Any]:
    """Of up to half a turn either way, from Taylor's series for half of the angle, which run on vectors."""
    half = turns * f32(np.pi)
    square, sine, cosine = half * half, f32(1), f32(1)
    for order in range(12, 0, -2):
        sine = f32(1) - sine * square * f32(1 / (order * (order + 1)))
        cosine = f32(1) - cosine * square * f32(1 / (order * (order - 1)))
    sine *= half
    return cosine * cosine - sine * sine, f32(2) * sine * cosine


@helper
def flat_mmwave_snr(env: Record, fading: int, mean_snr_db: Any, moments: Array, user: Any) -> float:
    """If clear: the SNR that gives this slot's rate by Shannon's formula, before attenuation and cap."""
    blocks = env.mmwave.blocks
    if fading == NO_FADING or blocks == 0:
        return float(channel.linear(mean_snr_db)) if blocks else 0.0
    if blocks < channel.MIN_BLOCKS_FOR_NORMAL:
        bits = channel.sum_of_rician_blocks(env, user, channel.linear(mean_snr_db), f32(1), f32(np.inf)) / blocks
    else:
        mean, sigma = channel.interpolated(moments, mean_snr_db)
        bits = max(mean + sigma / np.sqrt(blocks) * normal(channel.mmwave_key(env), user), 0.0)
    return float(np.expm1(bits * np.log(2)))


@inlined
def mmwave_snr(env: Record, link: Link, user: Any, clear: bool) -> float:
    """In this slot, with blockage."""
    gain = 1.0 if clear else link.env.blocked_gain
    if gain == 0:
        return 0.0
    return gain * flat_mmwave_snr(env, link.env.fading, link.users[user].mmwave_snr_db, link.uncapped_moments, user)


@inlined
def mmwave_sinr(env: Record, users: Users, link: Link, user: Any) -> float:
    sinr: float = mmwave_snr(env, link, user, users.clear[user]) / (1 + link.users[user].mmwave_inr)
    return sinr


@inlined
def mmwave_rate_mbit(env: Record, snr: Any) -> Any:
    """In a full slot of airtime on the ideal link."""
    return f32(env.mmwave.blocks) * capacity(f32(snr), env.mmwave.mbit_per_bit, env.mmwave.max_block_mbit)


@inlined
def blocked_rate_mbit(env: Record, users: Users, link: Link, user: Any) -> Any:
    """What the ideal link still carries to a blocked user."""
    snr = mmwave_snr(env, link, user, False)
    if link.env.draws_blocked_gain:
        snr *= link.blocked_gain[env.slot - env.stretch_start, user]
    return min(mmwave_rate_mbit(env, snr), users.true_mmwave_mbit[user])

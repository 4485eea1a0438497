"""The transmit stage on the NR link: each app's grant is one transmission, which arrives whole or not at all.

docs/link.md has the equations.
"""

from typing import Any, NamedTuple

import numpy as np

from dualmode_env import nr
from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.kernels.hashing import subkey, uniform
from dualmode_env.simulation import channel
from dualmode_env.simulation.link.channel import mmwave_sinr, update_fading
from dualmode_env.simulation.link.harq import front_job, take_out
from dualmode_env.simulation.link.state import Link
from dualmode_env.simulation.state import Apps, Record, Scratch, Users
from dualmode_env.spaces.terms import MICROWAVE, MMWAVE

_MAX_HELD_SHARE = 0.9


class TransportBlock(NamedTuple):
    """It carries the job's data, up to what the grant was sized for, at the lowest MCS of TS 38.214 that fits."""

    mbit: float
    granted_mbit: float
    mcs: int
    top_mcs: int
    sinr: float  # effective


@inlined
def transmit_coded(
    env: Record, users: Users, apps: Apps, link: Link, owners: Array, served: Array, result: Record, scratch: Scratch
) -> None:
    turn, key = env.slot % link.env.feedback_slots, subkey(link.env.error_key, env.slot)
    link.in_flight_counts[turn] = len(served)
    link.env.first_tries = link.env.first_try_errors = 0
    for place, app in enumerate(served):
        own, sent = link.apps[app], link.in_flight[turn, place]
        if apps.airtime[app] > 0:
            sent.band, block = MMWAVE, _on_mmwave(env, users, apps, link, app)
        else:
            sent.band, block = MICROWAVE, _on_microwave(env, apps, link, owners, app, scratch)
        sent.sender, sent.met_blockage = 2 * own.station + sent.band, own.met_blockage
        job = front_job(env, apps, link, app)
        _decode(link, block, take_out(apps, link, app, job, block.mbit, sent), uniform(key, app), sent)
        own.failed, sent.step_db = sent.failed, _outer_loop_step_db(link, block, sent)
        job.lost_in_flight += sent.failed
        apps.received_mbit[app] = 0.0 if sent.failed else block.mbit
        _count(link, sent, apps.received_mbit[app], apps.airtime[app], result)


@inlined
def _on_mmwave(env: Record, users: Users, apps: Apps, link: Link, app: Any) -> TransportBlock:
    """The band is flat, so its SINR is the effective one."""
    own, user, airtime, top_mcs = link.apps[app], apps.user[app], apps.airtime[app], link.env.mmwave_top_mcs
    own.station = link.reports.mmwave_station[user]
    own.met_blockage = not (users.clear[user] | link.users[user].is_on_reflection)
    granted_mbit = airtime * own.mmwave_mbit
    mbit = min(granted_mbit, own.wanted_mbit)
    mcs = nr.lowest_fitting_mcs(mbit / (airtime * env.mmwave.blocks * env.mmwave.mbit_per_bit), top_mcs)
    return TransportBlock(mbit, granted_mbit, mcs, top_mcs, mmwave_sinr(env, users, link, user))


@inlined
def _on_microwave(env: Record, apps: Apps, link: Link, owners: Array, app: Any, scratch: Scratch) -> TransportBlock:
    """By the exponential effective SINR mapping over the granted blocks, as in 5G-LENA and Sionna."""
    own, user, top_mcs = link.apps[app], apps.user[app], link.env.microwave_top_mcs
    own.station = link.reports.microwave_station[user]
    blocks, mbit = (
        _list_block_sinrs(env, link, owners, app, user, scratch),
        min(apps.granted_mbit[app], own.wanted_mbit),
    )
    mcs = nr.lowest_fitting_mcs(mbit / (blocks * env.microwave.mbit_per_bit), top_mcs)
    sinr = nr.effective_sinr(scratch.block_sinr[:blocks], nr.BETA[mcs])
    return TransportBlock(mbit, apps.granted_mbit[app], mcs, top_mcs, sinr)


@inlined
def _list_block_sinrs(env: Record, link: Link, owners: Array, app: Any, user: Any, scratch: Scratch) -> int:
    """List them in `scratch.block_sinr`, and return how many they are."""
    update_fading(env, link, user, scratch)
    gains, inr, count = link.fading_gain[user], link.block_inr[user], 0
    first = link.apps[app].station * len(gains)
    snr = channel.linear(link.users[user].microwave_snr_db) * link.apps[app].power
    for block in range(env.microwave.blocks):
        scratch.block_sinr[block] = snr * gains[block] / (1 + inr[block])
    for block in range(env.microwave.blocks):
        scratch.block_sinr[count] = scratch.block_sinr[block]
        count += owners[first + block] == np.int32(app)
    return count


@inlined
def _decode(link: Link, block: TransportBlock, held_share: float, luck: float, sent: Record) -> None:
    """By the error curve that is fitted to Sionna's tables. Incremental redundancy is a model of our own: the share of
    the information that the receiver holds lowers the code rate, and a failure adds what its SINR could carry."""
    sinr_db, efficiency = nr.decibels(block.sinr) - link.env.receiver_loss_db, nr.EFFICIENCY[block.mcs]
    sent.failed = luck <= nr.failure_chance(sinr_db, efficiency * (1 - held_share), 1e6 * block.mbit)
    if sent.failed:
        sent.share = min(held_share + nr.supported_efficiency(sinr_db) / efficiency, _MAX_HELD_SHARE)


@inlined
def _outer_loop_step_db(link: Link, block: TransportBlock, sent: Record) -> float:
    """Outer-loop link adaptation on first tries, as in Sionna. It stands still wherever it would wind up."""
    is_at_limit = block.mcs == (0 if sent.failed else block.top_mcs)
    is_blocked = sent.met_blockage & link.env.blockage_is_sudden
    if sent.tries > 1 or is_blocked or is_at_limit or block.mbit < 0.75 * block.granted_mbit:
        return 0.0
    return float(link.env.step_up_db if sent.failed else -link.env.step_down_db)


@inlined
def _count(link: Link, sent: Record, received_mbit: float, airtime: float, result: Record) -> None:
    link.env.first_tries += sent.tries == 1
    link.env.first_try_errors += sent.tries == 1 and sent.failed
    result.sent_microwave_mbit += received_mbit * (sent.band == MICROWAVE)
    result.sent_mmwave_mbit += received_mbit * (sent.band == MMWAVE)
    result.wasted_airtime += airtime * sent.met_blockage

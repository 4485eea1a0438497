"""The transmit stage on the NR link: each app's grant is one transmission, which arrives whole or not at all."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.kernels.hashing import subkey, uniform
from dualmode_env.simulation import channel
from dualmode_env.simulation.link import nr
from dualmode_env.simulation.link.channel import mmwave_sinr, update_fading
from dualmode_env.simulation.link.harq import front_job, take_out
from dualmode_env.simulation.link.state import MICROWAVE, MMWAVE, Link
from dualmode_env.simulation.state import Apps, Record, Scratch, Users

_MAX_SHARE = 0.9


@inlined
def transmit_coded(
    env: Record, users: Users, apps: Apps, link: Link, owners: Array, served: Array, result: Record, scratch: Scratch
) -> None:
    turn, key = env.slot % link.env.feedback_slots, subkey(link.env.error_key, env.slot)
    link.in_flight_counts[turn] = len(served)
    link.env.first_tries = link.env.first_try_errors = 0
    for place, app in enumerate(served):
        own, sent, user, airtime = link.apps[app], link.in_flight[turn, place], apps.user[app], apps.airtime[app]
        if airtime > 0:
            sent.band, top_mcs, granted_mbit = MMWAVE, link.env.mmwave_top_mcs, airtime * own.mmwave_mbit
            own.station, own.met_blockage = link.reports.mmwave_station[user], not users.clear[user]
            mbit_per_bit, blocks = airtime * env.mmwave.blocks * env.mmwave.mbit_per_bit, 0
        else:
            sent.band, top_mcs, granted_mbit = MICROWAVE, link.env.microwave_top_mcs, apps.granted_mbit[app]
            own.station = link.reports.microwave_station[user]
            blocks = _list_block_sinrs(env, link, owners, app, user, scratch)
            mbit_per_bit = float(blocks * env.microwave.mbit_per_bit)
        sent.sender, mbit = 2 * own.station + sent.band, min(granted_mbit, own.wanted_mbit)
        mcs = nr.lowest_fitting_mcs(mbit / mbit_per_bit, top_mcs)
        if blocks:
            sinr = nr.effective_sinr(scratch.block_sinr[:blocks], nr.BETA[mcs])
        else:
            sinr = mmwave_sinr(env, users, link, user)
        sinr_db, efficiency = nr.decibels(sinr) - link.env.receiver_loss_db, nr.EFFICIENCY[mcs]

        job = front_job(env, apps, link, app)
        held_share = take_out(apps, link, app, job, mbit, sent)
        own.failed = uniform(key, app) <= nr.failure_chance(sinr_db, efficiency * (1 - held_share), 1e6 * mbit)
        sent.failed, sent.met_blockage, sent.step_db = own.failed, own.met_blockage, 0.0
        if own.failed:
            job.lost_in_flight += 1
            sent.share = min(held_share + nr.supported_efficiency(sinr_db) / efficiency, _MAX_SHARE)
        if sent.tries == 1:
            link.env.first_tries += 1
            link.env.first_try_errors += own.failed
            is_at_limit, has_spare_grant = mcs == (0 if own.failed else top_mcs), mbit < 0.75 * granted_mbit
            if not (own.met_blockage or is_at_limit or has_spare_grant):  # There the outer loop would wind up.
                sent.step_db = link.env.step_up_db if own.failed else -link.env.step_down_db
        apps.received_mbit[app] = 0.0 if own.failed else mbit
        result.sent_microwave_mbit += apps.received_mbit[app] * (sent.band == MICROWAVE)
        result.sent_mmwave_mbit += apps.received_mbit[app] * (sent.band == MMWAVE)
        result.wasted_airtime += airtime * own.met_blockage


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

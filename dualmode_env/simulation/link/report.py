"""The report stage on the NR link: late acknowledgements, and periodic, late and quantised channel reports."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.kernels.hashing import f32
from dualmode_env.kernels.vectors import sum_in_float64
from dualmode_env.simulation import channel
from dualmode_env.simulation.findings import age_findings, note_finding
from dualmode_env.simulation.link.channel import mmwave_snr, update_fading
from dualmode_env.simulation.link.harq import acknowledge
from dualmode_env.simulation.link.nr import CQI_DB, CQI_SINR, NO_SIGNAL_DB, linear
from dualmode_env.simulation.link.rates import expected_mmwave_mbit, write_block_rates
from dualmode_env.simulation.link.state import EARLIER_REPORTS, MAX_OFFSET_DB, MIN_OFFSET_DB, MMWAVE, Link
from dualmode_env.simulation.state import HISTORY_SLOTS, Apps, Record, Scratch, Users


@inlined
def hear_feedback(env: Record, users: Users, apps: Apps, link: Link) -> None:
    """Of what was sent one feedback delay ago."""
    reports, turn = link.reports, env.slot % link.env.feedback_slots
    age_findings(users)
    for histories in (reports.microwave_acks.view(np.uint64), reports.mmwave_acks.view(np.uint64)):
        for user in range(len(histories)):
            histories[user] <<= np.uint64(8)
    for place in range(link.in_flight_counts[turn]):
        sent = link.in_flight[turn, place]
        user, is_mmwave = apps.user[sent.app], sent.band == MMWAVE
        acknowledge(apps, link, sent)
        acks = reports.mmwave_acks if is_mmwave else reports.microwave_acks
        acks[HISTORY_SLOTS * user] |= -1 if sent.failed else 1  # Among a user's apps, a failure shows.
        if is_mmwave:
            note_finding(users, user, not sent.met_blockage)
        if sent.step_db != 0:
            offsets_db = reports.mmwave_offset_db if is_mmwave else reports.microwave_offset_db
            offsets_db[user] = min(max(offsets_db[user] + sent.step_db, MIN_OFFSET_DB), MAX_OFFSET_DB)
            link.users[user].rates_are_stale |= not is_mmwave
            users.observed_mmwave_mbit[user] = expected_mmwave_mbit(env, link, user, 0.0)


@inlined
def report_channel(env: Record, users: Users, link: Link, observed_block_mbit: Array, scratch: Scratch) -> None:
    """Measure for the users whose turn it is, and take in the reports that arrive."""
    period, delay, depth = link.env.report_period_slots, link.env.report_delay_slots, link.pending_cqi.shape[1]
    is_first, measured_slot = env.slot == 0, max(env.slot - delay, 0)
    phase, place = env.slot % period, env.slot // period % depth
    arriving_phase = measured_slot % period if env.slot >= delay else -1
    arriving_place = measured_slot // period % depth
    for user in range(env.users):
        own = link.users[user]
        link.reports.age_slots[user] += 1
        if is_first or own.report_phase == phase:
            _measure(env, users, link, user, link.pending_cqi[user, place], scratch)
        if is_first or own.report_phase == arriving_phase:
            _take_report(env, users, link, user, link.pending_cqi[user, arriving_place])
            link.reports.age_slots[user] = env.slot - measured_slot
        if own.rates_are_stale:
            offset_db, rates_mbit = link.reports.microwave_offset_db[user], observed_block_mbit[user]
            top_mcs = link.env.microwave_top_mcs
            write_block_rates(link.block_cqi[user], offset_db, top_mcs, env.microwave, scratch.by_cqi, rates_mbit)
            users.observed_microwave_mbit[user], own.rates_are_stale = sum_in_float64(rates_mbit), False


@inlined
def _cqi(sinr: Any) -> Any:
    level = np.int32(0)
    for lowest_sinr in CQI_SINR:
        level = np.int32(level + (sinr >= lowest_sinr))
    return level


@inlined
def _measure(env: Record, users: Users, link: Link, user: int, cqi: Array, scratch: Scratch) -> None:
    receiver_gain = linear(-link.env.receiver_loss_db)
    snr = f32(channel.linear(link.users[user].microwave_snr_db) * receiver_gain)
    update_fading(env, link, user, scratch)
    gains = link.fading_gain[user]
    for block in range(env.microwave.blocks):
        cqi[block] = _cqi(snr * gains[block])
    cqi[len(cqi) - 1] = _cqi(f32(mmwave_snr(env, link, user, users.clear[user]) * receiver_gain))


@inlined
def _read_db(link: Link, cqi: int) -> float:
    reading_db: float = CQI_DB[cqi] + link.env.receiver_loss_db if cqi else NO_SIGNAL_DB
    return reading_db


@inlined
def _take_report(env: Record, users: Users, link: Link, user: int, cqi: Array) -> None:
    reports, own, blocks, total_db = link.reports, link.users[user], env.microwave.blocks, 0.0
    for block in range(blocks):
        link.block_cqi[user, block] = cqi[block]
        total_db += _read_db(link, cqi[block])
    own.mmwave_cqi, own.rates_are_stale = cqi[len(cqi) - 1], True
    users.observed_mmwave_mbit[user] = expected_mmwave_mbit(env, link, user, 0.0)
    microwave_db = total_db / blocks if blocks else NO_SIGNAL_DB
    _push(reports.microwave_sinr_db, reports.microwave_earlier_db, user, microwave_db, env.slot == 0)
    _push(reports.mmwave_sinr_db, reports.mmwave_earlier_db, user, _read_db(link, own.mmwave_cqi), env.slot == 0)


@inlined
def _push(latest_db: Array, earlier_db: Array, user: int, new_db: float, is_first: bool) -> None:
    """The first report also stands for those before it."""
    moved_db, latest_db[user] = latest_db[user], new_db
    for place in range(EARLIER_REPORTS * user, EARLIER_REPORTS * (user + 1)):
        moved_db, earlier_db[place] = earlier_db[place], new_db if is_first else moved_db

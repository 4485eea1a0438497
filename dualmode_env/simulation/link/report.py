"""The report stage on the NR link: late acknowledgements, and periodic, late and quantised channel reports."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.kernels.hashing import f32
from dualmode_env.kernels.vectors import sum_in_float64
from dualmode_env.nr import CQI_DB, CQI_SINR, NO_SIGNAL_DB, linear
from dualmode_env.simulation import channel
from dualmode_env.simulation.findings import age_findings, forget_findings, note_finding
from dualmode_env.simulation.link.channel import mmwave_sinr, update_fading
from dualmode_env.simulation.link.harq import acknowledge
from dualmode_env.simulation.link.rates import expected_mmwave_mbit, write_block_rates
from dualmode_env.simulation.link.state import Link
from dualmode_env.simulation.state import Apps, Record, Scratch, Users
from dualmode_env.spaces.terms import EARLIER_REPORTS, HISTORY_SLOTS, MICROWAVE, MMWAVE, OFFSET_RANGE_DB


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
        if env.slot - link.env.feedback_slots < link.users[user].resume_slot[sent.band]:
            continue  # It tells of a station that the user has left.
        acks = reports.mmwave_acks if is_mmwave else reports.microwave_acks
        acks[HISTORY_SLOTS * user] |= -1 if sent.failed else 1  # Among a user's apps, a failure shows.
        if is_mmwave:
            note_finding(users, user, not sent.met_blockage)
        if sent.step_db != 0:
            offsets_db = reports.mmwave_offset_db if is_mmwave else reports.microwave_offset_db
            offsets_db[user] = min(max(offsets_db[user] + sent.step_db, OFFSET_RANGE_DB[0]), OFFSET_RANGE_DB[1])
            link.users[user].rates_are_stale |= not is_mmwave
            users.observed_mmwave_mbit[user] = expected_mmwave_mbit(env, link, user, 0.0)


@inlined
def measure_channel(env: Record, users: Users, link: Link, scratch: Scratch) -> None:
    """For the users whose turn it is, once the slot's interference is known."""
    period = link.env.report_period_slots
    phase, place = env.slot % period, env.slot // period % link.pending_cqi.shape[1]
    for user in range(env.users):
        if link.users[user].report_phase == phase:
            _measure(env, users, link, user, link.pending_cqi[user, place], scratch)
    for user in range(env.users if link.env.is_traced else 0):
        _trace(env, users, link, user, scratch)


@helper
def _trace(env: Record, users: Users, link: Link, user: int, scratch: Scratch) -> None:
    update_fading(env, link, user, scratch)
    snr, sinr = f32(channel.linear(link.users[user].microwave_snr_db)), link.true_sinr[user]
    for block in range(env.microwave.blocks):
        sinr[block] = _block_sinr(link, user, block, snr)
    sinr[len(sinr) - 1] = mmwave_sinr(env, users, link, user)


@inlined
def _block_sinr(link: Link, user: int, block: int, mean_snr: Any) -> Any:
    return mean_snr * link.fading_gain[user, block] / (f32(1) + link.block_inr[user, block])


@inlined
def is_resuming(env: Record, link_user: Record) -> Any:
    """Whether this is the user's first slot with a station: an episode's first, or the first after a handover."""
    return (link_user.resume_slot[MICROWAVE] == env.slot) | (link_user.resume_slot[MMWAVE] == env.slot)


@inlined
def forget_band(env: Record, users: Users, link: Link, user: int, band: int, scratch: Scratch) -> None:
    """All that was known of the station that the user leaves."""
    reports = link.reports
    for place in range(len(scratch.fresh_cqi)):
        scratch.fresh_cqi[place] = 0
    _take_report(env, users, link, user, band, scratch.fresh_cqi, True)
    (reports.mmwave_offset_db if band == MMWAVE else reports.microwave_offset_db)[user] = 0
    (reports.mmwave_acks if band == MMWAVE else reports.microwave_acks).view(np.uint64)[user] = 0
    if band == MMWAVE:
        forget_findings(users, user)


@inlined
def report_channel(env: Record, users: Users, link: Link, observed_block_mbit: Array, scratch: Scratch) -> None:
    """Take in the reports that arrive, and a fresh one from a user who begins with a station."""
    period, measured_slot = link.env.report_period_slots, env.slot - link.env.report_delay_slots
    phase = measured_slot % period if measured_slot >= 0 else -1
    place = measured_slot // period % link.pending_cqi.shape[1]
    for user in range(env.users):
        own = link.users[user]
        arrives, resumes = own.report_phase == phase, is_resuming(env, own)
        ages = link.reports.age_slots
        ages[user] = link.env.report_delay_slots if arrives else ages[user] + (env.slot > 0)
        if resumes:
            _measure(env, users, link, user, scratch.fresh_cqi, scratch)
        for band in range(2 if arrives or resumes else 0):
            is_fresh = own.resume_slot[band] == env.slot
            if is_fresh or (arrives and own.resume_slot[band] <= measured_slot):
                cqi = scratch.fresh_cqi if is_fresh else link.pending_cqi[user, place]
                _take_report(env, users, link, user, band, cqi, is_fresh)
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
    for block in range(env.microwave.blocks):
        cqi[block] = _cqi(_block_sinr(link, user, block, snr))
    cqi[len(cqi) - 1] = _cqi(f32(mmwave_sinr(env, users, link, user) * receiver_gain))


@inlined
def _read_db(link: Link, cqi: int) -> float:
    reading_db: float = CQI_DB[cqi] + link.env.receiver_loss_db if cqi else NO_SIGNAL_DB
    return reading_db


@inlined
def _take_report(env: Record, users: Users, link: Link, user: int, band: int, cqi: Array, is_first: bool) -> None:
    reports, own, blocks, total_db = link.reports, link.users[user], env.microwave.blocks, 0.0
    if band == MMWAVE:
        own.mmwave_cqi = cqi[len(cqi) - 1]
        users.observed_mmwave_mbit[user] = expected_mmwave_mbit(env, link, user, 0.0)
        _push(reports.mmwave_sinr_db, reports.mmwave_earlier_db, user, _read_db(link, own.mmwave_cqi), is_first)
        return
    for block in range(blocks):
        link.block_cqi[user, block] = cqi[block]
        total_db += _read_db(link, cqi[block])
    own.rates_are_stale, microwave_db = True, total_db / blocks if blocks else NO_SIGNAL_DB
    _push(reports.microwave_sinr_db, reports.microwave_earlier_db, user, microwave_db, is_first)


@inlined
def _push(latest_db: Array, earlier_db: Array, user: int, new_db: float, is_first: bool) -> None:
    """The first report also stands for those before it."""
    moved_db, latest_db[user] = latest_db[user], new_db
    for place in range(EARLIER_REPORTS * user, EARLIER_REPORTS * (user + 1)):
        moved_db, earlier_db[place] = earlier_db[place], new_db if is_first else moved_db

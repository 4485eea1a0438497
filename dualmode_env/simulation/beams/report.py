"""Each user's beam: periodic, noisy and late reports of the strongest, and the action's pick among them."""

from typing import Any

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.kernels.hashing import f32, normal, subkey
from dualmode_env.nr import decibels
from dualmode_env.simulation.beams.state import Beams, Rows, beam_snr, hear_sweep, present_rows
from dualmode_env.simulation.channel import limited, limited_db
from dualmode_env.simulation.link.state import Link
from dualmode_env.simulation.state import Record
from dualmode_env.spaces.beams import picked_beam
from dualmode_env.spaces.terms import MMWAVE, NOBODY, SNR_LIMIT_DB

REPORT_NOISE_DB = 1.0


@inlined
def pick_beams(env: Record, link: Link, beams: Beams, entries: Array) -> None:
    """Before a slot is played. `entries` is empty unless the action is control."""
    used, rows = beams.used[env.slot % len(beams.used)], present_rows(env, beams)
    each = len(entries) // len(beams.in_use)
    for user in range(env.users):
        own = entries[user * each : (user + 1) * each]
        used[user] = picked_beam(beams.grid, beams.in_use[user], beams.reported[user], own)
        if used[user] != beams.in_use[user]:
            beams.in_use[user] = used[user]
            _follow_beam(link, beams, rows, user)


@inlined
def report_beams(env: Record, link: Link, beams: Beams) -> None:
    """Open a slot: sweep, take in the reports that arrive, and a fresh one from a user who begins with a station."""
    period, measured_slot = beams.env.period_slots, env.slot - link.env.report_delay_slots
    is_sweep, was_sweep, rows = env.slot % period == 0, measured_slot % period == 0, present_rows(env, beams)
    cqi_phase, used = measured_slot % link.env.report_period_slots, beams.used[measured_slot % len(beams.used)]
    sent, arrived = env.slot // period % len(beams.pending), measured_slot // period % len(beams.pending)
    for user in range(env.users):
        resume_slot = link.users[user].resume_slot[MMWAVE]
        reported, snr_db = beams.reported[user], beams.reported_snr_db[user]
        beams.age_slots[user] += 1
        arrives = measured_slot >= resume_slot and was_sweep
        beams.is_new[user] = arrives or env.slot == resume_slot
        if env.slot < resume_slot:
            reported[:], snr_db[:], beams.age_slots[user] = NOBODY, 0, 0
            beams.in_use[user] = beams.of_cqi[user] = NOBODY
        elif env.slot == resume_slot:
            _measure(env, link, beams, user, reported, snr_db)
            beams.in_use[user], beams.of_cqi[user], beams.age_slots[user] = reported[0], reported[0], 0
        elif measured_slot >= resume_slot:
            if arrives:
                for rank in range(len(reported)):
                    reported[rank] = beams.pending[arrived, user, rank]
                    snr_db[rank] = beams.pending_snr_db[arrived, user, rank]
                beams.in_use[user], beams.age_slots[user] = reported[0], link.env.report_delay_slots
            if cqi_phase == link.users[user].report_phase:
                beams.of_cqi[user] = used[user]
        if is_sweep:
            _measure(env, link, beams, user, beams.pending[sent, user], beams.pending_snr_db[sent, user])
        _follow_beam(link, beams, rows, user)


@inlined
def _follow_beam(link: Link, beams: Beams, rows: Rows, user: int) -> None:
    own, beam, station = link.users[user], beams.in_use[user], link.reports.mmwave_station[user]
    own.mmwave_snr_db, own.is_on_reflection = -SNR_LIMIT_DB, False
    if beam != NOBODY:
        own.mmwave_snr_db = limited_db(beam_snr(beams, rows, user, station, beam))
        place, shares = beams.place[beam], beams.reflected_share[user, station]
        direct_gain = beams.direct_gain[rows.gain, user, station, place]
        for path in range(beams.env.reflections):
            own.is_on_reflection |= shares[path] * beams.reflected_gain[user, station, path, place] > direct_gain


@helper
def _measure(env: Record, link: Link, beams: Beams, user: int, reported: Array, snr_db: Array) -> None:
    """List the strongest beams of the user's station, as it hears them now."""
    hear_sweep(beams, present_rows(env, beams), user, link.reports.mmwave_station[user])
    key, count = subkey(subkey(beams.env.noise_key, env.slot), user), beams.env.reported
    for turn in range(beams.env.measured):
        beam, place = beams.order[turn], min(turn, count)
        heard_db = f32(limited(decibels(beams.heard[turn]) + REPORT_NOISE_DB * normal(key, beam)))
        while place > 0 and heard_db > snr_db[place - 1]:
            if place < count:
                reported[place], snr_db[place] = reported[place - 1], snr_db[place - 1]
            place -= 1
        if place < count:
            reported[place], snr_db[place] = beam, heard_db


@helper
def best_swept_snr(env: Record, beams: Beams, user: int, station: int) -> Any:
    hear_sweep(beams, present_rows(env, beams), user, station)
    best = f32(0)
    for turn in range(beams.env.measured):
        best = max(best, beams.heard[turn])
    return best

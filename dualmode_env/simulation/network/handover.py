"""Which station serves a user on each band: periodic and late measurements, and the changes that they lead to."""

from typing import NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.simulation.beams.report import best_swept_snr
from dualmode_env.simulation.beams.state import Beams
from dualmode_env.simulation.channel import limited_db
from dualmode_env.simulation.link.report import forget_band, is_resuming
from dualmode_env.simulation.link.state import Link
from dualmode_env.simulation.network.state import Networks, is_clear, present_row, site_of
from dualmode_env.simulation.state import Record, Scratch, Users
from dualmode_env.spaces.control import FULL_SCALE_DB, OUTRIGHT, Control, entry
from dualmode_env.spaces.terms import MICROWAVE, MMWAVE, NOBODY


@inlined
def arriving_phase(slot: int, link_env: Record, network_env: Record) -> int:
    """That of the users whose measurements arrive as this slot opens."""
    measured_slot = slot - link_env.report_delay_slots
    return int(measured_slot % network_env.measure_period_slots) if measured_slot >= 0 else -1


@inlined
def hand_over(
    env: Record, users: Users, link: Link, network: Networks, beams: Beams | None, control: Control, scratch: Scratch
) -> None:
    """Open a slot: measure, and act on the measurements that arrive. An episode opens on the strongest stations."""
    period, depth = network.envs.measure_period_slots, network.pending_clear.shape[1]
    is_first, measured_slot = env.slot == 0, max(env.slot - link.env.report_delay_slots, 0)
    phase, arriving = env.slot % period, arriving_phase(env.slot, link.env, network.envs)
    network.envs.handovers = 0
    for user in range(env.users):
        if is_first or network.measure_phase[user] == phase:
            _measure(env, network, beams, user, env.slot // period % depth)
        if is_first or network.measure_phase[user] == arriving:
            for band in (MICROWAVE, MMWAVE):
                if _take_measurement(env, link, network, user, band, measured_slot // period % depth, control):
                    network.envs.handovers += 1
                    link.users[user].resume_slot[band] = env.slot + network.envs.handover_slots
                    forget_band(env, users, link, user, band, scratch)


@inlined
def follow_serving(env: Record, users: Users, link: Link, network: Networks) -> None:
    """Give each user the mean gains and the blockage of its serving stations."""
    mean_snr, row = network.mean_snr[present_row(env, network)], env.slot - env.stretch_start
    is_new_row, probability_row = row % network.envs.hold_slots == 0, min(row, env.probability_rows - 1)
    for user in range(env.users):
        own, station = link.users[user], link.reports.mmwave_station[user]
        users.clear[user] = is_clear(env, network, user, station)
        users.los_probability[user] = network.los_probability[site_of(network, station), probability_row, user]
        if is_new_row or is_resuming(env, own):
            own.microwave_snr_db = limited_db(mean_snr[MICROWAVE, user, link.reports.microwave_station[user]])
            own.mmwave_snr_db = limited_db(mean_snr[MMWAVE, user, station])


@inlined
def _measure(env: Record, network: Networks, beams: Beams | None, user: int, place: int) -> None:
    mean_snr = network.mean_snr[present_row(env, network)]
    for station in range(env.stations):
        network.pending_clear[user, place, station] = is_clear(env, network, user, station)
        for band in (MICROWAVE, MMWAVE):
            network.pending_mean_snr[user, place, band, station] = mean_snr[band, user, station]
        if beams is not None and beams.env.beams:
            network.pending_mean_snr[user, place, MMWAVE, station] = best_swept_snr(env, beams, user, station)


class Measurement(NamedTuple):
    """Of one user on one band. Arrays have an entry for each station."""

    mean_snr: Array
    clear: Array
    blocked_gain: float
    is_filtered: bool
    filtered_db: Array


@inlined
def _take_measurement(
    env: Record, link: Link, network: Networks, user: int, band: int, place: int, control: Control
) -> bool:
    """Show it, and return whether the user changes station."""
    serving = link.reports.mmwave_station if band == MMWAVE else link.reports.microwave_station
    first = user * (network.candidates.shape[1] // len(link.users))
    stop = first + network.envs.candidates
    candidates, snr_db = network.candidates[band, first:stop], network.candidate_snr_db[band, first:stop]
    measurement = Measurement(
        network.pending_mean_snr[user, place, band, : env.stations],
        network.pending_clear[user, place],
        link.env.blocked_gain if band == MMWAVE else 1.0,
        network.envs.filter_memory > 0,
        network.filtered_db[band, user],
    )
    if measurement.is_filtered:
        _filter(measurement, network.envs.filter_memory if env.slot > 0 else 0.0)
    old, is_on = int(serving[user]), (env.mmwave.blocks if band == MMWAVE else env.microwave.blocks) > 0
    if env.slot == 0:
        serving[user] = _next_strongest(measurement.mean_snr, NOBODY, NOBODY)
    elif is_on and link.users[user].resume_slot[band] <= env.slot:
        biases = (control.mmwave_bias if band == MMWAVE else control.microwave_bias)[first:]
        leads, weighed = network.leads[band, user], network.weighed[band, first:stop]
        serving[user] = _choose(network.envs, old, measurement, candidates, biases, leads, weighed)
    station, other = int(serving[user]), NOBODY
    for rank in range(len(candidates)):
        if rank:
            station = other = _next_strongest(measurement.mean_snr, int(serving[user]), other)
        candidates[rank], snr_db[rank] = station, _reported_db(measurement, station)
    return bool(env.slot > 0 and serving[user] != old)


@inlined
def _sample_db(measurement: Measurement, station: int) -> float:
    gain = 1.0 if measurement.clear[station] else measurement.blocked_gain
    return limited_db(measurement.mean_snr[station] * gain)


@helper
def _filter(measurement: Measurement, memory: float) -> None:
    """The layer 3 filter, which works in dB."""
    filtered_db = measurement.filtered_db
    for station in range(len(measurement.mean_snr)):
        filtered_db[station] = memory * filtered_db[station] + (1 - memory) * _sample_db(measurement, station)


@inlined
def _reported_db(measurement: Measurement, station: int) -> float:
    return np.float64(measurement.filtered_db[station]) if measurement.is_filtered else _sample_db(measurement, station)


@helper
def _choose(
    settings: Record, serving: int, measurement: Measurement, shown: Array, biases: Array, leads: Array, weighed: Array
) -> int:
    """Event A3: the best of the candidates that have beaten the serving station for the time to trigger.

    Every count in `leads` is first made negative. A station that still leads turns its own back, and the rest are
    cleared, those of stations that are no longer candidates too.
    """
    for station in range(len(leads)):
        leads[station] = -leads[station]
    weighed[0].station, weighed[0].value_db = serving, _reported_db(measurement, serving) + settings.hysteresis_db
    to_beat_db = biased_db(weighed[0], shown, biases)
    best, best_db, station = serving, to_beat_db, NOBODY
    for rank in range(1, len(shown)):
        station = _next_strongest(measurement.mean_snr, serving, station)
        weighed[rank].station, weighed[rank].value_db = station, _reported_db(measurement, station)
        value_db = biased_db(weighed[rank], shown, biases)
        if value_db > to_beat_db:
            leads[station] = 1 - leads[station]
        if leads[station] >= settings.trigger_measurements and value_db > best_db:
            best, best_db = station, value_db
    for place in range(min(len(shown), len(biases)) - 1, -1, -1):
        if biases[place] == OUTRIGHT:
            best = int(shown[place])
    for station in range(len(leads)):
        leads[station] = max(leads[station], 0) if best == serving else 0
    return best


@inlined
def biased_db(weighed: Record, shown: Array, biases: Array) -> float:
    """The action's biases are for the candidates that its observation showed; a new one has none."""
    value_db: float = weighed.value_db
    for place in range(len(shown)):
        value_db += FULL_SCALE_DB * entry(biases, place) * (shown[place] == weighed.station)
    return value_db


@helper
def _next_strongest(mean_snr: Array, serving: int, last: int) -> int:
    """The station that follows `last` by mean gain and then by number, other than the serving one."""
    best = NOBODY
    for station in range(len(mean_snr)):
        snr = mean_snr[station]
        follows = last == NOBODY or snr < mean_snr[last] or (snr == mean_snr[last] and station > last)
        if follows and station != serving and (best == NOBODY or snr > mean_snr[best]):
            best = station
    return best

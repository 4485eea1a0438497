"""What users hear of the stations that do not serve them, over the noise. It is worked out only where it is used."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.simulation.beams.interference import assume_all_beams_sending, inr_along_beams, note_senders
from dualmode_env.simulation.beams.state import Beams
from dualmode_env.simulation.link.report import is_resuming
from dualmode_env.simulation.link.state import Link
from dualmode_env.simulation.network.state import Networks, is_clear, present_row
from dualmode_env.simulation.state import Apps, Record
from dualmode_env.spaces.terms import MICROWAVE, MMWAVE, NOBODY

LOAD_MEMORY_SLOTS = 10


@inlined
def interfere(
    env: Record, apps: Apps, link: Link, network: Networks, beams: Beams | None, owners: Array, served: Array
) -> None:
    """With this slot's grants, for those who receive or report in it."""
    _note_sending(env, apps, link, network, owners, served)
    if beams is not None:
        note_senders(env, apps, link, beams, served)
    for app in served:
        if apps.airtime[app] > 0:
            _hear_mmwave(env, link, network, beams, np.int64(apps.user[app]))
        else:
            _hear_microwave(env, link, network, np.int64(apps.user[app]))
    phase = env.slot % link.env.report_period_slots
    for user in range(env.users):
        if link.users[user].report_phase == phase or link.env.is_traced:
            _hear_microwave(env, link, network, user)
            _hear_mmwave(env, link, network, beams, user)


@inlined
def assume_all_sending(env: Record, link: Link, network: Networks, beams: Beams | None) -> None:
    """For the fresh reports of this slot, which come before its grants."""
    if beams is not None:
        assume_all_beams_sending(env, beams)
    for station in range(env.stations):
        network.airtime_in_use[station] = 1
        for block in range(network.block_power.shape[1]):
            network.block_power[station, block] = 1
    for user in range(env.users):
        if is_resuming(env, link.users[user]):
            _hear_microwave(env, link, network, user)
            _hear_mmwave(env, link, network, beams, user)


@inlined
def _note_sending(env: Record, apps: Apps, link: Link, network: Networks, owners: Array, served: Array) -> None:
    power, airtime, load = network.block_power, network.airtime_in_use, network.load
    for station in range(env.stations):
        airtime[station] = 0
    for app in served:
        if apps.airtime[app] > 0:
            airtime[link.reports.mmwave_station[apps.user[app]]] += apps.airtime[app] + env.beam_training
    for station in range(env.stations):
        blocks = 0
        for block in range(power.shape[1]):
            owner = owners[station * power.shape[1] + block]
            power[station, block] = 0.0 if owner == NOBODY else link.apps[owner].power
            blocks += owner != NOBODY
        used = (blocks / max(env.microwave.blocks, 1), min(float(airtime[station]), 1.0))
        for band in (MICROWAVE, MMWAVE):
            load[band, station] += (used[band] - load[band, station]) / LOAD_MEMORY_SLOTS


@inlined
def _hear_microwave(env: Record, link: Link, network: Networks, user: Any) -> None:
    mean_snr, inr = network.mean_snr[present_row(env, network), MICROWAVE, user], link.block_inr[user]
    for block in range(len(inr)):
        inr[block] = 0
    for station in range(env.stations):
        if station != link.reports.microwave_station[user]:
            power, snr = network.block_power[station], mean_snr[station]
            for block in range(len(inr)):
                inr[block] += snr * power[block]


@inlined
def _hear_mmwave(env: Record, link: Link, network: Networks, beams: Beams | None, user: Any) -> None:
    if beams is not None and beams.env.beams:
        link.users[user].mmwave_inr = inr_along_beams(env, beams, user, link.reports.mmwave_station[user])
        return
    mean_snr, inr = network.mean_snr[present_row(env, network), MMWAVE, user], 0.0
    for station in range(env.stations):
        if station != link.reports.mmwave_station[user]:
            gain = 1.0 if is_clear(env, network, user, station) else link.env.blocked_gain
            inr += network.airtime_in_use[station] * mean_snr[station] * gain
    link.users[user].mmwave_inr = inr * network.envs.side_lobe_gain

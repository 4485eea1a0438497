"""The rates that a station expects on a link, and how the control action changes them for one app."""

from typing import Any

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.kernels.hashing import f32
from dualmode_env.kernels.vector_math import capacity
from dualmode_env.nr import CQI_DB, expected_efficiency, linear
from dualmode_env.simulation.link.state import Link
from dualmode_env.simulation.state import Apps, Record, Scratch, Users
from dualmode_env.spaces.control import FULL_SCALE_DB, Control, entry


@helper
def write_block_rates(cqi: Array, back_off_db: float, top_mcs: int, band: Record, by_cqi: Array, rates: Array) -> None:
    for level in range(len(CQI_DB)):
        by_cqi[level] = band.mbit_per_bit * expected_efficiency(level, back_off_db, top_mcs)
    for block in range(band.blocks):
        rates[block] = by_cqi[cqi[block]]


@inlined
def expected_mmwave_mbit(env: Record, link: Link, user: Any, margin_db: float) -> Any:
    back_off_db = link.reports.mmwave_offset_db[user] + margin_db
    efficiency = expected_efficiency(link.users[user].mmwave_cqi, back_off_db, link.env.mmwave_top_mcs)
    return f32(env.mmwave.blocks * env.mmwave.mbit_per_bit * efficiency)


@inlined
def clear_controls(users: Users, apps: Apps, link: Link | None) -> None:
    if link is not None:
        for app in range(len(link.apps)):
            own = link.apps[app]
            own.wanted_mbit, own.mmwave_mbit = apps.residual_mbit[app], users.observed_mmwave_mbit[apps.user[app]]
            own.power, own.failed, own.met_blockage = 1.0, False, False


@inlined
def wanted_mbit(apps: Apps, link: Link | None, control: Control, app: Any) -> float:
    """What the app's grant is to cover: all that its job needs, or a probe's share of it."""
    need_mbit: float = apps.residual_mbit[app]
    if link is not None:
        probe = entry(control.probe, app)
        need_mbit *= 100.0**probe if probe < 0 else 1.0
        link.apps[app].wanted_mbit = need_mbit
    return need_mbit


@inlined
def has_own_rates(
    env: Record, users: Users, link: Link | None, control: Control, app: Any, user: Any, scratch: Scratch
) -> bool:
    """Whether the app has a margin or less power on microwave. Its blocks are then sized for `scratch.own_mbit`."""
    if link is None:
        return False
    power_db = FULL_SCALE_DB * min(entry(control.power, app), 0.0)
    margin_db = FULL_SCALE_DB * entry(control.microwave_margin, app) * link.env.is_nr
    if power_db == 0 and margin_db == 0:
        return False
    band, rates, link.apps[app].power = env.microwave, scratch.own_mbit, linear(power_db)
    for block in range(len(rates)):
        rates[block] = 0
    if link.env.is_nr:
        back_off_db = link.reports.microwave_offset_db[user] + margin_db - power_db
        write_block_rates(link.block_cqi[user], back_off_db, link.env.microwave_top_mcs, band, scratch.by_cqi, rates)
    else:
        snr = f32(users.microwave_snr[user] * link.apps[app].power)
        for block in range(band.blocks):
            rates[block] = capacity(snr * link.fading_gain[user, block], band.mbit_per_bit, band.max_block_mbit)
    return True


@inlined
def airtime_rate_mbit(env: Record, users: Users, link: Link | None, control: Control, app: Any, user: Any) -> Any:
    """The rate that the app's airtime is sized for."""
    rate_mbit = users.observed_mmwave_mbit[user]
    if link is not None:
        margin_db = FULL_SCALE_DB * entry(control.mmwave_margin, app) * link.env.is_nr
        rate_mbit = expected_mmwave_mbit(env, link, user, margin_db) if margin_db != 0 else rate_mbit
        link.apps[app].mmwave_mbit = rate_mbit
    return rate_mbit

"""The beams' arrays: their sizes, and their contents at the start of an episode and of a stretch."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dualmode_env.arrays import Array, Layout, fill_corner
from dualmode_env.scenario import Scenario
from dualmode_env.scenario.tables import covering_slots
from dualmode_env.simulation.beams.state import BEAMS_ENV, SENDER, Beams
from dualmode_env.spaces.beams import in_sweep
from dualmode_env.spaces.terms import NOBODY, SNR_LIMIT_DB, Sizes
from dualmode_env.world.antenna import grid_gains, sweep_strides
from dualmode_env.world.seeding import random_key
from dualmode_env.world.world import Stretch, World, WorldModels


def _counts(scenario: Scenario) -> tuple[int, ...]:
    """A station's beams, reflections, sites, a report's delay in slots, and the reports that are on their way."""
    delay = covering_slots(scenario.link.report_delay_ms, scenario.slot_ms)
    pending = delay // covering_slots(scenario.beams.period_ms, scenario.slot_ms) + 1
    return scenario.beams_per_station, scenario.beams.reflections, scenario.sites, delay, pending


def beams_layout(mixture: Sequence[WorldModels], sizes: Sizes) -> Layout:
    beamed = [models for models in mixture if models.scenario.has_beams]
    stretch, rows = max(one.stretch_slots for one in beamed), max(one.direction_rows for one in beamed)
    beams, reflections, sites, delay, pending = map(max, zip(*(_counts(one.scenario) for one in beamed), strict=True))
    users, stations, reported = sizes.users, sizes.stations, (sizes.users, sizes.reported_beams)
    return {
        "env": ((), BEAMS_ENV),
        **dict.fromkeys(("order", "place"), ((beams,), np.int32)),
        "path_snr": ((1 + reflections, stretch + 1, users, sites), np.float32),
        "direct_gain": ((rows + 1, users, stations, beams), np.float32),
        "reflected_gain": ((users, stations, reflections, beams), np.float32),
        "reflected_share": ((users, stations, reflections), np.float32),
        "senders": ((max(sizes.apps, stations),), SENDER),
        "heard": ((beams,), np.float32),
        "pending": ((pending, *reported), np.int32),
        "pending_snr_db": ((pending, *reported), np.float32),
        "used": ((delay + 1, users), np.int32),
        "grid": ((5,), np.int32),
        **dict.fromkeys(("in_use", "of_cqi", "age_slots"), ((users,), np.int32)),
        "is_new": ((users,), bool),
        "reported": (reported, np.int32),
        "reported_snr_db": (reported, np.float32),
    }


def begin_beams(beams: Beams, index: int, world: World) -> None:
    scenario, table = world.models.scenario, world.models.scenario.beams
    for emptied in (beams.env, beams.grid, beams.age_slots, beams.is_new, beams.reported_snr_db, beams.pending_snr_db):
        emptied[index] = 0
    for numbers in (beams.in_use, beams.of_cqi, beams.reported, beams.pending):
        numbers[index] = NOBODY
    if not scenario.has_beams:
        return
    beams.grid[index] = table.azimuths, table.zeniths, scenario.panels, *sweep_strides(table)
    env, is_swept = beams.env[index], in_sweep(beams.grid[index], np.arange(scenario.beams_per_station))
    env["noise_key"], env["sectors"] = random_key(world.episode, "beam reports"), scenario.network.sectors
    env["beams"], env["measured"], env["reported"] = scenario.beams_per_station, is_swept.sum(), table.reported
    env["reflections"], env["period_slots"] = table.reflections, covering_slots(table.period_ms, scenario.slot_ms)
    env["hold_slots"], env["gain_rows"] = world.models.direction_hold_slots, world.models.direction_rows
    order = np.argsort(~is_swept, kind="stable")
    fill_corner(beams.order[index], order)
    fill_corner(beams.place[index], order.argsort())


def store_paths(beams: Beams, index: int, world: World, stretch: Stretch) -> None:
    models, scenario, paths = world.models, world.models.scenario, stretch.paths
    assert paths is not None
    order = beams.order[index, : scenario.beams_per_station]

    def gains_towards(which: Any) -> Array:
        gains = grid_gains(scenario.beams, paths.zenith_deg[which], paths.azimuth_deg[which])
        return gains.reshape(-1, scenario.users, scenario.stations, len(order))[..., order]

    beams.path_snr[index, :, -1] = beams.path_snr[index, :, models.stretch_slots - 1]
    beams.direct_gain[index, -1] = beams.direct_gain[index, models.direction_rows - 1]
    snr_db = _unblocked_snr_db(models, stretch).clip(max=SNR_LIMIT_DB) + paths.gain_db
    fill_corner(beams.path_snr[index], np.exp(snr_db * np.float32(math.log(10) / 10)))
    fill_corner(beams.direct_gain[index], gains_towards(0))
    if stretch.start == 0:  # Reflectors stay where they are.
        fill_corner(beams.reflected_gain[index], np.moveaxis(gains_towards(np.s_[1:, 0]), 0, 2))
        weaker_db = world.path_model.reflectors.weaker_db.repeat(scenario.network.sectors, axis=1)
        fill_corner(beams.reflected_share[index], 10 ** (-weaker_db / 10))


def _unblocked_snr_db(models: WorldModels, stretch: Stretch) -> Array:
    """(slots or 1, users, sites). Without their panels, a site's sectors are heard alike."""
    snr_db: Array = np.atleast_3d(stretch.snr_db[1])[..., :: models.scenario.network.sectors].astype(np.float32)
    if stretch.shadow is not None:
        snr_db += stretch.shadow.known_db[1]
    return snr_db if len(snr_db) == 1 else snr_db.repeat(models.hold_slots, axis=0)[: stretch.stop - stretch.start]

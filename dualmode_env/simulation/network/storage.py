"""The networks' arrays: their sizes, and their contents at the start of an episode and of a stretch."""

import math
from collections.abc import Sequence

import numpy as np

from dualmode_env.arrays import Layout, fill_corner, layout_bytes, zeros_for
from dualmode_env.scenario.tables import covering_slots
from dualmode_env.simulation.channel import padded_grid
from dualmode_env.simulation.network.state import NETWORK_ENV, WEIGHED, Networks
from dualmode_env.spaces.terms import NOBODY, SNR_LIMIT_DB, Sizes
from dualmode_env.world.seeding import generator
from dualmode_env.world.world import Stretch, World, WorldModels

WORLD_COPIES = 8  # What NumPy needs for a moment to draw one environment's stretch.


def _layout(mixture: Sequence[WorldModels], sizes: Sizes) -> Layout:
    networks = [models for models in mixture if models.is_network]
    users, stations = sizes.users * bool(networks), sizes.stations
    sites = max(models.scenario.sites for models in mixture)
    gain_rows, stretch, probability_rows = (
        max((getattr(models, name) for models in networks), default=0)
        for name in ("gain_rows", "stretch_slots", "probability_rows")
    )
    pending = max(map(_pending_measurements, networks), default=0)
    return {
        "envs": ((), NETWORK_ENV),
        "mean_snr": ((gain_rows + 1, 2, users, stations), np.float32),
        "clear": ((sites, stretch + 1, users), bool),
        "los_probability": ((sites, probability_rows, users), np.float32),
        "block_power": ((stations, padded_grid(sizes)[1]), np.float32),
        "airtime_in_use": ((stations,), np.float32),
        "load": ((2, stations), np.float32),
        "measure_phase": ((users,), np.int32),
        "pending_mean_snr": ((users, pending, 2, stations), np.float32),
        "pending_clear": ((users, pending, stations), bool),
        "filtered_db": ((2, users, stations), np.float32),
        "leads": ((2, users, stations), np.int32),
        "candidates": ((2, users * sizes.candidates), np.int32),
        "candidate_snr_db": ((2, users * sizes.candidates), np.float32),
        "weighed": ((2, users * sizes.candidates), WEIGHED),
    }


def _pending_measurements(models: WorldModels) -> int:
    scenario = models.scenario
    delay_slots = covering_slots(scenario.link.report_delay_ms, scenario.slot_ms)
    return delay_slots // covering_slots(scenario.network.measure_period_ms, scenario.slot_ms) + 1


def networks_bytes(mixture: Sequence[WorldModels], sizes: Sizes, num_envs: int) -> int:
    return (num_envs + WORLD_COPIES) * layout_bytes(_layout(mixture, sizes))


def empty_networks(mixture: Sequence[WorldModels], sizes: Sizes, num_envs: int) -> Networks:
    return Networks(**zeros_for(_layout(mixture, sizes), num_envs))


def begin_network(networks: Networks, index: int, world: World) -> None:
    scenario, table = world.models.scenario, world.models.scenario.network
    for emptied in (networks.envs, networks.load, networks.leads, networks.candidates, networks.candidate_snr_db):
        emptied[index] = 0
    if not world.models.is_network:
        return
    env = networks.envs[index]
    env["sectors"], env["candidates"], env["hold_slots"] = table.sectors, scenario.candidates, world.models.hold_slots
    env["measure_period_slots"] = period = covering_slots(table.measure_period_ms, scenario.slot_ms)
    env["handover_slots"] = covering_slots(table.handover_ms, scenario.slot_ms)
    env["hysteresis_db"], env["side_lobe_gain"] = table.hysteresis_db, 10 ** (-table.side_lobe_db / 10)
    period_ms = period * scenario.slot_ms
    env["filter_memory"] = math.exp(-period_ms / table.filter_ms) if table.filter_ms else 0
    env["trigger_measurements"] = 1 + math.ceil(table.time_to_trigger_ms / period_ms - 1e-9)
    phases = generator(world.episode, "measurements").integers(period, size=scenario.users)
    networks.measure_phase[index, : scenario.users] = phases
    networks.candidates[index].reshape(2, networks.measure_phase.shape[1], -1)[:, : scenario.users] = NOBODY


def store_stretch(networks: Networks, index: int, models: WorldModels, stretch: Stretch) -> None:
    networks.mean_snr[index, -1] = networks.mean_snr[index, models.gain_rows - 1]
    networks.clear[index, :, -1] = networks.clear[index, :, models.stretch_slots - 1]
    snr_db = np.stack(stretch.snr_db, axis=1).clip(-SNR_LIMIT_DB, SNR_LIMIT_DB)
    fill_corner(networks.mean_snr[index], np.exp(snr_db * (math.log(10) / 10)))
    fill_corner(networks.clear[index], stretch.clear)
    fill_corner(networks.los_probability[index], stretch.los_probability)

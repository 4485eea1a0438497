"""How much memory a batch takes, and its arrays before any episode."""

from collections.abc import Sequence

import numpy as np

from dualmode_env.arrays import Array, aligned_zeros
from dualmode_env.kernels.sorting import key_space, mark_space
from dualmode_env.kernels.tables import empty_tables, padded_rows, row_bytes
from dualmode_env.kernels.vectors import RAYS
from dualmode_env.nr import CQI_DB
from dualmode_env.scenario import Scenario
from dualmode_env.scenario.tables import Band
from dualmode_env.simulation.channel import UNCAPPED_BITS, fading_counters, mmwave_moments, padded_grid
from dualmode_env.simulation.state import ENV, NOT_STARTED, Apps, Scratch, State, Users
from dualmode_env.spaces.keys import ObservationLayout
from dualmode_env.spaces.terms import NOBODY, Sizes
from dualmode_env.world.crowd import SCREEN_BYTES
from dualmode_env.world.load import jobs_per_slot
from dualmode_env.world.screens import square_side_m
from dualmode_env.world.traffic import JOB
from dualmode_env.world.world import WorldModels


def _most(mixture: Sequence[WorldModels], name: str) -> int:
    return max(int(getattr(models, name)) for models in mixture)


def batch_bytes(mixture: Sequence[WorldModels], sizes: Sizes, layout: ObservationLayout, threads: int) -> float:
    stretch, num_envs = _most(mixture, "stretch_slots"), layout.num_envs
    world = sizes.users * (stretch + 24 * _most(mixture, "gain_rows") + 4 * _most(mixture, "probability_rows"))
    world += max(map(_shadow_bytes, mixture))
    jobs = max(jobs_per_slot(one.scenario) * (stretch + _longest_wait_slots(one.scenario)) for one in mixture)
    users, apps = padded_rows(sizes.users) * (row_bytes(Users) + 64), padded_rows(sizes.apps) * (row_bytes(Apps) + 60)
    grids = 4 * np.prod(padded_grid(sizes)).item() * (num_envs + threads + 4 * len(mixture))
    # The caller holds the last observation while the next is written, an episode's end brings a third, and the
    # bounds of a vector environment's space take two and a half more.
    observations = 5.5 * 4 * layout.size
    return float(
        num_envs * (8_000 + world + users + apps) + (2 * num_envs + 6) * jobs * JOB.itemsize + grids + observations
    )


def _shadow_bytes(models: WorldModels) -> int:
    """For one environment: the screens, the losses that are drawn ahead, and the sensor's readings."""
    scenario, slots = models.scenario, 2 * models.stretch_slots + models.lookahead_slots
    per_m2 = sum(kind.per_m2 for kind in scenario.blockage.blockers.values()) * models.has_screens
    ahead = 8 * slots * scenario.users * scenario.stations * (models.lookahead_slots > 0)
    return int(SCREEN_BYTES * per_m2 * square_side_m(scenario, models.map) ** 2 + ahead)


def _longest_wait_slots(scenario: Scenario) -> float:
    return max((one.settings.deadline_ms for one in scenario.traffic.streams), default=0) / scenario.slot_ms


def empty_state(mixture: Sequence[WorldModels], sizes: Sizes, layout: ObservationLayout) -> State:
    num_envs, grid, scenarios = layout.num_envs, padded_grid(sizes), [models.scenario for models in mixture]
    return State(
        envs=np.zeros(num_envs, ENV),
        users=empty_tables(Users, num_envs, sizes.users),
        apps=empty_tables(Apps, num_envs, sizes.apps),
        observed_block_mbit=aligned_zeros((num_envs, *grid), np.float32),
        owners=np.full((num_envs, sizes.stations * grid[1]), NOBODY, np.int32),
        jobs=np.zeros((num_envs, 0), JOB),
        snr_db=np.zeros((num_envs, 2, _most(mixture, "gain_rows"), sizes.users), np.float32),
        clear=np.zeros((num_envs, _most(mixture, "stretch_slots"), sizes.users), bool),
        los_probability=np.zeros((num_envs, _most(mixture, "probability_rows"), sizes.users), np.float32),
        fading_counters=fading_counters(grid, [scenario.microwave.blocks for scenario in scenarios]),
        mmwave_moments=np.stack([mmwave_moments(one.mmwave.rician_k, _max_bits(one.mmwave)) for one in scenarios]),
        key_places=layout.places,
    )


def empty_scratch(sizes: Sizes) -> Scratch:
    listed, grid = max(padded_rows(sizes.apps), sizes.blocks), padded_grid(sizes)
    return Scratch(
        marks=mark_space(listed),
        marked=np.zeros(listed, np.uint32),
        app_keys=key_space(sizes.apps),
        block_keys=key_space(sizes.blocks),
        free_mbit=aligned_zeros(grid[1:], np.float32),
        own_mbit=aligned_zeros(grid[1:], np.float32),
        by_cqi=np.zeros(len(CQI_DB), np.float32),
        fresh_cqi=np.zeros(sizes.blocks + 1, np.uint8),
        station_scores=np.zeros(sizes.apps, np.float32),
        block_sinr=np.zeros(grid[1], np.float32),
        phasors=aligned_zeros((2, RAYS), np.float32),
        true_block_snr=aligned_zeros(grid, np.float32),
    )


def _max_bits(band: Band) -> float:
    """The cap on spectral efficiency, in bits of log2(1 + SNR) before attenuation."""
    return (band.max_bits_per_s_per_hz or UNCAPPED_BITS) / band.attenuation


def new_env(place_in_mixture: int, scenario: Scenario) -> Array:
    """The record with which each of a scenario's episodes begins."""
    env = np.zeros((), ENV)
    env["slot"], env["scenario"] = NOT_STARTED, place_in_mixture
    env["episode_slots"], env["frame_slots"] = scenario.episode_slots, scenario.delay_classes
    env["users"], env["apps"], env["stations"] = scenario.users, scenario.apps, scenario.stations
    env["beam_training"] = scenario.beam_training_ms / scenario.slot_ms
    env["rician_k"] = scenario.mmwave.rician_k
    for name, band in (("microwave", scenario.microwave), ("mmwave", scenario.mmwave)):
        mbit_per_bit = band.block_khz * scenario.slot_ms * 1e-6 * band.attenuation * band.downlink_share
        mbit_per_bit *= 1 - scenario.sweep_share * (name == "mmwave")
        blocks = band.blocks if scenario.is_on(name) else 0
        env[name] = (blocks, mbit_per_bit, mbit_per_bit * _max_bits(band))
    return env

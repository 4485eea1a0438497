"""An episode's rates, blockage and jobs, for analysis. No scheduler may see this."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dualmode_env.arrays import Array, aligned_zeros
from dualmode_env.errors import InputError
from dualmode_env.kernels.decorators import kernel
from dualmode_env.limits import require_memory
from dualmode_env.scenario import Scenario, ScenarioSource, load_scenario
from dualmode_env.simulation.batch import Batch
from dualmode_env.simulation.channel import draw_rayleigh, padded_grid
from dualmode_env.simulation.link.channel import blocked_rate_mbit, work_out_true_channel
from dualmode_env.simulation.link.state import Link, link_of
from dualmode_env.simulation.report import report_rates
from dualmode_env.simulation.state import Scratch, State, users_of
from dualmode_env.simulation.storage import empty_scratch
from dualmode_env.spaces.terms import SNR_LIMIT_DB, Action
from dualmode_env.world import STRETCH_SLOTS
from dualmode_env.world.antenna import as_db, grid_gains
from dualmode_env.world.blockage import as_loss_db
from dualmode_env.world.load import all_jobs_per_slot
from dualmode_env.world.paths import Paths
from dualmode_env.world.seeding import checked_seed
from dualmode_env.world.world import Stretch, World, WorldModels

RECORDED_JOB = np.dtype([("app", "i8"), ("arrival_slot", "i8"), ("deadline_slot", "i8"), ("size_mbit", "f8")])
_USER_COLUMNS = {
    "microwave_mbit": "observed_microwave_mbit",
    "mmwave_mbit": "true_mmwave_mbit",
    "los_probability": "los_probability",
    "clear": "clear",
}


@dataclass(frozen=True)
class Recording:
    """T is the episode's slots, M its users, A its apps and K its microwave blocks.

    Rates are the true ones by Shannon's formula, also where the scenario has the NR link. In a network they, `clear`
    and ρ are towards the stations on which a user begins, and without interference. They hold as much of a loss to
    screens as reports do, and with beams they are on the strongest that was reported.
    """

    scenario: Scenario
    app_user: Array  # (A,)
    delay_class: Array  # (A,)
    positions_m: Array  # (T, M, 2)
    block_mbit: Array  # (T, M, K)
    microwave_mbit: Array  # (T, M)
    mmwave_mbit: Array  # (T, M), if clear
    clear: Array  # (T, M)
    los_probability: Array  # (T, M)
    # By arrival, with the fields app, arrival_slot, deadline_slot (the last in which it can be served) and size_mbit.
    # Only jobs with deadline_slot < T count towards outage.
    jobs: Array
    fading_gain: Array  # (T, M, K) of the microwave power
    coupling_loss_db: Array  # (T, 2, M, stations), microwave first; with shadowing and antennas, no blockage or beam
    blocked_mmwave_mbit: Array  # (T, M), what a blockage would leave of mmwave_mbit
    sites_m: Array  # (sites, 2); a single cell's is the origin, unless a map puts it elsewhere
    site_clear: Array  # (T, M, sites)
    blockage_loss_db: Array  # (T, 2, M, sites) of the direct path; infinite where a blockage leaves nothing
    indoors: Array  # (M,)
    # With beams, (T, M, sites, paths): the direct path and then the reflections, as they leave the site.
    path_zenith_deg: Array
    path_azimuth_deg: Array
    path_gain_db: Array  # less than 0 by the reflection and by blockage

    def beam_gains_db(self, slots: int | slice = slice(None)) -> Array:
        """(…, M, stations, beams): what each beam adds to the coupling gain, with all paths and blockage."""
        scenario = self.scenario
        if not scenario.has_beams:
            raise InputError("the scenario has no beams")
        powers = 10 ** (self.path_gain_db[slots] / 10)
        require_memory(3 * powers.nbytes * 3 * scenario.beams.per_panel, "the beams' gains", "ask for fewer slots")
        gains = grid_gains(scenario.beams, self.path_zenith_deg[slots], self.path_azimuth_deg[slots])
        by_site = np.einsum("...p,...pb->...b", powers, gains)
        return as_db(by_site).reshape(*powers.shape[:-2], scenario.stations, scenario.beams_per_station)


def record_episode(scenario: ScenarioSource = "cell-edge", seed: int = 0) -> Recording:
    """The episode that `reset(seed=seed)` begins."""
    loaded = load_scenario(scenario)
    slots, users, blocks = loaded.episode_slots, loaded.users, loaded.microwave.blocks
    jobs = all_jobs_per_slot(loaded)
    slot_bytes = users * (8 * blocks + 36 + 49 * loaded.stations) + 3 * jobs * RECORDED_JOB.itemsize
    slot_bytes += 24 * users * loaded.sites * (1 + loaded.beams.reflections) * loaded.has_beams
    require_memory(slots * slot_bytes, f"a recording of {slots:,} slots", "lower episode_slots or users")
    # No measurement passes this hysteresis, so users stay on their first stations.
    settled = load_scenario(loaded, network={"hysteresis_db": 2 * SNR_LIMIT_DB}) if loaded.stations > 1 else loaded
    batch = Batch([settled], 1, [])
    batch.reset([0], [checked_seed(seed)])
    world, scratch = batch.world(0), empty_scratch(batch.sizes)
    by_slot = {name: np.empty((slots, users), np.float32) for name in (*_USER_COLUMNS, "blocked_mmwave_mbit")}
    by_slot |= {name: np.empty((slots, users, blocks), np.float32) for name in ("block_mbit", "fading_gain")}
    by_slot |= {"positions_m": np.empty((slots, users, 2)), "clear": np.empty((slots, users), bool)}
    snr_db, site_clear = np.empty((slots, 2, users, loaded.stations)), np.empty((slots, users, loaded.sites), bool)
    gains, block_mbit = aligned_zeros(padded_grid(batch.sizes), np.float32), batch.state.observed_block_mbit[0]
    blocked_mbit, idle = np.zeros(users, np.float32), Action(np.zeros((1, 2 * loaded.apps), np.float32))
    for slot in range(slots):
        if slot:
            batch.step(idle)
        _read_channel(batch.state, batch.links, scratch, gains, blocked_mbit)
        for name, column in _USER_COLUMNS.items():
            by_slot[name][slot] = batch.user_column(column)[0]
        by_slot["block_mbit"][slot], by_slot["fading_gain"][slot] = block_mbit[:users, :blocks], gains[:users, :blocks]
        by_slot["blocked_mmwave_mbit"][slot], by_slot["positions_m"][slot] = blocked_mbit, batch.positions_m(0)
        snr_db[slot], site_clear[slot] = batch.true_links(0)
    stretches = list(drawn_again(world)) if world.models.has_losses or loaded.has_beams else []
    if world.models.has_losses:
        snr_db, blockage_loss_db = _without_losses_db(loaded, stretches)
    else:
        blockage_loss_db = np.stack([np.zeros(site_clear.shape, np.float32), as_loss_db(loaded, site_clear)], axis=1)
    antenna_gains_dbi = [band.antenna_gain_dbi for band in (loaded.microwave, loaded.mmwave)]
    lossless_db = np.subtract(world.models.budget_db, antenna_gains_dbi)[:, None, None]
    return Recording(
        scenario=loaded,
        app_user=world.models.app_user,
        delay_class=world.deadline_slots,
        jobs=jobs_of(world),
        coupling_loss_db=np.subtract(lossless_db, snr_db, out=snr_db),
        sites_m=world.models.sites_m.copy(),
        site_clear=site_clear,
        blockage_loss_db=blockage_loss_db,
        indoors=world.is_indoors,
        **{f"path_{name}": values for name, values in _paths_of(world.models, stretches)._asdict().items()},
        **by_slot,
    )


def drawn_again(played: World) -> Iterator[Stretch]:
    world = World(played.models, played.episode)
    while world.drawn_slots < world.models.scenario.episode_slots:
        yield world.draw()


def _paths_of(models: WorldModels, stretches: list[Stretch]) -> Paths:
    """With a row for every slot, and the paths on the last axis."""
    scenario, held_slots = models.scenario, models.direction_hold_slots
    if not scenario.has_beams:
        return Paths(*np.zeros((3, scenario.episode_slots, scenario.users, scenario.sites, 0), np.float32))
    parts = []
    for *angles_deg, gain_db in (stretch.paths for stretch in stretches if stretch.paths):
        rows = np.arange(gain_db.shape[1]) // held_slots
        parts.append([*(held.take(rows, axis=1, mode="clip") for held in angles_deg), gain_db])
    return Paths(*np.moveaxis(np.concatenate(parts, axis=2), 1, -1)[:, : scenario.episode_slots])


def _without_losses_db(scenario: Scenario, stretches: list[Stretch]) -> tuple[Array, Array]:
    """Where blockage comes as losses: the mean SNR without them, (T, 2, M, stations), and the losses."""
    snr_db, loss_db = [], []
    for stretch in stretches:
        assert stretch.shadow is not None
        known_db = stretch.shadow.known_db.repeat(scenario.network.sectors, axis=-1)
        snr_db.append(np.reshape(stretch.snr_db, known_db.shape).astype(float) + known_db)
        loss_db.append(stretch.shadow.loss_db)
    snr, loss = (np.concatenate(parts, axis=1).swapaxes(0, 1)[: scenario.episode_slots] for parts in (snr_db, loss_db))
    return snr, loss


@kernel
def _read_channel(state: State, links: Link | None, scratch: Scratch, gains: Array, blocked_mbit: Array) -> None:
    """Work out all of the truth, of which the NR link draws only what it needs."""
    env, users, link = state.envs[0], users_of(state.users, 0), link_of(links, 0)
    if links is None:
        draw_rayleigh(env, state.fading_counters[0], gains)
    else:
        work_out_true_channel(env, users, link, state.mmwave_moments[0], scratch)
        report_rates(env, users, scratch.true_block_snr, state.observed_block_mbit[0])
        for user in range(env.users):
            blocked_mbit[user] = blocked_rate_mbit(env, users, link, user)
            for block in range(gains.shape[1]):
                gains[user, block] = link.fading_gain[user, block]


def jobs_of(played: World) -> Array:
    """All of an episode's, as in `Recording.jobs`."""
    world = World(played.models, played.episode)
    scenario = world.models.scenario
    slots = scenario.episode_slots
    frame_slot, frame_app = np.meshgrid(
        np.arange(0, slots, scenario.delay_classes), np.flatnonzero(world.frame_mbit), indexing="ij"
    )
    app = frame_app.ravel()
    parts = [(app, frame_slot.ravel(), world.frame_mbit[app], world.deadline_slots[app])]
    for start in range(0, slots if world.streams else 0, STRETCH_SLOTS):
        listed = world.draw_jobs(start)
        parts.append((listed["app"], listed["arrival_slot"], listed["size_mbit"], listed["life_slots"]))
    app, arrival_slot, size_mbit, life_slots = map(np.concatenate, zip(*parts, strict=True))
    jobs = np.empty(len(app), RECORDED_JOB)
    jobs["app"], jobs["arrival_slot"], jobs["size_mbit"] = app, arrival_slot, size_mbit
    jobs["deadline_slot"] = arrival_slot + life_slots - 1
    jobs = jobs[arrival_slot < slots]
    return jobs[np.argsort(jobs["arrival_slot"], kind="stable")]

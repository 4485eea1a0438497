"""The links' arrays: their sizes, and their contents at an episode's start."""

import math
from collections.abc import Sequence

import numpy as np

from dualmode_env.arrays import Array, Layout, layout_bytes, zeros_for
from dualmode_env.kernels.tables import padded_rows, row_bytes
from dualmode_env.kernels.vectors import RAYS
from dualmode_env.nr import EFFICIENCY
from dualmode_env.scenario.checks import is_own
from dualmode_env.scenario.tables import Band, covering_slots
from dualmode_env.simulation.channel import UNCAPPED_BITS, mmwave_moments, padded_grid
from dualmode_env.simulation.link import state
from dualmode_env.simulation.link.state import Link
from dualmode_env.spaces.terms import Sizes
from dualmode_env.world.fading import draw_rays
from dualmode_env.world.seeding import generator, random_key
from dualmode_env.world.world import Stretch, World, WorldModels

_FADING = {"independent": state.INDEPENDENT, "correlated": state.CORRELATED, "none": state.NO_FADING}
_EMPTIED = ("users", "apps", "fading_gain", "block_inr", "reports", "block_cqi", "in_flight_counts")


def needs_links(models: WorldModels) -> bool:
    scenario = models.scenario
    has_depth = models.has_losses or scenario.blockage.loss_db is not None
    return scenario.link.kind == "nr" or scenario.fading.kind != "independent" or has_depth


def new_link_env(models: WorldModels) -> Array:
    """The record with which each of a scenario's episodes begins."""
    scenario = models.scenario
    env, link, loss_db = np.zeros((), state.LINK_ENV), scenario.link, scenario.blockage.loss_db
    env["fading"] = _FADING.get(scenario.fading.kind, state.OWN_FADING)
    env["blocked_gain"] = 0 if loss_db is None else 10 ** (-loss_db / 10)
    if models.has_losses or scenario.has_beams:  # On the NR link, blockage is then all in the mean SNR.
        env["blocked_gain"], env["draws_blocked_gain"] = 1, link.kind == "ideal"
    if link.kind == "nr":
        env["blockage_is_sudden"] = not models.has_losses
        env["is_nr"], env["max_tries"], env["receiver_loss_db"] = True, link.max_tries, link.receiver_loss_db
        for name in ("report_period", "report_delay", "feedback"):
            env[f"{name}_slots"] = covering_slots(getattr(link, f"{name}_ms"), scenario.slot_ms)
        env["step_up_db"] = link.step_db
        env["step_down_db"] = link.step_db * link.target_error_rate / (1 - link.target_error_rate)
        env["microwave_top_mcs"], env["mmwave_top_mcs"] = _top_mcs(scenario.microwave), _top_mcs(scenario.mmwave)
    return env


def _top_mcs(band: Band) -> int:
    return int(np.count_nonzero((band.max_bits_per_s_per_hz or math.inf) >= EFFICIENCY)) - 1


def _layout(mixture: Sequence[WorldModels], sizes: Sizes) -> Layout:
    (users, apps, blocks, *_), grid = sizes, padded_grid(sizes)
    envs = np.array([new_link_env(models) for models in mixture])
    has_nr, has_rays = envs["is_nr"].any().item(), state.CORRELATED in envs["fading"]
    feedback = int(envs["feedback_slots"].max())
    pending = int((envs["report_delay_slots"] // envs["report_period_slots"].clip(1)).max()) + 1
    stretch = max(models.stretch_slots * is_own(models.scenario.fading.kind) for models in mixture)
    blocked_rows = max(models.stretch_slots + 1 for models in mixture) * envs["draws_blocked_gain"].any().item()
    return {
        "env": ((), state.LINK_ENV),
        "users": ((users,), state.LINK_USER),
        "apps": ((apps,), state.LINK_APP),
        "fading_gain": (grid, np.float32),
        "block_inr": (grid, np.float32),
        "true_sinr": ((users * has_nr, blocks + 1), np.float32),
        "ray_turns": ((users * has_rays, 2, RAYS), np.float64),
        "ray_shifts": ((users * has_rays, 2, RAYS), np.float32),
        "drawn_gain": ((stretch, users, blocks), np.float32),
        "blocked_gain": ((blocked_rows, users), np.float32),
        "reports": ((row_bytes(state.Reports), padded_rows(users)), np.uint8),
        "block_cqi": ((users * has_nr, blocks), np.uint8),
        "pending_cqi": ((users * has_nr, pending, blocks + 1), np.uint8),
        "open_jobs": ((apps * has_nr, feedback + 1), state.OPEN_JOB),
        "in_flight": ((feedback, apps), state.TRANSMISSION),
        "in_flight_counts": ((feedback,), np.int32),
    }


def links_bytes(mixture: Sequence[WorldModels], sizes: Sizes, num_envs: int) -> int:
    """With room for the world to draw one environment's fading, in NumPy."""
    return (num_envs + 4) * layout_bytes(_layout(mixture, sizes))


def empty_links(mixture: Sequence[WorldModels], sizes: Sizes, num_envs: int) -> Link:
    moments = [mmwave_moments(models.scenario.mmwave.rician_k, UNCAPPED_BITS) for models in mixture]
    return Link(uncapped_moments=np.stack(moments), **zeros_for(_layout(mixture, sizes), num_envs))


def begin_link(links: Link, index: int, place_in_mixture: int, new_env: Array, world: World) -> None:
    scenario = world.models.scenario
    users = scenario.users
    links.env[index] = new_env
    links.env["scenario"][index] = place_in_mixture
    for name in _EMPTIED:
        getattr(links, name)[index : index + 1].view(np.uint8).fill(0)
    if new_env["is_nr"]:
        links.env["error_key"][index] = random_key(world.episode, "block errors")
        phases = generator(world.episode, "reports").integers(new_env["report_period_slots"], size=users)
        links.users["report_phase"][index, :users] = phases
    if new_env["fading"] == state.NO_FADING:
        links.fading_gain[index] = 1
    elif new_env["fading"] == state.CORRELATED:
        rays = draw_rays(scenario, generator(world.episode, "rays"))
        links.ray_turns[index, :users], links.ray_shifts[index, :users] = rays


def store_link_stretch(links: Link, index: int, models: WorldModels, stretch: Stretch) -> None:
    slots, users = stretch.clear.shape[-2:]
    if (gain := stretch.fading_gain) is not None:
        links.drawn_gain[index, :slots, :users, : gain.shape[2]] = gain
    if stretch.shadow is not None and (gain := stretch.shadow.blocked_gain) is not None:
        links.blocked_gain[index, -1] = links.blocked_gain[index, models.stretch_slots - 1]
        links.blocked_gain[index, :slots, :users] = gain[..., 0]

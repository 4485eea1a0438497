"""The optional keys of `info`: the NR link's counts, and with `details=True` the grants and the energy."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.simulation.batch import Batch
from dualmode_env.simulation.state import NOBODY, Output


def link_counts(batch: Batch, out: Output) -> dict[str, Array]:
    assert batch.links is not None
    return {key: batch.links.envs[key].copy() for key in ("first_tries", "first_try_errors")}


def grant_details(batch: Batch, out: Output) -> dict[str, Array]:
    owners, airtime = batch.state.owners, batch.app_column("airtime").copy()
    env, block = np.nonzero((owners != NOBODY) & (batch.state.envs["slot"] > 0)[:, None])
    blocks = np.bincount(env * batch.sizes.apps + owners[env, block], minlength=airtime.size).reshape(airtime.shape)
    return {
        "blocks": blocks.astype(np.int32),
        "airtime": airtime,
        "received_mbit": np.where((blocks > 0) | (airtime > 0), batch.app_column("received_mbit"), 0.0),
        "delay_slots": batch.app_column("delay_slots") * (out.finished > 0),
        "energy_j": _energy_j(batch, blocks, airtime),
    }


def _energy_j(batch: Batch, blocks: Array, airtime: Array) -> Array:
    """The EARTH model, on each band. A station radiates during beam training too."""
    envs, energy_j = batch.state.envs, np.zeros(batch.num_envs)
    power = 1.0 if batch.links is None else batch.links.apps["power"]
    blocks_at_full_power = (blocks * power).sum(axis=1)
    airtime_in_use = airtime.sum(axis=1) + np.count_nonzero(airtime, axis=1) * envs["beam_training"]
    for place, models in enumerate(batch.feed.mixture):
        scenario, model = models.scenario, models.scenario.energy
        loads = (blocks_at_full_power / scenario.microwave.blocks, airtime_in_use)
        for band, load in zip((scenario.microwave, scenario.mmwave), loads, strict=True):
            radiated_w = load * 10 ** (band.power_dbm / 10 - 3)
            drawn_w = np.where(load > 0, model.active_w + model.w_per_radiated_w * radiated_w, model.sleep_w)
            energy_j += drawn_w * scenario.slot_ms / 1000 * ((envs["scenario"] == place) & (envs["slot"] > 0))
    return energy_j

"""The optional keys of `info`: counts of links and networks, and with `details=True` the grants and the energy."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.rewards import sum_by
from dualmode_env.simulation.batch import Batch
from dualmode_env.simulation.state import Output
from dualmode_env.spaces.terms import BANDS, NOBODY


def link_counts(batch: Batch, out: Output) -> dict[str, Array]:
    assert batch.links is not None
    return {key: batch.links.env[key].copy() for key in ("first_tries", "first_try_errors")}


def network_counts(batch: Batch, out: Output) -> dict[str, Array]:
    assert batch.networks is not None
    return {"handovers": batch.networks.envs["handovers"].copy()}


def sum_by_station(batch: Batch, values: Array) -> Array:
    """From a value for each app that was served in the slot last played, and 0 for the others, to (n, S)."""
    senders = np.zeros(values.shape, int) if batch.links is None else batch.links.apps["station"]
    return sum_by(senders, values, batch.sizes.stations)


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
    """The EARTH model, for each station and each band that is on. A station radiates during beam training too."""
    envs, energy_j = batch.state.envs, np.zeros(batch.num_envs)
    power = 1.0 if batch.links is None else batch.links.apps["power"]
    blocks_at_full_power = sum_by_station(batch, blocks * power)
    airtime_in_use = sum_by_station(batch, airtime + (airtime > 0) * envs["beam_training"][:, None])
    for place, models in enumerate(batch.feed.mixture):
        scenario, model = models.scenario, models.scenario.energy
        loads = (blocks_at_full_power / scenario.microwave.blocks, airtime_in_use)
        for name, load, sleep_w in zip(BANDS, loads, np.broadcast_to(model.sleep_w, 2), strict=True):
            if not scenario.is_on(name):
                continue
            band = getattr(scenario, name)
            radiated_w = load * band.downlink_share * 10 ** (band.power_dbm / 10 - 3)
            drawn_w = np.where(load > 0, model.active_w + model.w_per_radiated_w * radiated_w, sleep_w)
            total_w = drawn_w[:, : scenario.stations].sum(axis=1)
            energy_j += total_w * scenario.slot_ms / 1000 * ((envs["scenario"] == place) & (envs["slot"] > 0))
    return energy_j

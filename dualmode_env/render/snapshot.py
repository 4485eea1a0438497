"""What a frame shows, copied out of a batch."""

import math
from dataclasses import dataclass

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.render.beams import beam_wedges_m
from dualmode_env.render.network import NetworkSnapshot
from dualmode_env.simulation.batch import Batch
from dualmode_env.spaces.terms import NOBODY
from dualmode_env.traces.gain_map import GainMap
from dualmode_env.world.crowd import Crowd

SLOTS_LEFT_LABELS = ("1 (due)", "2", "3", "4", "5", "6+")


@dataclass(frozen=True)
class Snapshot:
    """The slot just played, and the jobs that the next one faces. M is the cell's own users, without padding."""

    played_slots: int
    episode_slots: int
    finished: int
    missed: int
    radius_m: float
    map: GainMap | None
    positions_m: Array  # (M, 2); in a cell, from its site
    on_microwave: Array  # (M,) had blocks
    on_mmwave: Array  # (M,) had airtime, and was clear
    found_blocked: Array  # (M,) had airtime, and lost it
    failed: Array  # (M,) had a transmission that failed without a blockage
    has_errors: bool  # whether any can fail
    band_blocks: int  # 0 if the band is off
    blocks: Array  # of each app that had any, and did not fail
    failed_blocks: Array
    clear_airtime: Array  # of each app that had any
    failed_airtime: Array
    lost_airtime: Array
    training_airtime: float
    jobs_by_slots_left: Array  # one count for each of SLOTS_LEFT_LABELS
    queued_jobs: int
    apps: int
    network: NetworkSnapshot | None
    crowds: dict[str, Crowd]  # the kinds of screen that the scenario has
    time_s: float
    has_beams: bool
    beam_wedges_m: Array

    @classmethod
    def of(cls, batch: Batch, index: int) -> "Snapshot":
        state, env = batch.state, batch.state.envs[index]
        app_user, airtime, slots_left, waiting = (
            batch.app_column(name)[index, : env["apps"]] for name in ("user", "airtime", "slots_left", "waiting")
        )
        has_played = env["slot"] > 0  # Until then the batch holds the blocks of the episode before.
        owners = state.owners[index][(state.owners[index] != NOBODY) & has_played]
        blocks, users = np.bincount(owners, minlength=len(app_user)), np.arange(env["users"])
        has_errors, is_failed = batch.links is not None and bool(batch.links.env["is_nr"][index]), blocks < 0
        if batch.links is not None and has_errors:  # There a finding comes late, and the picture shows the truth.
            is_failed, met_blockage = (
                batch.links.apps[name][index, : env["apps"]] for name in ("failed", "met_blockage")
            )
            is_lost, is_failed = is_failed & met_blockage, is_failed & ~met_blockage
        else:
            is_lost = (airtime > 0) & (batch.app_column("received_mbit")[index, : env["apps"]] == 0)
            is_lost &= batch.user_column("findings")[index, app_user, 0] < 0
        arrived = ~is_lost & ~is_failed
        bins, models = len(SLOTS_LEFT_LABELS), batch.world(index).models
        origin_m = 0 if models.is_network else models.sites_m
        return cls(
            played_slots=int(env["slot"]),
            episode_slots=int(env["episode_slots"]),
            finished=int(env["finished"]),
            missed=int(env["missed"]),
            radius_m=models.scenario.radius_m if models.map is None else _reach_m(models.map),
            map=models.map,
            positions_m=batch.positions_m(index) - origin_m,
            on_microwave=np.isin(users, app_user[(blocks > 0) & arrived]),
            on_mmwave=np.isin(users, app_user[(airtime > 0) & arrived]),
            found_blocked=np.isin(users, app_user[is_lost]),
            failed=np.isin(users, app_user[is_failed]),
            has_errors=has_errors,
            band_blocks=int(env["microwave"]["blocks"]),
            blocks=blocks[(blocks > 0) & arrived],
            failed_blocks=blocks[(blocks > 0) & is_failed],
            clear_airtime=airtime[(airtime > 0) & arrived],
            failed_airtime=airtime[(airtime > 0) & is_failed],
            lost_airtime=airtime[is_lost],
            training_airtime=float(np.count_nonzero(airtime) * env["beam_training"]),
            jobs_by_slots_left=np.bincount(np.minimum(slots_left, bins), minlength=bins + 1)[1:],
            queued_jobs=int(waiting.sum()),
            apps=len(app_user),
            network=NetworkSnapshot.of(batch, index),
            crowds={kind: crowd for kind, crowd in batch.world(index).crowds.items() if crowd.blockers.per_m2},
            time_s=int(env["slot"]) * models.scenario.slot_ms / 1000,
            has_beams=models.scenario.has_beams,
            beam_wedges_m=beam_wedges_m(batch, index) - origin_m,
        )

    @property
    def extent_m(self) -> float:
        """Half the map's width: the radius, doubled until it holds the users of a model that places them outside."""
        reach = np.abs(self.positions_m).max() / self.radius_m
        return self.radius_m * 2.0 ** math.ceil(math.log2(max(reach - 1e-6, 1)))

    @property
    def outage(self) -> float:
        return self.missed / max(self.finished + self.missed, 1)

    @property
    def title(self) -> str:
        outage = f"outage {self.outage:.3f}" if self.finished + self.missed else "no job has ended"
        return f"{outage} after {self.played_slots} of {self.episode_slots} slots"

    @property
    def microwave_caption(self) -> str:
        blocks = np.append(self.blocks, self.failed_blocks)
        return f"microwave: {blocks.sum()} of {self.band_blocks} blocks to {_counted(len(blocks), 'app')}"

    @property
    def mmwave_caption(self) -> str:
        shares = np.concatenate([self.clear_airtime, self.failed_airtime, self.lost_airtime])
        return f"mmWave: {shares.sum() + self.training_airtime:.0%} of the airtime to {_counted(len(shares), 'app')}"

    @property
    def jobs_caption(self) -> str:
        return "jobs ahead, by slots left" + (f" ({self.queued_jobs} more queued)" if self.queued_jobs else "")


def _reach_m(gain_map: GainMap) -> float:
    """From the first site to the farthest edge."""
    return float(np.ceil(np.abs(gain_map.corners_m - gain_map.sites_m[0]).max()))


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"

"""What a frame shows, copied out of a batch."""

import math
from dataclasses import dataclass

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.simulation.batch import Batch
from dualmode_env.simulation.state import NOBODY

SLOTS_LEFT_LABELS = ("1 (due)", "2", "3", "4", "5", "6+")


@dataclass(frozen=True)
class Snapshot:
    """The slot just played, and the jobs that the next one faces. M is the cell's own users, without padding."""

    played_slots: int
    episode_slots: int
    finished: int
    missed: int
    radius_m: float
    positions_m: Array  # (M, 2)
    on_microwave: Array  # (M,) had blocks
    on_mmwave: Array  # (M,) had airtime, and was clear
    found_blocked: Array  # (M,) had airtime, and lost it
    band_blocks: int  # 0 if the band is off
    blocks: Array  # of each app that had any
    clear_airtime: Array  # of each app that had any
    lost_airtime: Array
    training_airtime: float
    jobs_by_slots_left: Array  # one count for each of SLOTS_LEFT_LABELS
    queued_jobs: int
    apps: int

    @classmethod
    def of(cls, batch: Batch, index: int) -> "Snapshot":
        state, env = batch.state, batch.state.envs[index]
        app_user, airtime, slots_left, waiting = (
            batch.app_column(name)[index, : env["apps"]] for name in ("user", "airtime", "slots_left", "waiting")
        )
        has_played = env["slot"] > 0  # Until then the batch holds the blocks of the episode before.
        owners = state.owners[index][(state.owners[index] != NOBODY) & has_played]
        finding = batch.user_column("findings")[index, : env["users"], 0]
        is_lost = finding[app_user] < 0
        bins = len(SLOTS_LEFT_LABELS)
        return cls(
            played_slots=int(env["slot"]),
            episode_slots=int(env["episode_slots"]),
            finished=int(env["finished"]),
            missed=int(env["missed"]),
            radius_m=batch.world(index).models.scenario.radius_m,
            positions_m=batch.positions_m(index).copy(),
            on_microwave=np.isin(np.arange(len(finding)), app_user[owners]),
            on_mmwave=finding > 0,
            found_blocked=finding < 0,
            band_blocks=int(env["microwave"]["blocks"]),
            blocks=np.unique(owners, return_counts=True)[1],
            clear_airtime=airtime[(airtime > 0) & ~is_lost],
            lost_airtime=airtime[(airtime > 0) & is_lost],
            training_airtime=float(np.count_nonzero(airtime) * env["beam_training"]),
            jobs_by_slots_left=np.bincount(np.minimum(slots_left, bins), minlength=bins + 1)[1:],
            queued_jobs=int(waiting.sum()),
            apps=len(app_user),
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
        return f"microwave: {self.blocks.sum()} of {self.band_blocks} blocks to {_counted(len(self.blocks), 'app')}"

    @property
    def mmwave_caption(self) -> str:
        airtime = self.clear_airtime.sum() + self.lost_airtime.sum() + self.training_airtime
        apps = len(self.clear_airtime) + len(self.lost_airtime)
        return f"mmWave: {airtime:.0%} of the airtime to {_counted(apps, 'app')}"

    @property
    def jobs_caption(self) -> str:
        return "jobs ahead, by slots left" + (f" ({self.queued_jobs} more queued)" if self.queued_jobs else "")


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"

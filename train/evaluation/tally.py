"""Counting what happens in a batch of episodes, whoever steps it."""

from dataclasses import dataclass

import numpy as np

from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.simulation.batch import Batch
from dualmode_env.simulation.state import Output

OF_A_CLASS = "outage_by_class."  # and its name, where results are flat


def outage_of(finished: Array, missed: Array) -> Array:
    """The share of the jobs that were missed; NaN where there was none."""
    jobs = finished + missed
    outage: Array = np.divide(missed, jobs, out=np.full(jobs.shape, np.nan), where=jobs > 0)
    return outage


def frames_in(scenario: Scenario) -> int:
    return -(-scenario.episode_slots // scenario.delay_classes)


@dataclass(frozen=True)
class Played:
    """One row an episode. Only jobs whose deadline lies inside the episode are counted."""

    reward: Array
    finished: Array  # (episodes, apps) jobs
    missed: Array
    finished_mbit: Array  # the size of those that were finished
    app_user: Array
    delay_class: Array
    frame_finished: Array  # (episodes, frames) jobs, in the frame of their deadline
    frame_missed: Array
    sent_microwave_mbit: Array
    sent_mmwave_mbit: Array
    blocks_used: Array  # share of all blocks
    airtime_used: Array  # share of all airtime, with beam training
    wasted_airtime: Array  # share of all airtime
    decision_s: Array  # for one environment and slot, within a batch; NaN if there was only one decision

    @property
    def outage(self) -> Array:
        return outage_of(self.finished.sum(axis=1), self.missed.sum(axis=1))

    @property
    def frame_outage(self) -> Array:
        return outage_of(self.frame_finished, self.frame_missed)

    def by_user(self, by_app: Array) -> Array:
        """Sums, from (episodes, apps) to (episodes, users)."""
        sums: Array = np.add.reduceat(by_app, np.flatnonzero(np.diff(self.app_user[0], prepend=-1)), axis=1)
        return sums


def apps_by_class(scenario: Scenario) -> dict[str, Array]:
    """Whether each app belongs to it."""
    return {one.name: scenario.app_classes == place for place, one in enumerate(scenario.traffic.in_use)}


def outage_by_class(played: Played, scenario: Scenario) -> dict[str, Array]:
    classes = apps_by_class(scenario).items()
    return {name: outage_of(played.finished @ apps, played.missed @ apps) for name, apps in classes}


class Tally:
    """Made after the batch's reset, and told of every slot's output."""

    def __init__(self, batch: Batch, scenario: Scenario) -> None:
        self.batch, self.scenario, self.slot = batch, scenario, 0
        envs, self._has_only_frames = batch.num_envs, scenario.traffic.has_only_frames
        self._app_user = batch.app_column("user").astype(np.int32)
        self._delay_class = batch.app_column("delay_class").copy()
        self._slots_left = batch.app_column("slots_left").copy()
        self._job_mbit, self._finished_mbit = batch.app_column("job_mbit").copy(), np.zeros((envs, scenario.apps))
        self._ended_jobs = np.zeros((2, envs, scenario.apps), np.int64)
        self._frame_jobs = np.zeros((2, envs, frames_in(scenario)), np.int32)
        summed = ("reward", "sent_microwave_mbit", "sent_mmwave_mbit", "wasted_airtime")
        self._totals = {key: np.zeros(envs) for key in summed}
        self._used = np.zeros((3, envs))

    @property
    def is_complete(self) -> bool:
        return self.slot == self.scenario.episode_slots

    def add(self, out: Output) -> None:
        batch, frame_slots = self.batch, self.scenario.delay_classes
        ended_now = np.stack([out.finished, out.missed])
        self._ended_jobs += ended_now
        self._finished_mbit += out.finished * self._job_mbit
        self._job_mbit[:] = batch.app_column("job_mbit")
        for key, total in self._totals.items():
            total += out.results[key]
        if self._has_only_frames:
            self._frame_jobs[:, :, self.slot // frame_slots] += ended_now.sum(axis=2)
        else:
            env, app = out.finished.nonzero()
            np.add.at(self._frame_jobs[0], (env, (self.slot + self._slots_left[env, app] - 1) // frame_slots), 1)
            self._frame_jobs[1, :, self.slot // frame_slots] += out.missed.sum(axis=1)
            self._slots_left = batch.app_column("slots_left").copy()
        airtime = batch.app_column("airtime")
        self._used += [(batch.state.owners >= 0).sum(axis=1), airtime.sum(axis=1), (airtime > 0).sum(axis=1)]
        self.slot += 1

    def played(self, decision_s: float) -> Played:
        scenario, totals, station_slots = self.scenario, self._totals, self.slot * self.scenario.stations
        blocks, airtime, beams = self._used
        return Played(
            reward=totals["reward"],
            finished=self._ended_jobs[0],
            missed=self._ended_jobs[1],
            finished_mbit=self._finished_mbit,
            app_user=self._app_user,
            delay_class=self._delay_class,
            frame_finished=self._frame_jobs[0],
            frame_missed=self._frame_jobs[1],
            sent_microwave_mbit=totals["sent_microwave_mbit"],
            sent_mmwave_mbit=totals["sent_mmwave_mbit"],
            blocks_used=blocks / (station_slots * scenario.microwave.blocks),
            airtime_used=(airtime + beams * scenario.beam_training_ms / scenario.slot_ms) / station_slots,
            wasted_airtime=totals["wasted_airtime"] / station_slots,
            decision_s=np.full(len(blocks), decision_s),
        )

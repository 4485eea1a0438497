"""Recorded power and recorded traffic, each replayed from a random point and wrapping round."""

import warnings
from pathlib import Path

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.files.cached import until_changed
from dualmode_env.kernels.decorators import kernel
from dualmode_env.scenario import Scenario
from dualmode_env.scenario.tables import MAX_LOAD_MBIT, PathLoss, TrafficTrace, whole_slots
from dualmode_env.traces.jobs import Quantity, read_stream
from dualmode_env.traces.power import read_changes_db
from dualmode_env.world.traffic import Jobs, life_slots_of


class Pairs:
    """The pairs of columns of a scenario's files, slot by slot and end to end. Shared by all its environments."""

    def __init__(self, files: tuple[str, ...], settings: PathLoss, slot_ms: float) -> None:
        assert settings.sample_ms is not None
        # One column may be in several pairs, and is read once.
        microwave = list(dict.fromkeys(settings.microwave_columns))
        mmwave = list(dict.fromkeys(settings.mmwave_columns))
        rows = [microwave.index(column) for column in settings.microwave_columns]
        rows += [len(microwave) + mmwave.index(column) for column in settings.mmwave_columns]
        columns = microwave + mmwave
        read = [read_changes_db(Path(file), columns, settings.sample_ms, slot_ms, settings.missing) for file in files]
        self.changes_db = np.hstack([changes_db[rows].reshape(2, -1) for changes_db in read])
        self.slots = np.repeat([changes_db.shape[1] for changes_db in read], len(settings.mmwave_columns))
        self.first = np.cumsum(self.slots) - self.slots


def read_pairs(scenario: Scenario) -> Pairs:
    return until_changed(Pairs, scenario.path_loss.files, scenario.path_loss, scenario.slot_ms)


@kernel
def _replay(changes_db: Array, first: Array, stop: Array, place: Array, out_db: Array) -> None:
    for slot in range(out_db.shape[1]):
        for link in range(len(place)):
            out_db[0, slot, link], out_db[1, slot, link] = changes_db[0, place[link]], changes_db[1, place[link]]
            place[link] = place[link] + 1 if place[link] + 1 < stop[link] else first[link]


class ReplayedGains:
    """Each user replays a pair of its own towards each site."""

    def __init__(self, pairs: Pairs, scenario: Scenario, rng: np.random.Generator) -> None:
        pair = rng.integers(len(pairs.slots), size=scenario.users * scenario.sites)
        self.pairs, self.first, self.stop = pairs, pairs.first[pair], (pairs.first + pairs.slots)[pair]
        self.place = rng.integers(self.first, self.stop)

    def draw(self, positions_m: Array, slots: int) -> Array:
        """(2, slots, users, sites)"""
        gains_db = np.empty((2, slots, len(self.place)), np.float32)
        _replay(self.pairs.changes_db, self.first, self.stop, self.place, gains_db)
        return gains_db.reshape(2, slots, positions_m.shape[1], -1)


def less_gains(losses_db: list[Array], held_slots: int, gains_db: Array, sectors: int) -> list[Array]:
    """A formula's losses, with a row for `held_slots`, less a file's gains, which are by site and have a row a slot."""
    gains_db = gains_db[..., 0] if losses_db[0].ndim == 2 else gains_db.repeat(sectors, -1) if sectors > 1 else gains_db
    if len(losses_db[0]) > 1 and held_slots > 1:
        losses_db = [loss_db.repeat(held_slots, axis=0)[: gains_db.shape[1]] for loss_db in losses_db]
    return [loss_db - gain_db for loss_db, gain_db in zip(losses_db, gains_db, strict=True)]


class Streams:
    """The recorded streams of a traffic class, end to end. Shared by all its environments."""

    def __init__(self, files: tuple[str, ...], settings: TrafficTrace, slot_ms: float) -> None:
        are_gaps = settings.gap_column is not None
        time = Quantity(settings.gap_column if are_gaps else settings.time_column, settings.time_unit)
        size = Quantity(settings.size_column, settings.size_unit)
        read = [read_stream(Path(file), time, size, are_gaps, MAX_LOAD_MBIT) for file in files]
        self.period_ms = np.array([one.period_ms for one in read])
        self.jobs = np.array([len(one.times_ms) for one in read])
        self.first = np.cumsum(self.jobs) - self.jobs
        self.times_ms, self.sizes_mbit = (np.concatenate([one[part] for one in read]) for part in (0, 1))
        self.deadline_ms, self.jobs_per_s = settings.deadline_ms, 1000 * self.jobs / self.period_ms
        if self.jobs_per_s.max() * slot_ms > 1000:
            warnings.warn(
                f"{files[self.jobs_per_s.argmax()]} has {self.jobs_per_s.max():,.0f} jobs a second, but an app "
                "finishes at most one a slot; check time_unit, make each row a frame, or shorten slot_ms",
                stacklevel=1,
            )

    def jobs_until(self, stream: Array, time_ms: Array) -> Array:
        """How many each of these streams has brought since its time 0."""
        rounds, within_ms = np.divmod(time_ms, self.period_ms[stream])
        counts: Array = rounds.astype(np.int64) * self.jobs[stream]
        for one in np.unique(stream):
            times_ms = self.times_ms[self.first[one] : self.first[one] + self.jobs[one]]
            counts[stream == one] += times_ms.searchsorted(within_ms[stream == one], "right")
        return counts


def read_streams(settings: TrafficTrace, scenario: Scenario) -> Streams:
    return until_changed(Streams, settings.files, settings, scenario.slot_ms)


class ReplayedJobs:
    def __init__(self, streams: Streams, scenario: Scenario, rng: np.random.Generator, apps: Array) -> None:
        self.streams, self.scenario, self.deadline_ms = streams, scenario, streams.deadline_ms
        self.deadline_slots = whole_slots(self.deadline_ms, scenario.slot_ms)
        self.stream = rng.integers(len(streams.jobs), size=len(apps))
        self.now_ms = rng.random(len(apps)) * streams.period_ms[self.stream]  # when the next slot begins
        self.next_job = streams.jobs_until(self.stream, self.now_ms - scenario.slot_ms)

    def draw(self, slots: int) -> Jobs:
        streams, slot_ms = self.streams, self.scenario.slot_ms
        counts = streams.jobs_until(self.stream, self.now_ms + (slots - 1) * slot_ms) - self.next_job
        app = np.repeat(np.arange(len(counts)), counts)
        job, stream = np.arange(len(app)) + (self.next_job - np.cumsum(counts) + counts)[app], self.stream[app]
        rounds, row = np.divmod(job, streams.jobs[stream])
        row += streams.first[stream]
        time_slots = (rounds * streams.period_ms[stream] + streams.times_ms[row] - self.now_ms[app]) / slot_ms
        slot = np.ceil(time_slots).clip(0, slots - 1)
        self.now_ms, self.next_job = self.now_ms + slots * slot_ms, self.next_job + counts
        life_slots = life_slots_of(self.scenario, self.deadline_ms, (slot - time_slots).clip(0, 1))
        return slot.astype(np.intp), app, streams.sizes_mbit[row], life_slots

"""The one simulation: n cells, their worlds and the compiled slot. It knows nothing of Gymnasium."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.compiled import FixedTypes
from dualmode_env.errors import require_memory
from dualmode_env.scenario import Scenario
from dualmode_env.scenario.schema import Band
from dualmode_env.slot.fading import mmwave_moments
from dualmode_env.slot.shares import is_mostly_left, new_shares, renew, rest
from dualmode_env.slot.state import (
    CELL,
    HISTORY_SLOTS,
    JOB,
    NOBODY,
    NOT_STARTED,
    PER_APP,
    PER_CELL,
    PER_USER,
    TOTALS,
    Action,
    Apps,
    Output,
    Scratch,
    State,
    Users,
)
from dualmode_env.slot.step import advance
from dualmode_env.slot.tables import column, empty_tables, padded_rows, row_bytes
from dualmode_env.threads import run_together
from dualmode_env.world.supply import Supply
from dualmode_env.world.traffic import jobs_per_slot
from dualmode_env.world.world import Blueprint, Stretch

_advance, _rest = FixedTypes(advance), FixedTypes(rest)

_F32, _I32, _BOOL = np.dtype(np.float32), np.dtype(np.int32), np.dtype(bool)
NO_ACTION = Action(np.empty((0, 0), np.float32), np.empty((0, 0), np.int64), np.empty((0, 0)))


class Batch:
    def __init__(
        self, scenarios: Sequence[Scenario], cells: int, *, show_blocks: bool, reveal_los: bool, threads: int = 1
    ) -> None:
        self.size = cells
        self.users = max(scenario.users for scenario in scenarios)
        self.apps = max(scenario.apps for scenario in scenarios)
        self.blocks = max(scenario.microwave.blocks for scenario in scenarios)
        self.show_blocks, self.reveal_los = show_blocks, reveal_los
        self.blueprints = [Blueprint(scenario) for scenario in scenarios]
        threads = min(threads, cells)
        # A user's own model is only ever called from the user's thread, and when its draw is needed.
        self.draws_ahead = threads > 1 and not any(blueprint.has_own_models for blueprint in self.blueprints)
        require_memory(
            cells * self._bytes_per_cell(), f"a batch of {cells:,} cells", "use fewer cells, users, apps or jobs"
        )
        self.state = self._empty_state()
        self.new_cells = np.array([_new_cell(index, scenario) for index, scenario in enumerate(scenarios)], CELL)
        # Padded users and blocks are never written, so they must start at 0.
        self.padded = len(scenarios) > 1 or scenarios[0].bands == "mmwave"
        self.output_shapes: Any = Output._make(
            [
                (len(PER_CELL), cells, 1),
                (len(PER_APP), cells, self.apps),
                (len(PER_USER) - (not reveal_los), cells, self.users),
                (cells, HISTORY_SLOTS * self.users),
                (cells, self.users, self.blocks),
                (2, cells, self.apps),
                (1 + len(TOTALS), cells),
                (2, cells),
            ]
        )
        self.no_blocks = np.empty((cells, 0, 0), np.float32)
        self.shares = new_shares(cells, threads)
        self.scratches = [Scratch.sized(self.apps, self.blocks) for _ in range(threads)]
        self.supply = Supply(self.blueprints, cells)
        self.free_steps = 0

    def _rows(self, name: str) -> int:
        return max(int(getattr(blueprint, name)) for blueprint in self.blueprints)

    def _bytes_per_cell(self) -> float:
        stretch = self._rows("stretch_slots")
        world = self.users * (stretch + 24 * self._rows("gain_rows") + 4 * self._rows("probability_rows"))
        jobs = max(
            jobs_per_slot(b.scenario) * (stretch + _longest_wait_slots(b.scenario)) * (2 + 6 / self.size)
            for b in self.blueprints
        )
        observation = 4 * (7 * self.apps + self.users * (15 + self.blocks * self.show_blocks))
        state = (
            padded_rows(self.users) * (row_bytes(Users) + 64)
            + padded_rows(self.apps) * (row_bytes(Apps) + 20)
            + 4 * self.blocks
        )
        # The caller holds the last observation while the next is written, and an episode's end brings a third.
        return (8_000 + world + jobs * JOB.itemsize) * (1 + self.draws_ahead) + state + 3 * observation

    def _empty_state(self) -> State:
        cells, users = self.size, self.users
        bands = [blueprint.scenario.mmwave for blueprint in self.blueprints]
        return State(
            cells=np.zeros(cells, CELL),
            users=empty_tables(Users, cells, users),
            apps=empty_tables(Apps, cells, self.apps),
            owners=np.full((cells, self.blocks), NOBODY, np.int32),
            jobs=np.zeros((cells, 0), JOB),
            snr_db=np.zeros((cells, 2, self._rows("gain_rows"), users), np.float32),
            clear=np.zeros((cells, self._rows("stretch_slots"), users), bool),
            los_probability=np.zeros((cells, self._rows("probability_rows"), users), np.float32),
            mmwave_moments=np.stack([mmwave_moments(band.rician_k, _max_bits(band)) for band in bands]),
        )

    def user_column(self, name: str) -> Array:
        """A view of one field of `Users`, (cells, users)."""
        return column(Users, self.state.users, name)[:, : self.users]

    def app_column(self, name: str) -> Array:
        """A view of one field of `Apps`, (cells, apps)."""
        return column(Apps, self.state.apps, name)[:, : self.apps]

    def positions_m(self, index: int) -> Array:
        """Where a cell's users are in its current slot."""
        cell = self.state.cells[index]
        positions_m: Array = self.supply.positions_m[index][cell["slot"] - cell["stretch_start"]]
        return positions_m

    def begin_episodes(self, cells: Iterable[int], seeds: Sequence[int | None] | None = None) -> None:
        """Give these cells their next episode, or the first of a new seed. It opens at the next `observe` or `step`."""
        state = self.state
        # NumPy copies records field by field, and bytes many times faster.
        raw_cells, raw_new_cells = (
            cells.view(np.uint8).reshape(len(cells), -1) for cells in (state.cells, self.new_cells)
        )
        fading_key = state.cells["fading_key"]
        app_user, delay_class, frame_mbit = map(self.app_column, ("user", "delay_class", "frame_mbit"))
        for index in cells:
            world, stretch = self.supply.begin_episode(index, None if seeds is None else seeds[index])
            raw_cells[index] = raw_new_cells[self.blueprints.index(world.blueprint)]
            fading_key[index] = world.fading_key
            state.users[index] = state.apps[index] = 0
            apps = len(world.frame_mbit)
            app_user[index, :apps] = world.blueprint.app_user
            delay_class[index, :apps] = world.deadline_slots
            frame_mbit[index, :apps] = world.frame_mbit
            self._load_stretch(index, stretch)

    def _load_stretch(self, index: int, stretch: Stretch) -> None:
        state, cells = self.state, self.state.cells
        slots, users = stretch.clear.shape
        gain_rows, probability_rows = len(stretch.snr_db[0]), len(stretch.los_probability)
        state.snr_db[index, 0, :gain_rows, :users] = stretch.snr_db[0]
        state.snr_db[index, 1, :gain_rows, :users] = stretch.snr_db[1]
        state.clear[index, :slots, :users] = stretch.clear
        state.los_probability[index, :probability_rows, :users] = stretch.los_probability
        cells["stretch_start"][index], cells["stretch_stop"][index] = stretch.start, stretch.stop
        cells["gain_rows"][index], cells["probability_rows"][index] = gain_rows, probability_rows
        if stretch.jobs is not None:
            self._queue_jobs(index, stretch.jobs)

    def _queue_jobs(self, index: int, new_jobs: Array) -> None:
        """List the new jobs behind those that still wait."""
        state, cell = self.state, self.state.cells[index]
        old_jobs = state.jobs[index, : cell["job_count"]]
        waiting = np.flatnonzero(old_jobs["app"] != NOBODY)
        count = len(waiting) + len(new_jobs)
        if count > state.jobs.shape[1]:
            capacity = count + count // 4
            require_memory(self.size * capacity * JOB.itemsize, "the waiting jobs", "use fewer cells or jobs")
            jobs = np.zeros((self.size, capacity), JOB)
            jobs[:, : state.jobs.shape[1]] = state.jobs
            state = self.state = state._replace(jobs=jobs)
        if len(waiting):
            moved = np.zeros(len(old_jobs), np.int32)
            moved[waiting] = np.arange(len(waiting))
            kept = old_jobs[waiting]
            for links in (kept["next_waiting"], *(self.app_column(f"{e}_waiting")[index] for e in ("first", "last"))):
                links[:] = moved.take(links, mode="clip")
            state.jobs[index, : len(waiting)] = kept
        state.jobs[index, len(waiting) : count] = new_jobs
        cell["next_job"], cell["job_count"] = len(waiting), count

    def observe(self) -> Output:
        """The current slot of every cell."""
        return self._run(NO_ACTION)

    def step(self, action: Action) -> Output:
        """Play one slot in every cell but those that begin an episode. No cell may have ended."""
        if self.free_steps <= 0:
            cells = self.state.cells
            for index in np.flatnonzero(cells["slot"] + 1 == cells["stretch_stop"]).tolist():
                self._load_stretch(index, self.supply.next_stretch(index))
        return self._run(action)

    def _run(self, action: Action) -> Output:
        empty, (per_cell, per_app, per_user, history, blocks, jobs, totals, flags) = np.empty, self.output_shapes
        arrays = (
            empty(per_cell, _F32),
            empty(per_app, _F32),
            empty(per_user, _F32),
            empty(history, _F32),
            (np.zeros if self.padded else empty)(blocks, _F32) if self.show_blocks else self.no_blocks,
            empty(jobs, _I32),
            empty(totals),
            empty(flags, _BOOL),
        )
        out = tuple.__new__(Output, arrays)  # Twice as quick as its constructor, which a single cell's step feels.
        if len(self.scratches) == 1:
            self.free_steps = _advance.call(self.state, action, out, self.scratches[0], self.shares, 0)
        else:
            renew(self.shares)
            work = partial(self._work, action, out)
            self.free_steps = min(run_together(work, len(self.scratches), _rest.bind(self.shares)))
        return out

    def _work(self, action: Action, out: Output, thread: int) -> Any:
        # Drawing holds the GIL. So one thread draws while the others are in compiled code, and take over its cells.
        if thread == len(self.shares) - 1 and self.draws_ahead and action is not NO_ACTION:
            self.supply.draw_ahead(partial(is_mostly_left, self.shares, thread))
        return _advance.call(self.state, action, out, self.scratches[thread], self.shares, thread)


def _longest_wait_slots(scenario: Scenario) -> float:
    return max(scenario.traffic.video.deadline_ms, scenario.traffic.files.deadline_ms) / scenario.slot_ms


def _max_bits(band: Band) -> float:
    """The cap on spectral efficiency, in bits of log2(1 + SNR) before attenuation."""
    return (band.max_bits_per_s_per_hz or 1e6) / band.attenuation


def _new_cell(place_in_mixture: int, scenario: Scenario) -> Array:
    cell = np.zeros((), CELL)
    cell["slot"], cell["scenario"] = NOT_STARTED, place_in_mixture
    cell["episode_slots"], cell["frame_slots"] = scenario.episode_slots, scenario.delay_classes
    cell["users"], cell["apps"] = scenario.users, scenario.apps
    cell["beam_training"] = scenario.beam_training_ms / scenario.slot_ms
    cell["rician_k"] = scenario.mmwave.rician_k
    for name, band in (("microwave", scenario.microwave), ("mmwave", scenario.mmwave)):
        mbit_per_bit = band.block_khz * scenario.slot_ms * 1e-6 * band.attenuation
        blocks = band.blocks if scenario.bands in ("both", name) else 0
        cell[name] = (blocks, mbit_per_bit, mbit_per_bit * _max_bits(band))
    return cell

"""One slot for a batch of cells: the only way into the compiled simulation."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.compiled import inlined, kernel
from dualmode_env.slot.allocation import accept_airtime, accept_blocks
from dualmode_env.slot.fading import draw_microwave, draw_mmwave, set_mean_snr
from dualmode_env.slot.jobs import admit_jobs, deliver, pass_deadlines
from dualmode_env.slot.observation import write_observation
from dualmode_env.slot.priority import give_airtime, give_blocks
from dualmode_env.slot.shares import rouse_others, take_cells, watch_others_finish
from dualmode_env.slot.state import NOBODY, NOT_STARTED, Action, Output, Scratch, State, apps_of, users_of


@kernel
def advance(state: State, action: Action, out: Output, scratch: Scratch, shares: Array, thread: int) -> int:
    """Play the action and observe the next slot. With an empty action, or in a new episode, only observe.

    Each thread calls this with the same `shares`. The padding of `out.block_mbit` must start at 0. Returns how many
    steps the cells that this thread took can take before one ends or runs out of drawn slots.
    """
    acting = action.scores.size + action.airtime.size > 0
    free_steps = 1 << 62
    start, stop = 0, 0 if len(shares) else len(state.cells)
    leads_others = thread == 0 and len(shares) > 0
    if leads_others:
        rouse_others(shares)
    while True:
        if start == stop:
            start, stop = take_cells(shares, thread)
            if start == stop:
                if leads_others:
                    watch_others_finish(shares)
                return free_steps
        index = max(start, 0)  # Known not to be negative, it indexes without a test.
        start += 1
        _clear_results(out, index)
        cell, users = state.cells[index], users_of(state.users, index)
        playing = acting and cell.slot != NOT_STARTED
        if playing:
            _play(state, action, out, scratch, index)
        if playing or cell.slot == NOT_STARTED:
            _open_next_slot(state, index)
        upcoming = (state.apps[index + 1 :], state.users[index + 1 :], out.los_history[index], out.block_mbit[index])
        draw_microwave(cell, users, out.block_mbit[index], scratch, upcoming)
        draw_mmwave(cell, users)
        write_observation(index, cell, users, apps_of(state.apps, index), out)
        out.totals[4, index] = cell.missed / max(cell.finished + cell.missed, 1)
        out.flags[0, index] = cell.slot == cell.episode_slots
        free_steps = min(free_steps, cell.stretch_stop - 1 - cell.slot)


@inlined
def _clear_results(out: Output, index: int) -> None:
    finished, missed = out.ended_jobs[0, index], out.ended_jobs[1, index]
    for app in range(len(finished)):
        finished[app] = missed[app] = 0
    for row in range(len(out.totals)):
        out.totals[row, index] = 0
    out.flags[1, index] = False


@inlined
def _play(state: State, action: Action, out: Output, scratch: Scratch, index: int) -> None:
    cell, users, apps = state.cells[index], users_of(state.users, index), apps_of(state.apps, index)
    owners = state.owners[index]
    for block in range(len(owners)):
        owners[block] = NOBODY
    for app in range(len(apps.airtime)):
        apps.airtime[app] = 0.0
    if action.scores.size:
        scores, half = action.scores[index], action.scores.shape[1] // 2
        give_blocks(cell, users, apps, scores[:half], owners, scratch)
        give_airtime(cell, users, apps, scores[half:], scratch)
    else:
        dropped_blocks = accept_blocks(cell, users, apps, action.blocks[index], owners, scratch)
        cut_airtime = accept_airtime(cell, users, apps, action.airtime[index], scratch)
        out.flags[1, index] = dropped_blocks or cut_airtime
    finished, microwave_mbit, mmwave_mbit, wasted = deliver(cell, users, apps, out.ended_jobs[0, index], scratch)
    pass_deadlines(cell, apps, state.jobs[index], out.ended_jobs[1, index], scratch)
    out.totals[0, index] = finished / cell.apps
    out.totals[1, index] = microwave_mbit
    out.totals[2, index] = mmwave_mbit
    out.totals[3, index] = wasted


@inlined
def _open_next_slot(state: State, index: int) -> None:
    cell, users = state.cells[index], users_of(state.users, index)
    cell.slot += 1
    row = cell.slot - cell.stretch_start
    if row < cell.gain_rows:
        snr_db = state.snr_db[index]
        set_mean_snr(cell, users, snr_db[0, row], snr_db[1, row], state.mmwave_moments[cell.scenario])
    if row < cell.probability_rows:
        for user in range(cell.users):
            users.los_probability[user] = state.los_probability[index, row, user]
    clear = state.clear[index, row]
    for user in range(cell.users):
        users.clear[user] = clear[user]
    admit_jobs(cell, apps_of(state.apps, index), state.jobs[index])


@kernel
def all_within(values: Array, low: float, high: float) -> bool:
    """Whether every value lies in the range; a NaN does not."""
    flat = values.flat
    outside = False
    for index in range(values.size):
        outside |= not ((flat[np.uint64(index)] >= low) & (flat[np.uint64(index)] <= high))
    return not outside

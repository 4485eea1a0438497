"""The grant stage: from the action and the observed rates to each block's owner and each app's airtime.

Each station serves its scores in their order. An allocation is taken as it is, and repaired where it is infeasible.
"""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.kernels.sorting import falling, list_marked, number_of, sort_keys
from dualmode_env.kernels.vectors import sum_in_float64
from dualmode_env.simulation.link.rates import airtime_rate_mbit, clear_controls, has_own_rates, wanted_mbit
from dualmode_env.simulation.link.state import Link
from dualmode_env.simulation.state import Apps, Cell, Record, Scratch, Users
from dualmode_env.spaces.control import Control
from dualmode_env.spaces.terms import MICROWAVE, MMWAVE, NOBODY, Action
from dualmode_env.spaces.tolerance import TOLERANCE, covers


@inlined
def grant(cell: Cell, link: Link | None, control: Control, action: Action, index: int, scratch: Scratch) -> bool:
    """Returns whether the action was repaired."""
    env, users, apps, block_mbit, owners = cell
    for block in range(len(owners)):
        owners[block] = NOBODY
    for app in range(len(apps.airtime)):
        apps.airtime[app] = apps.granted_mbit[app] = 0.0
    clear_controls(users, apps, link)
    columns = block_mbit.shape[1]
    if action.scores.size:
        for station in range(1 if link is None else env.stations):
            scores = control.microwave_score
            if link is not None and env.stations > 1:
                _keep_own_scores(apps, link, MICROWAVE, station, scores, scratch.station_scores)
                scores = scratch.station_scores
            own_owners = owners[station * columns : (station + 1) * columns]
            _give_blocks(cell, link, control, scores, own_owners, scratch)
        for station in range(1 if link is None else env.stations):
            scores = control.mmwave_score
            if link is not None and env.stations > 1:
                _keep_own_scores(apps, link, MMWAVE, station, scores, scratch.station_scores)
                scores = scratch.station_scores
            _give_airtime(env, users, apps, link, control, scores, scratch)
        return False
    repaired, blocks = False, action.blocks.shape[1] // (len(owners) // columns)
    for station in range(len(owners) // columns):
        asked = action.blocks[index, station * blocks : (station + 1) * blocks]
        repaired |= _accept_blocks(apps, link, station, block_mbit, asked, owners[station * columns :])
    for station in range(1 if link is None else env.stations):
        repaired |= _accept_airtime(env, users, apps, link, station, action.airtime[index], scratch)
    return repaired


@inlined
def _serves(apps: Apps, link: Link | None, band: int, station: int, app: Any) -> Any:
    if link is None:
        return True
    return (link.reports.mmwave_station if band == MMWAVE else link.reports.microwave_station)[
        apps.user[app]
    ] == station


@inlined
def _keep_own_scores(apps: Apps, link: Link, band: int, station: int, scores: Array, own_scores: Array) -> None:
    for app in range(len(scores)):
        own_scores[app] = scores[app] * _serves(apps, link, band, station, app)


@helper
def _order_askers(slots_left: Array, scores: Array, marks: Array, marked: Array, keys: Array) -> int:
    """Put the apps that have a job and a score above 0 in order, and return how many they are."""
    for app in range(len(scores)):
        marks[app] = (slots_left[app] > 0) & (scores[app] > 0)
    askers = list_marked(marks, len(scores), marked)
    for place in range(askers):
        app = marked[place]
        keys[place] = falling(scores[app], slots_left[app], app)
    sort_keys(keys, askers)
    return askers


@inlined
def _give_blocks(
    cell: Cell, link: Link | None, control: Control, scores: Array, owners: Array, scratch: Scratch
) -> None:
    env, users, apps, block_mbit, _ = cell
    rates_mbit = scratch.free_mbit
    free_blocks = blocks = np.int64(env.microwave.blocks)
    for turn in range(_order_askers(apps.slots_left, scores, scratch.marks, scratch.marked, scratch.app_keys)):
        if free_blocks == 0:
            break
        app = number_of(scratch.app_keys[turn])
        user, residual_mbit, job_mbit = apps.user[app], wanted_mbit(apps, link, control, app), apps.job_mbit[app]
        is_own = has_own_rates(env, users, link, control, app, user, scratch)
        own_mbit = scratch.own_mbit if is_own else block_mbit[user]
        is_due = apps.slots_left[app] == 1
        band_mbit = sum_in_float64(own_mbit) if is_own else users.observed_microwave_mbit[user]
        if (band_mbit == 0) | (is_due & (not covers(band_mbit, residual_mbit, job_mbit))):
            continue
        for block in range(len(rates_mbit)):
            rates_mbit[block] = own_mbit[block] * np.float32(owners[block] == NOBODY)
        free_mbit = sum_in_float64(rates_mbit)
        if covers(free_mbit, residual_mbit, job_mbit):
            keys, granted_mbit = scratch.block_keys, 0.0
            for choice in range(_order_blocks(rates_mbit[:blocks], scratch.marks, scratch.marked, keys)):
                block = number_of(keys[choice])
                owners[block] = app
                free_blocks -= 1
                granted_mbit += rates_mbit[block]
                if covers(granted_mbit, residual_mbit, job_mbit):
                    break
            apps.granted_mbit[app] = granted_mbit
        elif not is_due:
            for block in range(blocks):
                owners[block] = np.int32(app) if rates_mbit[block] > 0 else owners[block]
                free_blocks -= rates_mbit[block] > 0
            apps.granted_mbit[app] = free_mbit


@inlined
def _order_blocks(rates_mbit: Array, marks: Array, marked: Array, keys: Array) -> int:
    """Put the blocks with a rate in order, the best first, and return how many they are."""
    usable = 0
    for block in range(len(rates_mbit)):
        keys[block] = falling(rates_mbit[block], 0, block)
        usable += rates_mbit[block] > 0
    if usable < len(rates_mbit):
        for block in range(len(rates_mbit)):
            marks[block] = rates_mbit[block] > 0
        for place in range(list_marked(marks, len(rates_mbit), marked)):
            keys[place] = keys[marked[place]]
    sort_keys(keys, usable)
    return usable


@inlined
def _give_airtime(
    env: Record, users: Users, apps: Apps, link: Link | None, control: Control, scores: Array, scratch: Scratch
) -> None:
    free, beam_training = 1.0, env.beam_training
    for turn in range(_order_askers(apps.slots_left, scores, scratch.marks, scratch.marked, scratch.app_keys)):
        offered = free - beam_training
        if offered <= 0:
            break
        app = number_of(scratch.app_keys[turn])
        rate_mbit = airtime_rate_mbit(env, users, link, control, app, apps.user[app])
        residual_mbit = wanted_mbit(apps, link, control, app)
        may_gain = (apps.slots_left[app] > 1) | covers(offered * rate_mbit, residual_mbit, apps.job_mbit[app])
        if may_gain & (rate_mbit > 0) & (apps.granted_mbit[app] == 0):
            apps.airtime[app] = min(residual_mbit / rate_mbit, offered)
            free = offered - apps.airtime[app]


@inlined
def _accept_blocks(apps: Apps, link: Link | None, station: int, block_mbit: Array, asked: Array, owners: Array) -> bool:
    """Returns whether a grant was dropped."""
    repaired = False
    for block in range(len(asked)):
        if asked[block] == NOBODY:
            continue
        app = np.uint64(asked[block])
        rate_mbit = block_mbit[apps.user[app], block]
        if apps.slots_left[app] > 0 and rate_mbit > 0 and _serves(apps, link, MICROWAVE, station, app):
            owners[block] = app
            apps.granted_mbit[app] += rate_mbit
        else:
            repaired = True
    return repaired


@inlined
def _accept_airtime(
    env: Record, users: Users, apps: Apps, link: Link | None, station: int, asked: Array, scratch: Scratch
) -> bool:
    """Returns whether airtime was dropped or cut."""
    for app in range(len(asked)):
        scratch.marks[app] = (asked[app] != 0) & _serves(apps, link, MMWAVE, station, app)
    free = 1.0
    repaired = full = False
    for app in scratch.marked[: list_marked(scratch.marks, len(asked), scratch.marked)]:
        airtime = asked[app]
        has_rate = users.observed_mmwave_mbit[apps.user[app]] > 0
        if airtime < 0 or full or not (apps.slots_left[app] > 0 and has_rate and apps.granted_mbit[app] == 0):
            repaired = True
            continue
        free -= env.beam_training
        if airtime > free + TOLERANCE:
            airtime = max(free, 0.0)
            repaired = full = True
        apps.airtime[app] = airtime
        free -= airtime
    return repaired

"""Each entry's leeway: the range of values that would have given the slot last played, with all others as they were.

A learner can then credit the range in place of the value, and the noise within it leaves its gradient. For that an
entry's ranges must not overlap: any value in one leads to that same range.
"""

from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined, kernel
from dualmode_env.kernels.sorting import falling, key_space, number_of, sort_keys
from dualmode_env.simulation.apps.act import boxed, score_of
from dualmode_env.simulation.network.handover import biased_db
from dualmode_env.simulation.state import Record, apps_of
from dualmode_env.spaces.apps.layout import ADMIT, MARGIN, ORDER, POWER, PROBE, bias_column, column_of
from dualmode_env.spaces.control import FULL_SCALE_DB, OUTRIGHT, control_of
from dualmode_env.spaces.jobs.sight import Sight
from dualmode_env.spaces.jobs.situation import on_band
from dualmode_env.spaces.terms import MICROWAVE, MMWAVE, NOBODY, Sizes
from dualmode_env.spaces.tolerance import TOLERANCE

LOW, HIGH = 0, 1
_ALMOST_ONE = 1 - 1e-6  # A bias of 1 chooses outright.
_QUEUE = np.dtype(
    [
        ("free", "f8"),  # blocks or airtime that are left
        ("is_full", "?"),
        ("has_passed_over", "?"),  # a job whose turn had come
        ("last_turn", "i8"),  # of the job that took the rest, if it is full
        ("last_order", "f4"),
        ("previous_app", "i8"),
    ],
    align=True,
)


class Played(NamedTuple):
    """The slot last played: what was seen and asked for, and parts of the `State` and `Networks` after it."""

    sight: Sight
    reads: Array
    action: Array
    controls: Array
    for_beams: int  # entries at the end of those
    envs: Array
    apps: Array
    owners: Array
    network_envs: Array
    weighed: Array


class Queues(NamedTuple):
    """Working space."""

    stations: Array  # (S,) _QUEUE
    keys: Array


def empty_queues(sizes: Sizes) -> Queues:
    return Queues(np.zeros(sizes.stations, _QUEUE), key_space(sizes.apps))


@kernel
def write_leeway(played: Played, queues: Queues, leeway: Array) -> None:
    """`leeway` is (n, A, 2, D). It comes as the whole box, which stays for an entry that made no difference."""
    for index in range(len(leeway)):
        own = leeway[index]
        if played.envs[index].slot > 0:
            for band in (MICROWAVE, MMWAVE):
                _of_jobs(played, index, band, queues, own)
                _of_handovers(played, index, band, own)


@inlined
def _set(row: Array, column: int, low: Any, high: Any) -> None:
    row[LOW, column], row[HIGH, column] = low, high


@inlined
def _note_use(played: Played, index: int, band: int, stations: Array) -> None:
    env, columns = played.envs[index], played.owners.shape[1] // len(stations)
    for station in range(len(stations)):
        queue = stations[station]
        queue.free = 1 - env.beam_training if band == MMWAVE else env.microwave.blocks
        for block in range(0 if band == MMWAVE else columns):
            queue.free -= played.owners[index, station * columns + block] != NOBODY
        queue.has_passed_over, queue.last_turn, queue.last_order, queue.previous_app = False, -1, 1, NOBODY


@inlined
def _station_of(played: Played, index: int, band: int, app: Any) -> Any:
    return np.uint64(on_band(played.sight, band).station[index, np.uint64(played.sight.cell.app_user[index, app])])


@helper
def _of_jobs(played: Played, index: int, band: int, queues: Queues, leeway: Array) -> None:
    """Whatever a job asks for after its station's band is used up makes no difference."""
    apps, action, (stations, keys) = apps_of(played.apps, index), played.action[index], queues
    admit, order, grants = (
        column_of(band, ADMIT),
        column_of(band, ORDER),
        apps.airtime if band == MMWAVE else apps.granted_mbit,
    )
    _note_use(played, index, band, stations)
    count = 0
    for app in range(len(action)):
        if played.reads[index, app, admit] and (band == MICROWAVE or apps.granted_mbit[app] == 0):
            keys[count] = falling(score_of(action[app], band), played.sight.cell.slots_left[index, app], app)
            count += 1
    sort_keys(keys, count)
    for turn in range(count):
        app = number_of(keys[turn])
        if grants[app] > 0:
            queue = stations[_station_of(played, index, band, app)]
            queue.last_turn, queue.last_order = turn, boxed(action[app, order])
            queue.free -= (apps.airtime[app] + played.envs[index].beam_training) * (band == MMWAVE)
    for turn in range(count):
        app = number_of(keys[turn])
        queue, row, own = stations[_station_of(played, index, band, app)], action[app], leeway[app]
        is_reached = queue.free > TOLERANCE or turn <= queue.last_turn
        if row[admit] < 0:
            _set(own, admit, -1, 0 if is_reached else 1)
            continue
        if is_reached:
            _set(own, admit, 0, 1)
            _of_a_grant(played.reads[index, app], row, band, own)
            queue.has_passed_over |= grants[app] == 0
        if queue.previous_app != NOBODY:
            leeway[queue.previous_app, LOW, order] = boxed(row[order])
        own[HIGH, order] = queue.last_order
        if is_reached:
            own[HIGH, order] = 1 if queue.previous_app == NOBODY else boxed(action[queue.previous_app, order])
        queue.previous_app = np.int64(app) if is_reached else NOBODY
    for turn in range(count if band == MMWAVE else 0):  # Airtime is all alike, so those served in full may swap turns.
        app = number_of(keys[turn])
        queue = stations[_station_of(played, index, band, app)]
        if grants[app] > 0 and not queue.has_passed_over and (queue.free > TOLERANCE or turn < queue.last_turn):
            _set(leeway[app], order, -1 if queue.free > TOLERANCE else queue.last_order, 1)


@inlined
def _of_a_grant(reads: Array, row: Array, band: int, own: Array) -> None:
    margin = column_of(band, MARGIN)
    if reads[margin]:
        _set(own, margin, boxed(row[margin]), boxed(row[margin]))
    for column in range(POWER if band == MICROWAVE else PROBE, PROBE + 1):  # Both are full from 0 up.
        _set(own, column, min(boxed(row[column]), 0), boxed(row[column]) if row[column] < 0 else 1)


@helper
def _of_handovers(played: Played, index: int, band: int, leeway: Array) -> None:
    """A bias only decides whether its station wins. With a time to trigger it may also begin a lead."""
    settings, control = played.network_envs[index], control_of(played.controls[index], len(leeway), played.for_beams)
    listed = on_band(played.sight, band).candidates[index]
    for app in range(len(leeway)):
        if not played.reads[index, app, bias_column(band, 0)]:
            continue
        first = np.int64(played.sight.cell.app_user[index, app]) * (len(listed) // played.sight.cell.los_last.shape[1])
        stop = first + settings.candidates
        biases = (control.mmwave_bias if band == MMWAVE else control.microwave_bias)[first:stop]
        for rank in range(settings.candidates):
            column = bias_column(band, rank)
            entry = boxed(played.action[index, app, column])
            if settings.trigger_measurements > 1:
                _set(leeway[app], column, entry, entry)
            else:
                least = _least_to_win(rank, listed[first:stop], biases, played.weighed[index, band, first:stop])
                _set(leeway[app], column, least if entry >= least else -1, 1 if entry >= least else least)


@inlined
def _least_to_win(rank: int, shown: Array, biases: Array, weighed: Record) -> float:
    own_db = rival_db = -np.inf
    for place in range(len(shown)):
        if weighed[place].station == shown[rank]:
            own_db = weighed[place].value_db
        else:
            rival_db = max(rival_db, biased_db(weighed[place], shown, biases))
        if place != rank and biases[place] == OUTRIGHT:
            rival_db = np.inf
    return min(max((rival_db - own_db) / FULL_SCALE_DB, -1.0), _ALMOST_ONE)

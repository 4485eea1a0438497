"""Compiled rules that the cell and its schedulers share: when a job is covered, and how apps and blocks are ordered."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.compiled import helper, inlined
from dualmode_env.intrinsics import count_below
from dualmode_env.lanes import LANES

TOLERANCE = 1e-6

# An order key is one integer: 32 bits of value, 14 of slots left and 18 of app or block number.
_NUMBER_BITS = 18
_RUN = 2 * LANES


def key_space(count: int, lists: tuple[int, ...] = ()) -> Array:
    """Room for `count` order keys and for sorting them."""
    return np.empty((*lists, 2 * count + _RUN), np.int64)


@inlined
def covers(sent_mbit: float, residual_mbit: float, job_mbit: float) -> bool:
    return sent_mbit >= residual_mbit - TOLERANCE * job_mbit


@inlined
def surely_covers(sent_mbit: float, residual_mbit: float) -> bool:
    """For schedulers, which see float32 and no job size: half of the tolerance is kept back for rounding."""
    return covers(sent_mbit, residual_mbit, 0.5 * residual_mbit)


@inlined
def surely_fits(airtime: float, free_airtime: float) -> bool:
    return airtime <= free_airtime + 0.5 * TOLERANCE


@inlined
def rising(value: Any, slots_left: Any, number: Any) -> Any:
    """A key that sorts by a value of 0 or more, then the earlier deadline, then the lower number."""
    bits = np.int64(np.float32(value).view(np.int32))
    return (bits << 32) | (np.int64(slots_left) << _NUMBER_BITS) | np.int64(number)


@inlined
def falling(value: Any, slots_left: Any, number: Any) -> Any:
    """As `rising`, with the highest value first."""
    return rising(value, slots_left, number) ^ (0x7FFFFFFF << 32)


@inlined
def by_deadline(value: Any, slots_left: Any, number: Any) -> Any:
    """A key that sorts by the earlier deadline, then as `rising`."""
    return (np.int64(slots_left) << (31 + _NUMBER_BITS)) | (rising(value, 0, 0) >> (32 - _NUMBER_BITS)) | number


@inlined
def number_of(key: Any) -> Any:
    return np.uint64(key & ((1 << _NUMBER_BITS) - 1))


@helper
def sort_keys(keys: Array, count: int) -> None:
    """Sort the first `count` keys, which must all differ, in an array from `key_space`.

    Short runs are ordered by counting the smaller keys, then merged. Neither step has a branch that is hard to
    predict, which makes this several times faster than a quicksort at a cell's sizes.
    """
    if count < 2:
        return
    source, target = keys[:count], keys[count : 2 * count]
    for start in range(0, count, _RUN):
        _sort_run(source[start : start + _RUN], target[start:], keys[2 * count : 2 * count + _RUN].view(np.int32))
    run, in_place = _RUN, False
    while run < count:
        source, target, in_place = target, source, not in_place
        for start in range(0, count, 2 * run):
            _merge(source, target, start, min(start + run, count), min(start + 2 * run, count))
        run *= 2
    if not in_place:
        for index in range(count):
            keys[index] = target[index]


@inlined
def _sort_run(source: Array, target: Array, words: Array) -> None:
    """Rank by the keys' upper halves, then settle the ties by insertion."""
    count, ties = len(source), words[_RUN:]
    for index in range(_RUN):
        words[index], ties[index] = 0x7FFFFFFF, 0
    for index in range(count):
        words[index] = source[index] >> 32
    tied = False
    for index in range(count):
        rank = np.uint64(count_below(words, 0, words[index]))
        if count > LANES:
            rank += np.uint64(count_below(words, LANES, words[index]))
        target[rank + np.uint64(ties[rank])] = source[index]
        tied |= ties[rank] > 0
        ties[rank] += 1
    for index in range(1, count * tied):
        key, place = target[index], index
        while place > 0 and target[place - 1] > key:
            target[place] = target[place - 1]
            place -= 1
        target[place] = key


@inlined
def _merge(source: Array, target: Array, start: int, middle: int, stop: int) -> None:
    left, right = start, middle
    for index in range(start, stop):
        left_key = source[np.uint64(left)] if left < middle else np.iinfo(np.int64).max
        right_key = source[np.uint64(right)] if right < stop else np.iinfo(np.int64).max
        target[np.uint64(index)] = min(left_key, right_key)
        left += left_key < right_key
        right += left_key >= right_key

"""Sorting and listing, as integer keys and marks."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.kernels.vectors import MARKS_AT_ONCE, RANKED_AT_ONCE, as_bits, lowest_bit, place_by_rank

# An order key is one integer: 32 bits of value, 14 of slots left and 18 of app or block number.
_NUMBER_BITS = 18
_RUN = 64
_LAST = np.iinfo(np.int64).max


def key_space(count: int, lists: tuple[int, ...] = ()) -> Array:
    """Room for `count` order keys and for sorting them."""
    return np.empty((*lists, 2 * count + 2 * _RUN), np.int64)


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


def mark_space(count: int) -> Array:
    return np.zeros(count + MARKS_AT_ONCE, bool)


@inlined
def list_marked(marks: Array, count: int, places: Array) -> int:
    """List the places of the set ones among the first `count` marks, from `mark_space`, and return how many they are.

    Most apps have no job. Marking on vectors and then visiting the marked is far quicker than testing each in turn.
    """
    found = 0
    for start in range(0, count, MARKS_AT_ONCE):
        in_range = ~np.uint64(0) >> np.uint64(max(start + MARKS_AT_ONCE - count, 0))
        bits = as_bits(marks, start) & in_range
        while bits:
            places[np.uint64(found)] = np.uint64(start) + lowest_bit(bits)
            bits &= bits - np.uint64(1)
            found += 1
    return found


@helper
def sort_keys(keys: Array, count: int) -> None:
    """Sort the first `count` keys, which must all differ, in an array from `key_space`.

    Short runs are ordered by counting the smaller keys, then merged. Neither step has a branch that is hard to
    predict, which makes this several times faster than a quicksort at a cell's sizes.
    """
    if count < 2:
        return
    run = count
    while run > _RUN:  # Runs of nearly one length merge fastest.
        run = (run + 1) // 2
    for start in range(0, count, run):
        _sort_run(keys[start:], min(run, count - start), keys[2 * count :])
    source, target = keys[:count], keys[count : 2 * count]
    in_place = True
    while run < count:
        for start in range(0, count, 2 * run):
            _merge(source, target, start, min(start + run, count), min(start + 2 * run, count))
        source, target, in_place, run = target, source, not in_place, 2 * run
    for index in range(0 if in_place else count):
        keys[index] = source[index]


@inlined
def _sort_run(keys: Array, count: int, room: Array) -> None:
    copied, upper_halves = room[:_RUN], room[_RUN : 2 * _RUN].view(np.int32)
    padded = (count + RANKED_AT_ONCE - 1) & -RANKED_AT_ONCE
    for index in range(padded):
        copied[index] = keys[index] if index < count else _LAST
        upper_halves[index] = copied[index] >> 32
    following = keys[count]  # The padding lands there.
    # The upper halves compare twice as fast, and will do unless two are equal, which lowers the sum of the ranks.
    untied_sum = count * (count - 1) // 2 + count * (padded - count)
    if count <= RANKED_AT_ONCE or place_by_rank(upper_halves, copied, count, keys) != untied_sum:
        place_by_rank(copied, copied, count, keys)
    keys[count] = following


@inlined
def _merge(source: Array, target: Array, start: int, middle: int, stop: int) -> None:
    """Each key waits on the one before, so merge from both ends at once, for as long as neither run can be used up."""
    left, right, last_left, last_right = start, middle, middle - 1, stop - 1
    from_each_end = min(middle - start, stop - middle)
    for index in range(from_each_end):
        left_key, right_key = source[np.uint64(left)], source[np.uint64(right)]
        target[np.uint64(start + index)] = min(left_key, right_key)
        left += left_key < right_key
        right += left_key >= right_key
        left_key, right_key = source[np.uint64(last_left)], source[np.uint64(last_right)]
        target[np.uint64(stop - 1 - index)] = max(left_key, right_key)
        last_left -= left_key > right_key
        last_right -= left_key <= right_key
    for index in range(start + from_each_end, stop - from_each_end):
        if right > last_right or (left <= last_left and source[np.uint64(left)] < source[np.uint64(right)]):
            target[np.uint64(index)] = source[np.uint64(left)]
            left += 1
        else:
            target[np.uint64(index)] = source[np.uint64(right)]
            right += 1

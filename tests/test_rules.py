"""Sorting and listing, at every length where their loops change method."""

import numba
import numpy as np
import pytest

from dualmode_env.rules import key_space, list_marked, mark_space, sort_keys

COUNTS = [*range(270), 555, 1025, 2000]


@numba.njit
def sort(keys, count):
    sort_keys(keys, count)


@numba.njit
def listed(marks, count, places):
    return list_marked(marks, count, places)


@pytest.mark.parametrize(
    ("low", "high"), [(0, 2**31), (0, 3), (2**31 - 2, 2**31), (-(2**31), 2**31)], ids=["any", "tied", "last", "signed"]
)
def test_keys_are_sorted_within_their_space(low, high):
    rng = np.random.default_rng(0)
    for count in COUNTS:
        keys = rng.integers(low, high, count) << 32 | rng.permutation(count)
        guarded = np.full(len(key_space(count)) + 200, -7)
        space = guarded[100:-100]
        space[:count] = keys
        sort(space, count)
        assert np.array_equal(space[:count], np.sort(keys)), count
        assert (guarded[:100] == -7).all() and (guarded[-100:] == -7).all(), count


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_marks_past_the_count_are_not_listed(share):
    rng = np.random.default_rng(0)
    for count in COUNTS:
        marks, places = mark_space(count), np.empty(count + 64, np.uint32)
        marks[:count], marks[count:] = rng.random(count) < share, True
        assert np.array_equal(places[: listed(marks, count, places)], np.flatnonzero(marks[:count])), count

"""Each compiled piece against plain NumPy, at the lengths where its loops change method."""

from typing import Annotated, NamedTuple

import numba
import numpy as np
import pytest

from dualmode_env.kernels.decorators import bind, kernel
from dualmode_env.kernels.gather import gatherer
from dualmode_env.kernels.hashing import as_counters, draw_exponentials, normal, subkey, uniform
from dualmode_env.kernels.sorting import (
    by_deadline,
    falling,
    key_space,
    list_marked,
    mark_space,
    number_of,
    rising,
    sort_keys,
)
from dualmode_env.kernels.tables import column, columns_reader, empty_tables
from dualmode_env.kernels.vector_math import capacity, log2, write_capacities
from dualmode_env.kernels.vectors import all_within, sum_in_float64, sum_phasors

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
@pytest.mark.bounds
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
@pytest.mark.bounds
def test_marks_past_the_count_are_not_listed(share):
    rng = np.random.default_rng(0)
    for count in COUNTS:
        marks, places = mark_space(count), np.empty(count + 64, np.uint32)
        marks[:count], marks[count:] = rng.random(count) < share, True
        assert np.array_equal(places[: listed(marks, count, places)], np.flatnonzero(marks[:count])), count


def each(function, *columns):
    """A compiled function of numbers, applied to every row."""
    call = numba.njit(lambda *row: function(*row))
    return np.array([call(*row) for row in zip(*np.broadcast_arrays(*columns), strict=True)], object)


def test_order_keys_sort_as_tuples_do():
    rng = np.random.default_rng(0)
    value, slots = rng.choice(np.float32([0, 1e-30, 0.5, 1, 3e38]), 300), rng.choice([1, 2, 10_000], 300)
    number = rng.choice(160_000, 300, replace=False)
    orders = {rising: (number, slots, value), falling: (number, slots, -value), by_deadline: (number, value, slots)}
    for key, last_to_first in orders.items():
        keys = np.sort(each(key, value, slots, number))
        assert np.array_equal(each(number_of, keys), number[np.lexsort(last_to_first)])


KEY = np.uint64(0xFEDCBA9876543210)
NUMBERS = np.arange(640) ** 3


def plain_uniform(numbers):
    x = numbers.astype(np.uint32) * np.uint32(0x9E3779B9) + np.uint32(0x76543210)
    x = (x ^ x >> 16) * np.uint32(0x85EBCA6B) ^ np.uint32(0xFEDCBA98)
    x = (x ^ x >> 13) * np.uint32(0xC2B2AE35)
    return (x >> 1 | 1).astype(np.float32) / 2**31


def test_hashes():
    assert np.array_equal(each(uniform, KEY, NUMBERS), plain_uniform(NUMBERS))
    x = KEY + (NUMBERS + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> 27) * np.uint64(0x94D049BB133111EB)
    assert np.array_equal(each(subkey, KEY, NUMBERS), x ^ x >> 31)


def test_normals_and_exponentials():
    radius, angle = np.sqrt(-2 * np.log(plain_uniform(2 * NUMBERS))), np.pi * (plain_uniform(2 * NUMBERS + 1) - 0.5)
    assert each(normal, KEY, NUMBERS) == pytest.approx(radius * np.sin(angle), abs=1e-4)
    drawn = np.full(640, -1, np.float32)
    numba.njit(lambda *row: draw_exponentials(*row))(KEY, as_counters(NUMBERS), 590, drawn)
    assert drawn[:608] == pytest.approx(-np.log(plain_uniform(NUMBERS[:608])), rel=2e-5)
    assert (drawn[608:] == -1).all()


def test_logarithms_and_capacities():
    x = np.geomspace(1e-30, 1e30, 640, dtype=np.float32)
    assert each(log2, x) == pytest.approx(np.log2(x), rel=1e-5)
    assert each(log2, np.float32([0.25, 1, 8])).tolist() == [-2, 0, 3]
    one_by_one, together = each(capacity, x, 0.5, 20.0), np.full(640, -1, np.float32)
    assert one_by_one == pytest.approx(np.minimum(0.5 * np.log2(1 + x), 20), rel=1e-5)
    numba.njit(lambda *row: write_capacities(*row))(x, 590, 0.5, 20.0, together)
    assert np.array_equal(together, np.where(np.arange(640) < 608, one_by_one, -1))


def test_sums_of_phasors():
    turned, powers = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 16))), np.full(2008, -1, np.float32)
    phasors, shifts = np.stack([turned.real, turned.imag], axis=1).astype(np.float32)
    kernel(lambda phasors, shifts, powers: sum_phasors(phasors, shifts, 1995, powers))(phasors, shifts, powers)
    expected = abs(turned[1] ** np.arange(2000)[:, None] @ turned[0]) ** 2
    assert powers[:2000] == pytest.approx(expected, abs=0.01)
    assert (powers[2000:] == -1).all()


def test_sums_and_ranges():
    values, add = np.random.default_rng(0).random(2000, np.float32), numba.njit(lambda part: sum_in_float64(part))
    for count in (0, 8, 56, 2000):
        assert add(values[:count]) == pytest.approx(values[:count].sum(dtype=float), rel=1e-14)
    for place in (0, 77, 1999):
        for odd in (0, 1, -1e-9, 1.001, np.nan, np.inf):
            changed = np.where(np.arange(2000) == place, np.float32(odd), values).reshape(2, -1)
            assert all_within(changed, 0.0, 1.0) == ((changed >= 0) & (changed <= 1)).all()


class Table(NamedTuple):
    flag: Annotated[np.ndarray, "?"]
    wide: Annotated[np.ndarray, "f8"]
    triple: Annotated[np.ndarray, "3i1"]
    total: Annotated[np.ndarray, "i4"]


def test_compiled_code_and_numpy_see_the_same_columns():
    tables, read = empty_tables(Table, 3, 40), columns_reader(Table)
    written = {}
    for name in Table._fields:
        view = column(Table, tables, name)
        view[:] = written[name] = np.random.default_rng(len(name)).integers(0, 99, view.shape).astype(view.dtype)

    @numba.njit
    def copied(tables, index):
        flag, wide, triple, count = read(tables, index)
        return flag.copy(), wide.copy(), triple.copy(), count.copy()

    for index in range(3):
        for values, found in zip(written.values(), copied(tables, index), strict=True):
            assert np.array_equal(values[index].ravel(), found)


class Source(NamedTuple):
    number: int
    table: Table
    matrix: np.ndarray


def test_fields_are_gathered_as_float32():
    rng = np.random.default_rng(0)
    table = Table(np.ones(50, bool), rng.normal(0, 9, 50), rng.integers(-9, 9, 50, np.int8), np.arange(50, dtype="i4"))
    source = Source(7, table, rng.random((4, 50), np.float32))
    gather = gatherer(["number", "table.flag", "table.wide", "table.triple", "table.total", "matrix"], 5.0)
    call = numba.njit(lambda *row: gather(*row))
    for count in (1, 15, 16, 17, 32, 49):
        columns = (np.minimum(table.wide, 5), table.triple, table.total)
        parts = [np.array([[7]]), np.empty((0, 0)), *(one[None, :count] for one in columns), source.matrix[:3, :count]]
        expected = [np.stack([np.full(part.shape, -7), part, np.full(part.shape, -7)]).ravel() for part in parts]
        starts = np.cumsum([0, *map(len, expected)])
        target = np.full(starts[-1], -7, np.float32)
        call(source, np.array([(start, *part.shape) for start, part in zip(starts, parts, strict=False)]), 1, target)
        assert np.array_equal(target, np.concatenate(expected).astype(np.float32))


def test_each_binding_has_its_own_types():
    last = kernel(lambda values: values[-1])
    arrays = np.arange(5), np.arange(3, dtype=np.float32) / 4
    bound = [bind(last, values) for values in arrays]
    assert [call(values) for call, values in zip(bound, arrays, strict=True)] == [4, 0.5]


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="for make test-bounds")
@pytest.mark.bounds
def test_the_bounds_check_reaches_kernels():
    with pytest.raises(IndexError):
        kernel(lambda values: values[3])(np.arange(3))

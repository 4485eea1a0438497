"""Screens of one kind that go straight through the world, and what those near each link take from it.

They fill a square that repeats in all directions, so they are spread alike everywhere and always. Points are complex.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined, kernel
from dualmode_env.kernels.hashing import f32
from dualmode_env.scenario.tables import Blockers
from dualmode_env.world.knife_edge import Rays, amplitude_past, ray_at, silhouette

SCREEN_BYTES = 32
_LEAST_REACH_M = 2.0
_SEARCH_S = 0.26  # The screens near a link are found once in this time,
_DRIFT_M = 0.5  # and again when one of its ends has moved this far.
_LEAST_TILE_M, _SCREENS_A_TILE = 4.0, 3


class Links(NamedTuple):
    """Arrays are (links, times), unless they say otherwise."""

    times_s: Array  # (times,)
    starts: Array  # at the user's end
    stops: Array
    heights_m: Array  # (links, 2) of those ends
    rays: Rays
    sharpness: Array  # (2,) of each band
    # (2, links, times) what the screens leave on each band. With the band inside, loops would not run on vectors.
    amplitudes: Array


class Still(NamedTuple):
    """Times in which the ends of one link hardly move."""

    link: int
    begin: int
    stop: int


class Shape(NamedTuple):
    half_width_m: Any
    half_height_m: Any
    reach_m: Any
    speed_m_per_s: float


class Tiles(NamedTuple):
    """The screens at one time, listed by tile of the square, column after column."""

    side_m: float
    columns: int  # and as many rows
    time_s: float
    points: Array
    velocities: Array
    listed: Array  # the screens' numbers
    first: Array  # (columns² + 1,) where each tile begins in that list


def shape_of(kind: Blockers) -> Shape:
    """A screen is left out while a ray misses it by more than its reach."""
    reach_m = max(_LEAST_REACH_M, kind.width_m)
    return Shape(f32(kind.width_m / 2), f32(kind.height_m / 2), f32(reach_m), kind.speed_m_per_s)


class Crowd:
    def __init__(self, blockers: Blockers, side_m: float, rng: np.random.Generator) -> None:
        self.blockers, self.side_m = blockers, side_m
        draws = rng.random((rng.poisson(blockers.per_m2 * side_m**2), 3))
        self.origins = side_m * (draws[:, 0] + 1j * draws[:, 1])
        self.headings = np.exp(2j * np.pi * draws[:, 2])

    def points(self, time_s: float) -> Array:
        """Of one of each screen's copies."""
        points: Array = self.origins + self.headings * (self.blockers.speed_m_per_s * time_s)
        return points

    def within(self, time_s: float, south_west: complex, north_east: complex) -> tuple[Array, Array]:
        """The points and headings of all copies in a rectangle."""
        offsets, size = self.points(time_s) - south_west, north_east - south_west
        east_m, north_m = (np.arange(0, length_m, self.side_m) for length_m in (size.real, size.imag))
        offsets = offsets.real % self.side_m + 1j * (offsets.imag % self.side_m)
        offsets = offsets + (east_m + 1j * north_m[:, None]).reshape(-1, 1)
        copy, screen = np.nonzero((offsets.real < size.real) & (offsets.imag < size.imag))
        return south_west + offsets[copy, screen], self.headings[screen]

    def shade(self, links: Links) -> None:
        """Multiply the links' amplitudes by what each screen leaves."""
        if not len(self.origins):
            return
        kind, times_s = self.blockers, links.times_s
        count = max(int(self.side_m / max(_LEAST_TILE_M, math.sqrt(_SCREENS_A_TILE / kind.per_m2))), 1)
        lists = np.empty(len(self.origins), np.uint32), np.empty(count**2 + 1, np.uint32)
        velocities = self.headings * kind.speed_m_per_s
        searches = min(int((times_s[-1] - times_s[0]) / _SEARCH_S) + 1, len(times_s))
        for span in np.array_split(np.arange(len(times_s)), searches):
            time_s = (times_s[span[0]] + times_s[span[-1]]) / 2
            tiles = Tiles(self.side_m, count, time_s, self.points(time_s), velocities, *lists)
            _shade(tiles, shape_of(kind), links, span[0], span[-1] + 1)


@kernel
def _shade(tiles: Tiles, shape: Shape, links: Links, first: int, end: int) -> None:
    _sort_into(tiles)
    margin_m = shape.half_width_m + shape.reach_m + _DRIFT_M
    margin_m += shape.speed_m_per_s * (tiles.time_s - links.times_s[first])
    for link in range(len(links.starts)):
        starts, stops, begin = links.starts[link], links.stops[link], first
        while begin < end:
            stop = begin + 1
            while stop < end and _is_near(starts[stop] - starts[begin]) and _is_near(stops[stop] - stops[begin]):
                stop += 1
            _shade_link(tiles, shape, margin_m, links, Still(link, begin, stop))
            begin = stop


@inlined
def _is_near(move: complex) -> bool:
    return move.real**2 + move.imag**2 <= _DRIFT_M**2


@helper
def _sort_into(tiles: Tiles) -> None:
    """A counting sort. It also moves each point into the square."""
    points, first, side_m = tiles.points, tiles.first, tiles.side_m
    first[:] = 0
    for screen in range(len(points)):
        x, y = points[screen].real * (1 / side_m), points[screen].imag * (1 / side_m)
        points[screen] = complex((x - np.floor(x)) * side_m, (y - np.floor(y)) * side_m)
        first[_tile_of(tiles, points[screen])] += 1
    for tile in range(1, len(first)):
        first[tile] += first[tile - 1]
    for screen in range(len(points)):
        tile = _tile_of(tiles, points[screen])
        first[tile] -= 1
        tiles.listed[first[tile]] = screen


@inlined
def _tile_of(tiles: Tiles, point: complex) -> Any:
    per_m, last = tiles.columns / tiles.side_m, tiles.columns - 1
    return np.uint64(min(int(point.real * per_m), last) * tiles.columns + min(int(point.imag * per_m), last))


@inlined
def _low_share(shape: Shape, ground_m: float, heights_m: Array) -> float:
    """Of a link, from its lower end: the part that runs low enough to come within a screen's reach."""
    rise_m = abs(heights_m[1] - heights_m[0])
    slope = rise_m / max(ground_m - 2 * _DRIFT_M, 1e-9)
    # A screen leans back to face the ray, so its reach goes higher the steeper that is.
    top_m = shape.half_height_m + (shape.half_height_m + shape.reach_m) * math.sqrt(1 + slope**2)
    return float(min((top_m - min(heights_m[0], heights_m[1])) / max(rise_m, 1e-9), 1.0))


@helper
def _shade_link(tiles: Tiles, shape: Shape, margin_m: float, links: Links, still: Still) -> None:
    """With the screens within the margin of its low part, column of tiles by column."""
    link, begin, _ = still
    start, stop, heights_m = links.starts[link, begin], links.stops[link, begin], links.heights_m[link]
    share = _low_share(shape, links.rays.ground_m[link, begin], heights_m)
    if share < 0:
        return
    near, far = (start, stop) if heights_m[0] <= heights_m[1] else (stop, start)
    count, way = tiles.columns, (far - near) * share
    tile_m, per_m2 = tiles.side_m / count, 1 / max(way.real**2 + way.imag**2, 1e-18)
    first_column, end_column = _tiles_over(near.real, near.real + way.real, margin_m, tile_m)
    for column in range(first_column, end_column):
        west, east = _y_at(near, way, column * tile_m - margin_m), _y_at(near, way, (column + 1) * tile_m + margin_m)
        row, end_row = _tiles_over(west, east, margin_m, tile_m)
        while row < end_row:  # once for each copy of the square that these rows reach into
            (copy_x, own_column), (copy_y, own_row) = divmod(column, count), divmod(row, count)
            tile, rows = own_column * count + own_row, min(end_row - row, count - own_row)
            for screen in tiles.listed[tiles.first[tile] : tiles.first[tile + rows]]:
                point = tiles.points[screen] + complex(copy_x * tiles.side_m, copy_y * tiles.side_m)
                along = min(max(((point - near) * way.conjugate()).real * per_m2, 0.0), 1.0)
                gap = point - near - along * way
                if gap.real**2 + gap.imag**2 <= margin_m**2:
                    velocity = tiles.velocities[screen]
                    _pass_by(point - velocity * tiles.time_s, velocity, shape, links, still)
            row += rows


@inlined
def _tiles_over(one_m: float, other_m: float, margin_m: float, tile_m: float) -> tuple[int, int]:
    low_m, high_m = min(one_m, other_m) - margin_m, max(one_m, other_m) + margin_m
    return math.floor(low_m / tile_m), math.floor(high_m / tile_m) + 1


@inlined
def _y_at(near: complex, way: complex, x_m: float) -> float:
    """On the line, or at its nearer end."""
    share = (x_m - near.real) / (way.real if way.real != 0 else 1e-18)
    return near.imag + way.imag * min(max(share, 0.0), 1.0)


@inlined
def _pass_by(origin: complex, velocity: complex, shape: Shape, links: Links, still: Still) -> None:
    """Nearly all of the time goes here, so the loop has no branch and runs on vectors."""
    link = still.link
    z_m = f32(shape.half_height_m - links.heights_m[link, 0])
    for time in range(np.uint64(still.begin), np.uint64(still.stop)):
        x_m = f32(origin.real + velocity.real * links.times_s[time] - links.starts[link, time].real)
        y_m = f32(origin.imag + velocity.imag * links.times_s[time] - links.starts[link, time].imag)
        _dim(links, link, time, shape, x_m, y_m, z_m)


@inlined
def _dim(links: Links, link: int, time: Any, shape: Shape, x_m: Any, y_m: Any, z_m: Any) -> None:
    screen = silhouette(ray_at(links.rays, (link, time)), x_m, y_m, z_m, shape.half_width_m, shape.half_height_m)
    counts = screen.is_between & (screen.miss_m <= shape.reach_m)
    left = amplitude_past(screen, links.sharpness[0]), amplitude_past(screen, links.sharpness[1])
    links.amplitudes[0, link, time] *= left[0] if counts else f32(1)
    links.amplitudes[1, link, time] *= left[1] if counts else f32(1)


@kernel
def shade_by_one_each(links: Links, shape: Shape, offsets: Array, z_m: float) -> None:
    """Each link has a screen of its own, whose centre is at `offsets`, (links, times), and `z_m` from its start."""
    for link in range(len(offsets)):
        for time in range(offsets.shape[1]):
            _dim(links, link, time, shape, f32(offsets[link, time].real), f32(offsets[link, time].imag), f32(z_m))

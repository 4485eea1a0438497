"""How a station's beams are numbered, and which beam each of a user's entries in an action stands for.

A beam's number is azimuth × zeniths + zenith. Azimuths count anticlockwise, on through the panels; zeniths downwards.
"""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.spaces.terms import NOBODY

STEPS = ("left", "right", "up", "down")  # to a neighbour of the beam in use; the reported beams' entries follow
_LEFT, _RIGHT, _UP, _DOWN = range(FIRST_REPORTED := len(STEPS))


def entries_per_user(reported_beams: int) -> int:
    return FIRST_REPORTED + reported_beams if reported_beams else 0


@inlined
def _sides(grid: Array) -> tuple[int, int, bool]:
    """From the key `beam_grid`: a station's azimuths and zeniths, and whether those go all the way round."""
    return max(int(grid[0] * grid[2]), 1), max(int(grid[1]), 1), grid[2] > 1


def in_sweep(grid: Array, beam: Any) -> Any:
    """Whether it is measured. Each further row of a sweep is shifted by an azimuth."""
    zeniths, across, down = max(int(grid[1]), 1), max(int(grid[3]), 1), max(int(grid[4]), 1)
    azimuth, zenith = beam // zeniths, beam % zeniths
    return (zenith % down == 0) & ((azimuth - zenith // down) % across == 0)


is_swept = inlined(in_sweep)  # for compiled code


@inlined
def beam_of_entry(grid: Array, in_use: Any, reported: Array, entry: int) -> int:
    """NOBODY beyond the grid's edge, and during a handover."""
    if entry >= FIRST_REPORTED:
        return int(reported[entry - FIRST_REPORTED])
    azimuths, zeniths, is_ring = _sides(grid)
    azimuth = int(in_use) // zeniths + (entry == _LEFT) - (entry == _RIGHT)
    zenith = int(in_use) % zeniths + (entry == _DOWN) - (entry == _UP)
    azimuth = azimuth % azimuths if is_ring else azimuth
    is_there = in_use != NOBODY and 0 <= azimuth < azimuths and 0 <= zenith < zeniths
    return azimuth * zeniths + zenith if is_there else NOBODY


@inlined
def steps_between(grid: Array, start: Any, stop: Any) -> tuple[int, int]:
    """To the left and down, the shorter way round."""
    azimuths, zeniths, is_ring = _sides(grid)
    left = int(stop) // zeniths - int(start) // zeniths
    left = (left + azimuths // 2) % azimuths - azimuths // 2 if is_ring else left
    return left, int(stop) % zeniths - int(start) % zeniths


@inlined
def picked_beam(grid: Array, in_use: Any, reported: Array, entries: Array) -> int:
    """That of the highest entry above 0, and of equals the first. Without one, the beam stays."""
    beam, highest = int(in_use), np.float32(0)
    for entry in range(len(entries)):
        value = min(entries[entry], np.float32(1))
        choice = beam_of_entry(grid, in_use, reported, entry) if value > highest else NOBODY
        if choice != NOBODY:
            beam, highest = choice, value
    return beam

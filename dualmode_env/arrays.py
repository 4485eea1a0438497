"""Type names for arrays, and making and filling those of a batch."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Observation: TypeAlias = dict[str, Array]
Layout: TypeAlias = dict[str, tuple[tuple[int, ...], Any]]  # the shape and dtype of each of one environment's arrays

CACHE_LINE_BYTES = 64


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that begin on a cache line, so that no wide vector straddles two."""
    room = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + CACHE_LINE_BYTES, np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % CACHE_LINE_BYTES)


def layout_bytes(layout: Layout) -> int:
    return sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in layout.values())


def zeros_for(layout: Layout, num_envs: int) -> dict[str, Array]:
    return {name: aligned_zeros((num_envs, *shape), dtype) for name, (shape, dtype) in layout.items()}


def fill_corner(target: Array, values: Array) -> None:
    """The rest is a mixture's padding."""
    target[tuple(map(slice, values.shape))] = values

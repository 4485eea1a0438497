"""From one seed to independent generators for each episode and model."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError


def env_seeds(seed: int | Sequence[int | None] | Array | None, envs: int) -> list[int | None]:
    """One seed for each environment. A single integer is spread, so that seeds 1 and 2 share none."""
    if seed is None:
        return [None] * envs
    if not isinstance(seed, Sequence | np.ndarray) or isinstance(seed, str) or getattr(seed, "ndim", 1) == 0:
        return list(np.random.SeedSequence(checked_seed(seed)).generate_state(envs, np.uint64).tolist())
    if len(seed) != envs:
        raise InputError(f"got {len(seed)} seeds for {envs} environments")
    return [None if one is None else checked_seed(one) for one in seed]


def checked_seed(seed: Any) -> int:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"a seed must be a whole number of 0 or more, not {seed!r}")
    return int(seed)


class HashedSeed(ISpawnableSeedSequence):
    """A generator's state as the hash of a name; far quicker to make than a `SeedSequence`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.children = 0

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return np.frombuffer(hashlib.shake_128(self.name.encode()).digest(8 * n_words), dtype, n_words)

    def spawn(self, n_children: int) -> list[Any]:
        self.children += n_children
        return [HashedSeed(f"{self.name}/{child}") for child in range(self.children - n_children, self.children)]


def generator(episode: str, purpose: str) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(HashedSeed(f"{episode}/{purpose}")))  # type: ignore[arg-type]


def random_key(episode: str, purpose: str) -> int:
    return int.from_bytes(hashlib.shake_128(f"{episode}/{purpose}".encode()).digest(8), "little")

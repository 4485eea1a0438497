"""The observation as Python sees it: its space, and reading one back for compiled code."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError
from dualmode_env.spaces.keys import KEYS
from dualmode_env.spaces.terms import Sizes


def observation_space(shapes: Mapping[str, tuple[int, ...]]) -> spaces.Dict:
    return spaces.Dict(
        {key: spaces.Box(KEYS[key].low, KEYS[key].high, shape, np.float32) for key, shape in shapes.items()}
    )


def select(observation: Any, index: Any) -> Any:
    """Part of a batch's observation, flat or not."""
    return (
        {key: rows[index] for key, rows in observation.items()} if isinstance(observation, dict) else observation[index]
    )


def is_single(observation: Any) -> bool:
    """Whether it is one environment's, in any form."""
    if not isinstance(observation, Mapping):
        return np.ndim(observation) == 1
    return np.ndim(observation["slot"]) == 1 if "slot" in observation else np.ndim(observation["features"]) == 2


def is_unscaled(observation: Mapping[str, Array]) -> bool:
    """Whether this could have come from the environment, and not through a wrapper that rescales it."""
    delay_class = observation["delay_class"]
    has_nobody = not (observation["slots_left"].any() or observation["mmwave_mbit"].any())  # As a station may.
    return bool((delay_class.any() or has_nobody) and (delay_class == np.rint(delay_class)).all())


def _plain_array(values: Any, dtype: Any) -> Array:
    """The one array type that kernels are compiled for; any other would be compiled anew."""
    array: Array = np.asarray(values, dtype)
    return array if array.flags.carray else array.copy()


def sizes_of(observation: Mapping[str, Array]) -> Sizes:
    users, apps = (np.shape(observation[key])[-1] for key in ("mmwave_mbit", "app_user"))
    without = {"block_mbit": 0, "mmwave_load": 1, "mmwave_candidates": users, "reported_beams": 0}
    blocks, stations, candidates, beams = (
        np.shape(observation[key])[-1] if key in observation else absent for key, absent in without.items()
    )
    return Sizes(users, apps, blocks, stations, candidates // max(users, 1), beams // max(users, 1))


@lru_cache(64)
def _shapes(envs: tuple[int, ...], sizes: Sizes) -> dict[str, tuple[int, ...]]:
    return {name: envs + key.extent.shape(sizes) for name, key in KEYS.items()}


def read_observation(observation: Any, keys: Sequence[str]) -> tuple[list[Array], bool]:
    """These keys as a checked batch, and whether the observation was a single one."""
    if not isinstance(observation, Mapping):
        raise InputError(
            f"expected an observation dictionary, not {type(observation).__name__}; "
            'the "priority" and "allocation" actions have one'
        )
    for key in ("slot", "app_user", "mmwave_mbit", *keys):
        if key not in observation:
            needs = KEYS[key].needs
            hint = f"; make the environment with {needs}, as in the agent's env_options" if needs else ""
            raise InputError(f"the observation has no {key!r}{hint}")
    envs = np.shape(observation["slot"])[:-1]
    if len(envs) > 1:
        raise InputError(f"expected one observation or one batch, but 'slot' has shape {(*envs, 1)}")
    sizes = sizes_of(observation)
    shapes, users, arrays = _shapes(envs, sizes), sizes.users, []
    for key in keys:
        array, shape = _plain_array(observation[key], np.float32), shapes[key]
        if array.shape != shape:
            raise InputError(f"the observation's {key!r} has shape {array.shape}, not {shape}")
        if key == "app_user" and not 0 <= array.min() <= array.max() < users:
            raise InputError(f"the observation's 'app_user' must lie between 0 and {users - 1}; was it normalised?")
        arrays.append(array if envs else array[None])
    return arrays, not envs

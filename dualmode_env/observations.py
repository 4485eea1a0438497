"""The observation as Python sees it: its space, its dictionary, and reading one back for compiled code."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from dualmode_env.arrays import Array, Observation
from dualmode_env.batch import Batch
from dualmode_env.errors import InputError
from dualmode_env.scenario.schema import MAX_DEADLINE_SLOTS, MAX_EPISODE_SLOTS, MAX_USERS
from dualmode_env.slot.observation import MAX_MBIT
from dualmode_env.slot.state import HISTORY_SLOTS, PER_APP, PER_CELL, PER_USER, Output

_BOUNDS = {
    **dict.fromkeys(("slot", "los_age_slots", "los_clear", "los_blocked"), (0, MAX_EPISODE_SLOTS)),
    **dict.fromkeys(("beam_training", "los_probability"), (0, 1)),
    **dict.fromkeys(("delay_class", "slots_left"), (0, MAX_DEADLINE_SLOTS)),
    **dict.fromkeys(("los_history", "los_last"), (-1, 1)),
    **dict.fromkeys(("residual_mbit", "queued_mbit", "microwave_mbit", "mmwave_mbit", "block_mbit"), (0, MAX_MBIT)),
    "app_user": (0, MAX_USERS),
}
_NEEDS = {"block_mbit": 'actions="allocation"', "los_probability": "reveal_los=True"}


def _shapes(users: int, apps: int, blocks: int) -> dict[str, tuple[int, ...]]:
    return {
        **dict.fromkeys(PER_CELL, (1,)),
        **dict.fromkeys(PER_APP, (apps,)),
        **dict.fromkeys(PER_USER, (users,)),
        "los_history": (HISTORY_SLOTS * users,),
        "block_mbit": (users, blocks),
    }


def observation_space(batch: Batch) -> spaces.Dict:
    shown = {"block_mbit": batch.show_blocks, "los_probability": batch.reveal_los}
    shapes = _shapes(batch.users, batch.apps, batch.blocks)
    return spaces.Dict(
        {key: spaces.Box(*_BOUNDS[key], shape, np.float32) for key, shape in shapes.items() if shown.get(key, True)}
    )


def as_observation(out: Output, cell: int | slice = slice(None)) -> Observation:
    """One cell's observation, or the whole batch's. Spelt out, as this is much of a single cell's step."""
    per_cell, per_app, per_user = out.per_cell, out.per_app[:, cell], out.per_user[:, cell]
    observation = {
        "slot": per_cell[0, cell],
        "beam_training": per_cell[1, cell],
        "app_user": per_app[0],
        "delay_class": per_app[1],
        "slots_left": per_app[2],
        "residual_mbit": per_app[3],
        "queued_mbit": per_app[4],
        "microwave_mbit": per_user[0],
        "mmwave_mbit": per_user[1],
        "los_history": out.los_history[cell],
        "los_last": per_user[2],
        "los_age_slots": per_user[3],
        "los_clear": per_user[4],
        "los_blocked": per_user[5],
    }
    if out.block_mbit.size:
        observation["block_mbit"] = out.block_mbit[cell]
    if len(per_user) == len(PER_USER):
        observation["los_probability"] = per_user[6]
    return observation


def _plain_array(values: Any, dtype: Any) -> Array:
    """The one array type that kernels are compiled for; any other would be compiled anew."""
    array: Array = np.asarray(values, dtype)
    return array if array.flags.carray else array.copy()


def read_observation(observation: Any, keys: Sequence[str]) -> tuple[list[Array], bool]:
    """These keys as a checked batch, and whether the observation was a single one."""
    if not isinstance(observation, Mapping):
        raise InputError(
            f"expected an observation dictionary, not {type(observation).__name__}; "
            'the "priority" and "allocation" actions have one'
        )
    for key in ("slot", "app_user", "mmwave_mbit", *keys):
        if key not in observation:
            hint = f"; make the environment with {_NEEDS[key]}, as in the agent's env_options" if key in _NEEDS else ""
            raise InputError(f"the observation has no {key!r}{hint}")
    cells = np.shape(observation["slot"])[:-1]
    if len(cells) > 1:
        raise InputError(f"expected one observation or one batch, but 'slot' has shape {(*cells, 1)}")
    users, apps = np.shape(observation["mmwave_mbit"])[-1], np.shape(observation["app_user"])[-1]
    shapes = _shapes(users, apps, np.shape(observation["block_mbit"])[-1] if "block_mbit" in keys else 0)
    arrays = []
    for key in keys:
        array = _plain_array(observation[key], np.float32)
        if array.shape != cells + shapes[key]:
            raise InputError(f"the observation's {key!r} has shape {array.shape}, not {cells + shapes[key]}")
        if key == "app_user" and not 0 <= array.min() <= array.max() < users:
            raise InputError(f"the observation's 'app_user' must lie between 0 and {users - 1}; was it normalised?")
        arrays.append(array if cells else array[None])
    return arrays, not cells

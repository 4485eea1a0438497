"""The control action's parts, by name. The priority action is its first two."""

import math
from typing import Any, NamedTuple

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.spaces.beams import entries_per_user
from dualmode_env.spaces.terms import BANDS, Sizes

FULL_SCALE_DB = 20.0  # what an entry of 1 stands for in a margin, the power and a bias
# As a bias, it chooses that station whatever is measured. Only the apps form can give it, as actions are finite.
OUTRIGHT = math.inf


class Control(NamedTuple):
    """In the action's order. Each part has an entry for every app, but for the biases and beams, which go by user."""

    microwave_score: Any
    mmwave_score: Any
    microwave_margin: Any
    mmwave_margin: Any
    power: Any
    probe: Any
    microwave_bias: Any
    mmwave_bias: Any
    beam: Any


SCORES, BY_APP, BIASES = Control._fields[:2], Control._fields[:6], Control._fields[6:8]
MARGINS = ("microwave_margin", "mmwave_margin")  # Only the NR link reads them.
# In a network, the band whose station sets each part. A probe is of blockage, so it is the mmWave station's.
SET_BY = Control(*BANDS * 4, "mmwave")


def beam_entries(sizes: Sizes) -> int:
    return sizes.users * entries_per_user(sizes.reported_beams)


def control_size(sizes: Sizes) -> int:
    return len(BY_APP) * sizes.apps + len(BIASES) * sizes.users * sizes.candidates + beam_entries(sizes)


def split_control(action: Array, apps: int, for_beams: int) -> Control:
    """Views along the last axis, which ends with `for_beams` entries. Parts that a priority action lacks are empty."""
    by_user = action[..., 6 * apps :]
    biases = max(by_user.shape[-1] - for_beams, 0) // 2
    return Control(
        action[..., :apps],
        action[..., apps : 2 * apps],
        action[..., 2 * apps : 3 * apps],
        action[..., 3 * apps : 4 * apps],
        action[..., 4 * apps : 5 * apps],
        action[..., 5 * apps : 6 * apps],
        by_user[..., :biases],
        by_user[..., biases : 2 * biases],
        by_user[..., 2 * biases :],
    )


control_of = inlined(split_control)  # for compiled code


@inlined
def entry(part: Array, place: Any) -> float:
    """Clipped to the box, and 0 where the action lacks the part."""
    return min(max(float(part[place]), -1.0), 1.0) if place < len(part) else 0.0

"""What a station can infer about blockage from its own findings."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.spaces.terms import HISTORY_SLOTS

# If blockage lasts, this much of a finding still holds a slot later.
MEMORY = 0.95
_MEMORY_POWERS = MEMORY ** np.arange(256)


@inlined
def long_run_share(clear: float, blocked: float) -> float:
    """The mean of ρ, from a prior in which half of the users are never blocked and the rest have a uniform ρ."""
    if blocked > 0:
        return (clear + 1) / (clear + blocked + 2)
    return 1 - 1 / (clear + 2) ** 2


@inlined
def carried_over(share: float, finding: float, age_slots: float) -> float:
    """The chance of being clear some slots after a finding, if blockage lasts."""
    kept: float = _MEMORY_POWERS[max(min(int(age_slots), 255), 0)]
    return share + ((finding > 0) - share) * kept


@helper
def lasting_chance(history: Array, clear: Array, blocked: Array) -> float:
    """The probability that blockage in this cell lasts rather than being drawn afresh in each slot.

    Starts from even odds, and weighs each pair of successive findings by how likely it is either way.
    """
    odds = 1.0
    for user in range(len(clear)):
        if blocked[user] == 0:
            continue
        share = long_run_share(clear[user], blocked[user])
        newer, newer_age = 0.0, 0
        for age in range(HISTORY_SLOTS):
            finding = history[HISTORY_SLOTS * user + age]
            if finding == 0:
                continue
            if newer != 0:
                chance = carried_over(share, finding, age - newer_age)
                odds *= chance / share if newer > 0 else (1 - chance) / (1 - share)
            newer, newer_age = finding, age
        odds = min(max(odds, 1e-100), 1e100)
    return odds / (1 + odds)

"""The slot-by-slot recurrences of the built-in models, which NumPy cannot vectorise. Each updates its state in place."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.compiled import kernel


@kernel
def run_two_state_chain(clear: Array, draws: Array, p_block: Array, p_unblock: Array, out: Array) -> None:
    for slot in range(len(draws)):
        for user in range(len(clear)):
            out[slot, user] = clear[user]
            clear[user] ^= draws[slot, user] < (p_block[user] if clear[user] else p_unblock[user])


@kernel
def run_autoregression(value: Array, correlation: Array, normals: Array) -> None:
    """Turn independent normals, (slots, users), into unit normals with the given correlation from slot to slot."""
    for slot in range(len(normals)):
        for user in range(len(value)):
            kept = correlation[slot, user]
            value[user] = kept * value[user] + np.sqrt(np.float32(1) - kept * kept) * normals[slot, user]
            normals[slot, user] = value[user]

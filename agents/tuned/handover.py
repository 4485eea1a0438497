"""From one environment's observation to its handover biases."""

from typing import Any

from agents.tuned import rule
from agents.tuned.correction import Corrections, correct
from dualmode_env.kernels.decorators import helper
from dualmode_env.spaces.control import FULL_SCALE_DB
from dualmode_env.spaces.jobs.candidates import describe_candidate, follow_users
from dualmode_env.spaces.jobs.memory import Memory
from dualmode_env.spaces.jobs.sight import Sight
from dualmode_env.spaces.jobs.situation import (
    Situation,
    candidate_place,
    candidates_of,
    on_band,
)
from dualmode_env.spaces.terms import MMWAVE

# A bias is only read when a measurement arrives, and what it rests on changes slowly. So users take turns.
_TURNS = 4


@helper
def update_biases(
    k: Any, networks: Corrections, sight: Sight, band: int, env: int, count: int, situation: Situation, memory: Memory
) -> None:
    own, users, biases = on_band(sight, band), situation.users, memory.biases
    candidates = candidates_of(own, env)
    follow_users(own, band, env, count, situation, memory, 1)
    for user in range(len(users)):
        biases[candidate_place(own, user, 0)] = rule.stay_db(k, users[user]) * (1 / FULL_SCALE_DB)
    network = networks.mmwave_candidate if band == MMWAVE else networks.microwave_candidate
    described, bias = situation.candidates[band], networks.bias
    for user in range(int(sight.cell.slot[env, 0]) % _TURNS, len(users), _TURNS):
        for rank in range(1, candidates):
            row = (user // _TURNS * candidates + rank) % len(described)
            describe_candidate(sight, band, env, user, rank, situation, memory, described[row])
            bias[0] = rule.bias_db(k, described[row])
            correct(network, env, networks.candidate_rows[band, row], networks.hidden, bias)
            biases[candidate_place(own, user, rank)] = bias[0] / FULL_SCALE_DB

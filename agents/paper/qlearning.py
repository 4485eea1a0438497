"""Which users are likely clear, by tabular Q-learning."""

from typing import Any

import numpy as np

from agents.base import checked_number
from dualmode_env import InputError
from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined, kernel

CLEAR, BLOCKED, MICROWAVE, NO_MOVE = 0, 1, 2, -1
STAY, SWITCH = 0, 1
GAMMA, REWARD_CLEAR, REWARD_BLOCKED, REWARD_MICROWAVE = 0.5, 3.0, -16.0, 1.0

TABLE = np.dtype([("q", "f8", (3, 2)), ("visits", "i4", (3, 2)), ("state", "i1"), ("next_state", "i1")], align=True)


class QLearning:
    """The learning rule. The tables are the caller's: a structured array with the fields `q`, `visits` and `state`.

    `q` is indexed by state (CLEAR, BLOCKED, MICROWAVE) and decision (STAY, SWITCH). Without `alpha`, the step size on
    a pair's n-th visit is max(n^−0.85, 0.02).
    """

    CLEAR, BLOCKED, MICROWAVE, NO_MOVE, STAY, SWITCH = CLEAR, BLOCKED, MICROWAVE, NO_MOVE, STAY, SWITCH

    def __init__(
        self,
        alpha: float | None = None,
        gamma: float = GAMMA,
        reward_clear: float = REWARD_CLEAR,
        reward_blocked: float = REWARD_BLOCKED,
        reward_microwave: float = REWARD_MICROWAVE,
    ) -> None:
        self.gamma = checked_number("gamma", gamma, "from 0 to below 1", lambda value: 0 <= value < 1)
        clear = checked_number("reward_clear", reward_clear)
        blocked = checked_number(
            "reward_blocked", reward_blocked, f"below reward_clear ({clear:g})", lambda r: r < clear
        )
        microwave = checked_number(
            "reward_microwave",
            reward_microwave,
            f"from reward_blocked ({blocked:g}) to reward_clear ({clear:g})",
            lambda reward: blocked <= reward <= clear,
        )
        self.rewards = np.array([clear, blocked, microwave])
        self.threshold = (microwave - blocked) / (clear - blocked)
        if alpha is None:
            self._step_sizes = np.maximum(np.arange(1, 102) ** -0.85, 0.02)
        else:
            self._step_sizes = np.array([checked_number("alpha", alpha, "above 0 and up to 1", lambda a: 0 < a <= 1)])

    def new_tables(self, shape: int | tuple[int, ...] = ()) -> Array:
        """Tables at their fixed point for ρ = 1, in the microwave state."""
        future = self.gamma * self.rewards[CLEAR] / (1 - self.gamma)
        mmwave, microwave = self.rewards[CLEAR] + future, self.rewards[MICROWAVE] + future
        tables = np.zeros(shape, TABLE)
        tables["q"] = [[mmwave, microwave], [mmwave, microwave], [microwave, mmwave]]
        tables["state"], tables["next_state"] = MICROWAVE, NO_MOVE
        return tables

    def update(self, tables: Array, entered: Any) -> None:
        """Move each table, in place, to the state that it entered; NO_MOVE leaves it alone."""
        states = np.asarray(entered)
        if states.dtype.kind != "i" or not NO_MOVE <= states.min() <= states.max() <= MICROWAVE:
            raise InputError("entered must hold QLearning.CLEAR, BLOCKED, MICROWAVE or NO_MOVE")
        flat = _flat(tables)
        tables["next_state"] = states
        self.learn(flat, np.zeros(len(flat), np.float32))

    def likely_clear(self, tables: Array) -> Array:
        flat = _flat(tables).copy()
        flat["next_state"] = NO_MOVE
        return self.learn(flat, np.zeros(len(flat), np.float32)).reshape(tables.shape)

    def learn(self, flat_tables: Array, findings: Array) -> Array:
        """Make each table's pending move, then that of its mmWave finding (1, −1 or 0). Returns who is likely clear."""
        likely_clear = np.empty(len(flat_tables), bool)
        _learn(flat_tables, findings, self.rewards, self.gamma, self._step_sizes, likely_clear)
        return likely_clear


def _flat(tables: Array) -> Array:
    if not isinstance(tables, np.ndarray) or tables.dtype != TABLE or not tables.flags.carray:
        raise InputError("tables must be a whole array from QLearning.new_tables")
    return tables.reshape(-1)


@inlined
def _move(table: Any, entered: Any, rewards: Array, gamma: float, step_sizes: Array) -> None:
    state = table.state
    decision = np.int64((state == MICROWAVE) != (entered == MICROWAVE))
    step_size = step_sizes[min(table.visits[state, decision], len(step_sizes) - 1)]
    target = rewards[entered] + gamma * max(table.q[entered, STAY], table.q[entered, SWITCH])
    table.q[state, decision] += step_size * (target - table.q[state, decision])
    table.visits[state, decision] += 1
    table.state = entered


@kernel
def _learn(
    tables: Array, findings: Array, rewards: Array, gamma: float, step_sizes: Array, likely_clear: Array
) -> None:
    for index in range(len(tables)):
        table = tables[index]
        if table.next_state != NO_MOVE:
            _move(table, np.int64(table.next_state), rewards, gamma, step_sizes)
            table.next_state = NO_MOVE
        if findings[index] != 0:
            _move(table, np.int64(findings[index] < 0), rewards, gamma, step_sizes)
        q = table.q
        stays_on_mmwave = (q[CLEAR, STAY] >= q[CLEAR, SWITCH]) & (q[BLOCKED, STAY] >= q[BLOCKED, SWITCH])
        likely_clear[index] = stays_on_mmwave & (q[MICROWAVE, SWITCH] >= q[MICROWAVE, STAY])

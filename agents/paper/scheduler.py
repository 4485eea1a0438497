"""The paper's scheduler: matching, then the knapsack, guided by who is likely clear."""

from typing import Any

import numpy as np

from agents.base import Slot, allocation, carried_state, read_slot
from agents.paper.knapsack import pack_batch
from agents.paper.matching import match_batch
from agents.paper.qlearning import GAMMA, MICROWAVE, REWARD_BLOCKED, REWARD_CLEAR, REWARD_MICROWAVE, QLearning
from agents.stations import for_one_cell
from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import kernel


class NoLearning:
    """Takes every user as likely clear."""

    keys: tuple[str, ...] = ()

    def __init__(self) -> None:
        self.env_options: dict[str, Any] = {"actions": "allocation"}

    def classify(self, slot: Slot, seen: list[Array], state: Any, episode_start: Any) -> tuple[Array, Any]:
        return np.ones(slot.mmwave_mbit.shape, bool), None

    @for_one_cell
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        slot, (block_mbit, *seen), single = read_slot(observation, "block_mbit", *self.keys)
        likely_clear, tables = self.classify(slot, seen, state, episode_start)
        blocks = match_batch(slot, block_mbit).blocks
        if tables is not None:
            _note_microwave(slot.app_user, blocks, tables)
        return allocation(blocks, pack_batch(slot, likely_clear, blocks).airtime, single), tables


class KnownLos(NoLearning):
    """Compares the true ρ with the threshold that the rewards imply."""

    keys = ("los_probability",)

    def __init__(
        self,
        reward_clear: float = REWARD_CLEAR,
        reward_blocked: float = REWARD_BLOCKED,
        reward_microwave: float = REWARD_MICROWAVE,
    ) -> None:
        self.env_options = {"actions": "allocation", "reveal_los": True}
        self.threshold = QLearning(None, 0.0, reward_clear, reward_blocked, reward_microwave).threshold

    def classify(self, slot: Slot, seen: list[Array], state: Any, episode_start: Any) -> tuple[Array, Any]:
        return seen[0] >= self.threshold, None


class Learning(NoLearning):
    """Learns a table for each user. Its state is the tables, (environments, users); the options are `QLearning`'s."""

    keys = ("los_age_slots", "los_last")

    def __init__(
        self,
        alpha: float | None = None,
        gamma: float = GAMMA,
        reward_clear: float = REWARD_CLEAR,
        reward_blocked: float = REWARD_BLOCKED,
        reward_microwave: float = REWARD_MICROWAVE,
    ) -> None:
        super().__init__()
        self.qlearning = QLearning(alpha, gamma, reward_clear, reward_blocked, reward_microwave)
        self._new_table = self.qlearning.new_tables()

    def classify(self, slot: Slot, seen: list[Array], state: Any, episode_start: Any) -> tuple[Array, Any]:
        age_slots, last_finding = seen
        tables = carried_state(state, self._new_table, age_slots.shape, slot.slot, episode_start)
        likely_clear = self.qlearning.learn(tables.reshape(-1), (last_finding * (age_slots == 1)).reshape(-1))
        return likely_clear.reshape(tables.shape), tables

    def learned(self, observation: Any, state: Any) -> tuple[Array, Array]:
        """Who is likely clear, and the tables, once this observation is taken in. Changes nothing."""
        slot, seen, _ = read_slot(observation, *self.keys)
        return self.classify(slot, seen, state, None)


@kernel
def _note_microwave(app_user: Array, blocks: Array, tables: Array) -> None:
    """The move is made with the next observation, so the tables never run ahead of what has happened."""
    for env in range(len(blocks)):
        for app in blocks[env]:
            if app >= 0:
                tables[env, np.uint64(app_user[env, app])].next_state = MICROWAVE

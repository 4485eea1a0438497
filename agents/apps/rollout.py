"""One batch of environments, played with exploration and turned into minibatches."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from agents.apps.choices import Choices, choices_of
from agents.apps.credit import Credit, Outcome
from agents.apps.networks import Rows, joined
from agents.apps.policy import AppPolicy
from agents.apps.rows import HAS_JOB, UNACKED, rows_in_use, take_rows
from dualmode_env.arrays import Array
from dualmode_env.errors import InputError

_CRITICS_SHARE = 0.25  # of the slots; more teach it no better


class Minibatch(NamedTuple):
    """`means` and the leeway's ends are in units of the noise with which each row was played."""

    rows: Rows
    critic_rows: Rows
    noise: Tensor  # (rows, 1)
    means: Tensor  # (rows, D)
    low: Tensor
    high: Tensor
    advantages: Tensor  # (rows,)
    is_busy: Tensor  # (the critic's rows,)
    targets: Tensor


class Rollout:
    """Choices wait until their effect has shown. Those of jobs wait far less, as the policy soon leaves them behind."""

    def __init__(self, env: VecEnv, policy: AppPolicy, credit: Credit, seed: int | None) -> None:
        self.env, self.policy, self.credit, self.rng = env, policy, credit, np.random.default_rng(seed)
        self.observation: Any = env.reset()
        self.is_bias = policy.columns.is_bias
        # Each list has an item for each of the newest slots.
        self.outcomes: list[Outcome] = []
        self.seen: list[tuple[Array, Rows]] = []
        self.jobs: list[Choices] = []
        self.handovers: list[Choices] = []
        self.episodes: list[dict[str, Any]] = []

    def has_enough(self, count: int) -> bool:
        return len(self.jobs) > count + self.credit.job_slots

    def play_slot(self, noise: float) -> dict[str, Any]:
        """Gives what a callback may read."""
        policy, seen, numbers = self.policy, self.observation, rows_in_use(self.observation)
        rows = policy.rows_of(seen, numbers)
        with torch.no_grad():
            means, values = policy.means(rows).cpu().numpy(), policy.values(rows).cpu().numpy()
        chances, actions = self.rng.random(means.shape, np.float32).clip(1e-7), np.zeros_like(seen["reads"])
        entries = policy.offsets + policy.units * (means + noise * np.log(chances / (1 - chances)))
        actions.reshape(-1, policy.entries)[numbers] = entries
        self.observation, rewards, dones, infos = self.env.step(actions)

        info = self._info(numbers, entries, rewards)
        self._note_outcome(seen, numbers, rows, values, info["gains"], dones)
        played = policy, numbers, rows, noise, means, info["leeway"]
        self.jobs.append(choices_of(*played, ~self.is_bias))
        if seen["stations"].shape[-1] > 1:
            self.handovers.append(choices_of(*played, self.is_bias))
        self.episodes += [infos[env]["episode"] | {"outage": info["outage"][env]} for env in dones.nonzero()[0]]
        return {"actions": actions, "new_obs": self.observation, "rewards": rewards, "dones": dones, "infos": infos}

    def _info(self, numbers: Array, entries: Array, rewards: Array) -> dict[str, Array]:
        base: Any = self.env.unwrapped
        info: dict[str, Array] = base.batch_info
        if not np.array_equal(take_rows(np.asarray(info["action"]), numbers), entries):
            raise InputError("a wrapper changes the action, but AppPPO learns from the leeway of its own")
        if not np.array_equal(rewards, info["reward"]):
            raise InputError(
                "a wrapper changes the reward, but AppPPO learns from each app's. Give the environment a reward "
                "function in its place; under VecNormalize, set norm_reward=False"
            )
        # A job that is only finished sooner would pass for a gain, so with the usual reward the misses count.
        gains = info["app_reward"] * base.apps_in_play()[:, None] if base.has_own_reward else -info["missed"]
        return info | {"gains": gains.astype(np.float32)}

    def _note_outcome(
        self, seen: Any, numbers: Array, rows: Rows, row_values: Array, gains: Array, dones: Array
    ) -> None:
        is_busy, values = np.zeros(gains.shape, bool), np.zeros_like(gains)
        is_busy.put(numbers, (rows.features[:, HAS_JOB] + rows.features[:, UNACKED] > 0).cpu().numpy())
        values.put(numbers, row_values * is_busy.take(numbers))
        if self.outcomes:
            last = self.outcomes[-1]
            last.surprises[:] = (last.surprises + self.credit.gamma * values) * last.goes_on
        self.outcomes.append(
            Outcome(seen["stations"], seen["coupling"], is_busy, values, gains - values, ~dones[:, None])
        )
        self.seen.append((numbers, rows))

    def minibatches(self, count: int, batches: int) -> list[Minibatch]:
        """From the oldest `count` slots of each kind that has waited enough. A slot stays whole."""
        credit, recent = self.credit, self.outcomes[-len(self.jobs) :]
        kinds = [list(zip(self.jobs, credit.advantages(recent, count, False), strict=False))]
        assessed = list(zip(self.seen, recent, credit.targets(recent, count), strict=False))
        del self.jobs[:count], self.seen[:count]
        if len(self.handovers) > count + credit.handover_slots:
            advantages = credit.advantages(self.outcomes[-len(self.handovers) :], count, True)
            kinds.append(list(zip(self.handovers, advantages, strict=False)))
            del self.handovers[:count]
        del self.outcomes[: -max(len(self.jobs), len(self.handovers))]
        return [
            self._minibatch(
                [kind[slot] for kind in kinds for slot in slots],
                [assessed[slot] for slot in slots[: math.ceil(_CRITICS_SHARE * len(slots))]],
            )
            for slots in np.array_split(self.rng.permutation(count), batches)
        ]

    def _minibatch(self, credited: list[tuple[Choices, Array]], assessed: list[Any]) -> Minibatch:
        choices = [one for one, _ in credited]
        parts = (
            np.repeat([one.noise for one in choices], [len(one.numbers) for one in choices]).astype(np.float32)[
                :, None
            ],
            np.concatenate([one.means for one in choices]),
            *np.concatenate([one.ends for one in choices], axis=1),
            np.concatenate([advantages.take(one.numbers) for one, advantages in credited]),
            np.concatenate([outcome.is_busy.take(numbers) for (numbers, _), outcome, _ in assessed]),
            np.concatenate([targets.take(numbers) for (numbers, _), _, targets in assessed]),
        )
        rows, critic_rows = joined([one.rows for one in choices]), joined([rows for (_, rows), _, _ in assessed])
        return Minibatch(rows, critic_rows, *(torch.from_numpy(part).to(self.policy.device) for part in parts))

"""One batch of environments, played with exploration and turned into minibatches."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from agents.apps.credit import Credit, Outcome
from agents.apps.networks import Rows, joined
from agents.apps.policy import AppPolicy
from agents.apps.rows import FEATURES, rows_in_use, take_rows
from dualmode_env.arrays import Array
from dualmode_env.errors import InputError
from dualmode_env.spaces.apps.layout import FIRST_BIAS

_HAS_JOB, _UNACKED = FEATURES.index("has_job"), FEATURES.index("unacked_share")
_WHOLE_BOX, _ENDLESS = np.array([[-1], [1]], np.float32), 1e4
_CRITICS_SHARE = 0.25  # of the slots; more teach it no better


class Choices(NamedTuple):
    """Of one slot and one kind: for the jobs, or for the handovers."""

    numbers: Array  # env × A + app
    rows: Rows
    noise: float
    means: Array  # (rows, D) as the policy gave them
    leeway: Array  # (rows, 2, D) the whole box for entries of the other kind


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


def in_noise_units(policy: AppPolicy, leeway: Array, noise: Any) -> tuple[Array, Array]:
    """The two ends of the rows' leeway. The environment clips to its box, so an end there is none."""
    low, high = ((leeway[:, side] - policy.offsets) / (policy.units * noise) for side in (0, 1))
    return np.where(leeway[:, 0] > -1, low, -_ENDLESS), np.where(leeway[:, 1] < 1, high, _ENDLESS)


class Rollout:
    """Choices wait until their effect has shown. Those of jobs wait far less, as the policy soon leaves them behind."""

    def __init__(self, env: VecEnv, policy: AppPolicy, credit: Credit, seed: int | None) -> None:
        self.env, self.policy, self.credit, self.rng = env, policy, credit, np.random.default_rng(seed)
        self.observation: Any = env.reset()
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
        outputs = means + noise * np.log(chances / (1 - chances))
        actions.reshape(-1, policy.entries)[numbers] = policy.offsets + policy.units * outputs
        self.observation, rewards, dones, infos = self.env.step(actions)

        info = self._info(rewards)
        self._note_outcome(seen, numbers, rows, values, info["gains"], dones)
        played = Choices(numbers, rows, noise, means, take_rows(info["leeway"], numbers))
        is_job = np.arange(policy.entries) < FIRST_BIAS
        self.jobs.append(self._of_kind(played, is_job))
        if seen["stations"].shape[-1] > 1:
            self.handovers.append(self._of_kind(played, ~is_job))
        self.episodes += [infos[env]["episode"] | {"outage": info["outage"][env]} for env in dones.nonzero()[0]]
        return {"actions": actions, "new_obs": self.observation, "rewards": rewards, "dones": dones, "infos": infos}

    def _info(self, rewards: Array) -> dict[str, Array]:
        base: Any = self.env.unwrapped
        info: dict[str, Array] = base.batch_info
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
        is_busy.put(numbers, (rows.features[:, _HAS_JOB] + rows.features[:, _UNACKED] > 0).cpu().numpy())
        values.put(numbers, row_values * is_busy.take(numbers))
        if self.outcomes:
            last = self.outcomes[-1]
            last.surprises[:] = (last.surprises + self.credit.gamma * values) * last.goes_on
        self.outcomes.append(
            Outcome(seen["stations"], seen["coupling"], is_busy, values, gains - values, ~dones[:, None])
        )
        self.seen.append((numbers, rows))

    def _of_kind(self, played: Choices, is_own: Array) -> Choices:
        """Without the rows whose entries made no difference, unless the actor joins rows."""
        numbers, rows, noise, means, leeway = played
        if self.policy.reads_rows_alone:
            kept = np.flatnonzero((leeway[:, 1] - leeway[:, 0] < 2) @ is_own.astype(np.float32))
            numbers, rows, means, leeway = numbers[kept], rows.taken(kept), means.take(kept, 0), leeway.take(kept, 0)
        return Choices(numbers, rows, noise, means, np.where(is_own, leeway, _WHOLE_BOX))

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
        noise = np.concatenate([np.full((len(one.numbers), 1), one.noise, np.float32) for one in choices])
        parts = (
            noise,
            np.concatenate([one.means for one in choices]) / noise,
            *in_noise_units(self.policy, np.concatenate([one.leeway for one in choices]), noise),
            np.concatenate([advantages.take(one.numbers) for one, advantages in credited]),
            np.concatenate([outcome.is_busy.take(numbers) for (numbers, _), outcome, _ in assessed]),
            np.concatenate([targets.take(numbers) for (numbers, _), _, targets in assessed]),
        )
        rows, critic_rows = joined([one.rows for one in choices]), joined([rows for (_, rows), _, _ in assessed])
        return Minibatch(rows, critic_rows, *(torch.from_numpy(part).to(self.policy.device) for part in parts))

"""Twins: neighbours in the batch play the same episodes, so that skill can be told from luck.

Both meet the same channels, blockage and jobs, and differ only in their exploration. What the twin earns does not
depend on this one's actions, so it is a fair baseline, and most of the noise cancels against it. That needs no critic,
whose errors are larger than the differences between two good schedulers.
"""

import inspect
import warnings
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.runs.wrapper_state import is_stock, wrappers_round
from dualmode_env.arrays import Array


class TwinStep(NamedTuple):
    gain: Array  # (n,) what each environment earned in the slot
    apart: Array  # (n,) whether it is left with other jobs than its twin


def _lead(values: Array) -> Array:
    """Each environment's value less its twin's."""
    lead: Array = values - values[np.arange(len(values)) ^ 1]
    return lead


def twin_advantages(steps: list[TwinStep], gamma: float) -> Array:
    """How much more one gains than its twin, from each slot until both have the same jobs left again."""
    advantages = np.zeros((len(steps) + 1, len(steps[0].gain)), np.float32)
    for slot, step in reversed(list(enumerate(steps))):
        advantages[slot] = _lead(step.gain) + gamma * step.apart * advantages[slot + 1]
    return advantages[:-1]


class TwinRecorder(VecEnvWrapper):
    """Notes each slot's gain: its reward if that is the user's own, or once a wrapper has changed it.

    The standard reward is replaced by the missed jobs. Twins have the same arrivals, so the two agree in the end; but a
    job that one finishes sooner would pass for a lead wherever a rollout stops.
    """

    def __init__(self, env: VecEnv, own_reward: Any = None) -> None:
        super().__init__(env)
        self.has_own_reward = own_reward is not None
        # Then twins with the same jobs may still have a difference to come, as from an action that is delayed.
        is_object = self.has_own_reward and not inspect.isfunction(own_reward)
        self.may_remember = is_object or not all(map(is_stock, wrappers_round(env)))
        self.steps: list[TwinStep] = []

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        base: Any = self.unwrapped
        apps = base.apps_in_play()
        observation, rewards, dones, infos = self.venv.step_wait()
        missed = base.batch_info["missed"].sum(axis=1)
        self.has_own_reward |= not np.array_equal(rewards, base.batch_info["reward"])
        # The noise grows as the root of the number of apps; this lets the scenarios of a mixture count alike.
        gain = rewards.copy() if self.has_own_reward else -missed / np.sqrt(apps)
        for env in dones.nonzero()[0]:  # Or the algorithm would ask its critic about each.
            infos[env]["TimeLimit.truncated"] = False
        apart = np.any([(part[::2] != part[1::2]).any(axis=1) for part in base.backlog()], axis=0)
        self.steps.append(TwinStep(gain, (apart.repeat(2) | self.may_remember) & ~dones))
        return observation, rewards, dones, infos


class Twins(OnPolicyAlgorithm):
    """Goes before an on-policy algorithm among a class's bases. Its environment is a `TwinRecorder`."""

    def collect_rollouts(self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        env.steps.clear()
        is_whole = super().collect_rollouts(env, callback, rollout_buffer, n_rollout_steps)
        if is_whole:
            rollout_buffer.advantages = twin_advantages(env.steps, self.gamma)
        return is_whole


def with_twins(algorithm: type) -> type:
    return type(algorithm.__name__, (Twins, algorithm), {})


def warn_of_own_advantages(model: Any) -> None:
    for kind in (*type(model).__mro__, *type(model.rollout_buffer).__mro__):
        is_own = kind is not Twins and not kind.__module__.startswith("stable_baselines3.")
        if is_own and vars(kind).keys() & {"collect_rollouts", "compute_returns_and_advantage"}:
            warnings.warn(
                f"twins replace any advantages that {kind.__name__} works out, and train no critic; to keep its own, "
                "set twins=false",
                stacklevel=1,
            )

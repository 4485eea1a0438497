"""Many environments in one compiled call, as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from dualmode_env.app_agents import app_reward_scope
from dualmode_env.apps_as_envs import AppsAsEnvs
from dualmode_env.arrays import Array
from dualmode_env.core import METADATA, EnvCore, refuse_options
from dualmode_env.errors import InputError, positive_count, unknown
from dualmode_env.registration import IDS
from dualmode_env.spaces.observations import select
from dualmode_env.world.seeding import env_seeds

__all__ = ["make_vec_env"]


def make_vec_env(
    env_id: str = "DualModeScheduling-v0",
    n_envs: int = 1,
    seed: int | None = None,
    *,
    threads: int = 1,
    agents: str | None = None,
    reward_scope: str | None = None,
    **options: Any,
) -> VecEnv:
    """A monitored `VecEnv` of `n_envs` environments. Takes the keywords of `DualModeSchedulingEnv` too.

    With `agents="apps"` it has a row for each app of each environment.
    """
    name = env_id.removeprefix("dualmode_env:")
    if name not in IDS:
        raise InputError(unknown("environment id", env_id, IDS))
    if agents not in (None, "apps"):
        raise InputError(unknown("kind of agents", agents, ["apps"]) + "; parallel_env has an agent for each station")
    if agents is None and reward_scope is not None:
        raise InputError('reward_scope needs agents="apps"')
    env: VecEnv = DualModeVecEnv(n_envs, threads, **(IDS[name] | options))
    if agents is not None:
        env = AppsAsEnvs(env, app_reward_scope(reward_scope, options.get("reward")))
    if seed is not None:
        env.seed(seed)
    return env


class DualModeVecEnv(VecEnv):
    """Keeps its own episode statistics: `VecMonitor` cannot be copied or pickled.

    `batch_info` is the last step's info, with an array for each key, and its `action` and `reward` inside all wrappers.
    """

    lists_infos = True  # False leaves only an episode's end in the list that a step returns, which saves time.

    def __init__(self, n_envs: int, threads: int = 1, **options: Any) -> None:
        n_envs = positive_count("n_envs", n_envs)
        core = self._core = EnvCore(n_envs, threads, **options)
        self.scenario, self.render_mode = core.scenario, core.render_mode
        super().__init__(n_envs, core.observation_space, core.action_space)
        self.metadata, self.has_own_reward = dict(METADATA), core.reward is not None
        vars(self).update(core.names())
        self.batch_info: dict[str, Array] = {}
        self._returns = np.zeros(n_envs)
        self._start_s = time.time()

    def seed(self, seed: int | Sequence[int] | None = None) -> Sequence[int | None]:
        """Seed the next reset, with one integer or one for each environment."""
        self._seeds: Any = env_seeds(np.random.SeedSequence().entropy if seed is None else seed, self.num_envs)
        return list(self._seeds)

    def reset(self) -> Any:
        all_options = self._options
        self._reset_options()
        for options in all_options:
            refuse_options(options)
        out = self._core.reset(range(self.num_envs), self._seeds)
        self._reset_seeds()
        self._returns = np.zeros(self.num_envs)
        self.reset_infos = _per_env(self._core.info(out))
        return self._core.observation(out)

    def step_async(self, actions: Any) -> None:
        if isinstance(self.action_space, gym.spaces.Dict) and isinstance(actions, list | tuple):
            actions = {key: [action[key] for action in actions] for key in self.action_space}
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        core = self._core
        out = core.step(self._actions)
        rewards, dones = out.results["reward"], out.results["truncated"].copy()
        observation, info = core.observation(out), core.info(out)
        self.batch_info = info | {"action": self._actions, "reward": rewards.astype(np.float32)}
        if self.lists_infos:
            infos = _per_env(info | {"TimeLimit.truncated": dones})
        else:
            infos = [{} for _ in range(self.num_envs)]
        self._returns = self._returns + rewards  # Not in place: in a worker process it may be read-only.
        if self.render_mode == "human":
            self.render()
        if ended := dones.nonzero()[0].tolist():
            elapsed_s = round(time.time() - self._start_s, 6)
            for index in ended:
                slots = int(core.batch.state.envs["slot"][index])
                infos[index]["episode"] = {"r": float(self._returns[index]), "l": slots, "t": elapsed_s}
                infos[index]["terminal_observation"] = select(observation, index)
            self._returns[ended] = 0
            observation = core.observation(core.reset(ended))
        return observation, rewards.astype(np.float32), dones, infos

    def apps_in_play(self) -> Array:
        """Each environment's apps, without a mixture's padding."""
        return self._core.batch.state.envs["apps"].copy()

    def backlog(self) -> list[Array]:
        """What tells which jobs each environment has left, also where the observation is a summary."""
        return [self._core.batch.app_column(name) for name in ("residual_mbit", "slots_left", "waiting")]

    def get_images(self) -> Sequence[Array | None]:
        frames = self._core.render(range(self.num_envs)) if self.render_mode == "rgb_array" else None
        return frames or [None] * self.num_envs

    def render(self, mode: str | None = None) -> Any:
        if self.render_mode not in ("human", "ansi"):
            return super().render(mode)
        texts = self._core.render(range(self.num_envs))
        return "\n\n".join(texts) if texts else None

    def close(self) -> None:
        self._core.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"cannot set {attr_name!r}: a batch's settings are fixed when it is made")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise AttributeError(f"cannot call {method_name!r} on single environments: they are one batch")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


def _per_env(info: dict[str, Array]) -> list[dict[str, Any]]:
    infos: list[dict[str, Any]] = [{} for _ in info["finished"]]
    for key, values in info.items():
        for one, value in zip(infos, values.tolist() if values.ndim == 1 else values, strict=True):
            one[key] = value
    return infos

"""A `VecEnv` with a row for each app, so that a stock policy is shared by all of them."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn, VecEnvWrapper

from dualmode_env.app_agents import app_rewards, row_spaces
from dualmode_env.arrays import Array, Observation
from dualmode_env.spaces.actions import numbers

_AT_THE_END = {"episode", "outage", "TimeLimit.truncated"}


class AppsAsEnvs(VecEnvWrapper):
    """Row `env × A + app` is a view of the batch's. An info is empty until its episode ends.

    It then has the environment's `outage`, and as `episode` the usual return, whatever the rows' rewards were.
    """

    def __init__(self, venv: VecEnv, reward_scope: str) -> None:
        spaces = row_spaces(venv.observation_space, venv.action_space)
        self.reward_scope, self._shape = reward_scope, (venv.num_envs, *(venv.action_space.shape or ()))
        self.apps = self._shape[1]
        super().__init__(venv, *spaces)
        self.num_envs = venv.num_envs * self.apps
        self.reset_infos = [{} for _ in range(self.num_envs)]

    def _rows(self, observation: Any) -> Array:
        self._acted_on: Observation = observation
        rows: Array = observation["features"].reshape(self.num_envs, -1)
        return rows

    def reset(self) -> Array:
        return self._rows(self.venv.reset())

    def step_async(self, actions: Any) -> None:
        self.venv.step_async(numbers("the action", actions, (self.num_envs, self._shape[2])).reshape(self._shape))

    def step_wait(self) -> VecEnvStepReturn:
        observation, _, dones, env_infos = self.venv.step_wait()
        rewards = app_rewards(self.reward_scope, np.array([info["app_reward"] for info in env_infos]), self._acted_on)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for env in dones.nonzero()[0]:
            ending = {key: env_infos[env][key] for key in env_infos[env].keys() & _AT_THE_END}
            for app, features in enumerate(env_infos[env]["terminal_observation"]["features"]):
                infos[env * self.apps + app] = ending | {"terminal_observation": features}
        return self._rows(observation), rewards.astype(np.float32).ravel(), dones.repeat(self.apps), infos

    def _envs_of(self, indices: VecEnvIndices) -> list[int]:
        return [row // self.apps for row in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self.venv.get_attr(attr_name, self._envs_of(indices))

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return self.venv.env_is_wrapped(wrapper_class, self._envs_of(indices))

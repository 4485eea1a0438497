"""The model of a training run as an agent, behind the wrapper that it was trained with."""

from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.runs.agent import ModelAgent, Wrappers
from agents.runs.method import Method
from agents.runs.wrapper_state import hold_still, restore_wrappers, wrapper_tensors, wrappers_round
from agents.stations import for_one_cell
from dualmode_env import InputError
from dualmode_env.spaces.apps.layout import has_app_rows
from dualmode_env.spaces.observations import is_single, select


class _Relay(VecEnvWrapper):
    """Hands wrappers the caller's observation, and takes their action. There are no rewards and no infos."""

    observation: Any = None
    action: Any = None
    starts: Any = None

    def reset(self) -> Any:
        return self.observation

    def step_async(self, actions: Any) -> None:
        self.action = actions

    def step_wait(self) -> VecEnvStepReturn:
        if self.action is None:
            raise KeyError("a second step")
        self.action = None
        ended = [{"terminal_observation": select(self.observation, env)} for env in range(self.num_envs)]
        infos = [info if has_ended else {} for info, has_ended in zip(ended, self.starts, strict=True)]
        if has_app_rows(self.observation):
            infos = [info | {"app_reward": np.full(self.observation["reads"].shape[1], np.nan)} for info in infos]
        return self.observation, np.full(self.num_envs, np.nan), self.starts, infos


class _State(NamedTuple):
    relay: _Relay
    wrapped: VecEnv
    of_model: Any


class RunAgent(ModelAgent):
    def __init__(self, model: Any, method: Method, is_untrained: bool = False) -> None:
        wrappers = None if method.wrapper is None else Wrappers(vector=[self.wrap])
        super().__init__(model, method.env_options, method.sees_network, is_untrained, wrappers)
        self.method, self._statistics = method, wrapper_tensors(model.env)

    def wrap(self, env: VecEnv) -> VecEnv:
        """With the statistics of the training, held still."""
        wrapped = self.method.wrapped(env)
        added = wrappers_round(wrapped)[len(wrappers_round(env)) :]
        restore_wrappers(added, self._statistics)
        for wrapper in added:
            hold_still(wrapper)
        return wrapped

    @for_one_cell
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """On plain observations. A wrapper is kept in the state, which serves one that reads no rewards or infos."""
        if self.wrappers is None:
            return self.predict_behind_wrappers(observation, state, episode_start, deterministic)
        single = is_single(observation)
        batch = select(observation, None) if single else observation
        envs = len(next(iter(batch.values())) if isinstance(batch, dict) else batch)
        starts = batch["slot"][:, 0] == 0 if isinstance(batch, dict) and "slot" in batch else np.zeros(envs, bool)
        starts |= state is None or np.asarray(False if episode_start is None else episode_start, bool)
        if is_new := starts.all():
            relay = _Relay(self.method.stand_in(len(starts)))
            state = _State(relay, self.wrap(relay), None)
        state.relay.observation, state.relay.starts = batch, starts
        try:
            seen = state.wrapped.reset() if is_new else state.wrapped.step_wait()[0]
        except KeyError:
            raise self._needs_the_environment() from None
        except ValueError as error:
            raise InputError(f"the run's wrapper was made for a scenario of another size: {error}") from error
        if any(np.isnan(part).any() for part in (seen.values() if isinstance(seen, dict) else [seen])):
            raise self._needs_the_environment()
        action, of_model = self.predict_behind_wrappers(
            seen, state.of_model, starts.repeat(state.wrapped.num_envs // envs), deterministic
        )
        state.wrapped.step_async(action)
        if (action := state.relay.action) is None:
            raise self._needs_the_environment()
        return action[0] if single else action, state._replace(of_model=of_model)

    def _needs_the_environment(self) -> InputError:
        return InputError(
            f"the wrapper {self.method.wrapper} reads rewards or infos, or steps the environment itself, so it cannot "
            "work from observations alone, or station by station; play agent.model on agent.wrap(make_vec_env(...))"
        )

"""A Stable-Baselines3 model or policy as an agent."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces

from agents.base import without_true_los
from agents.learned.set_policy import SetPolicy
from agents.stations import for_one_cell
from dualmode_env import DualModeSchedulingEnv, InputError
from dualmode_env.spaces.apps.columns import as_columns, columns_in, columns_of
from dualmode_env.spaces.apps.layout import has_app_rows


class Wrappers(NamedTuple):
    """Those of a model's training, from the inside out. Each is a function that puts one round an environment."""

    single: Sequence[Callable[[Any], Any]] = ()
    vector: Sequence[Callable[[Any], Any]] = ()
    fixed_envs: int | None = None  # the size of the batch, where a wrapper may have made its buffers for one


@dataclass(eq=False)
class ModelAgent:
    """The commands put `wrappers`, if any, round the environment, and call `predict_behind_wrappers` on that."""

    model: Any
    env_options: dict[str, Any]
    sees_network: bool = False
    is_untrained: bool = False
    wrappers: Wrappers | None = None
    assumed: str | None = None  # what could not be told of its training

    @property
    def policy(self) -> Any:
        return getattr(self.model, "policy", self.model)

    def predict_behind_wrappers(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """A model with a flat observation space is given the keys in a row."""
        seen = self.model.observation_space
        if isinstance(self.policy, SetPolicy):  # It follows the keys of the scenario.
            observation = observation if "los_probability" in seen.spaces else without_true_los(observation)
        elif isinstance(observation, Mapping) and isinstance(seen, spaces.Dict):
            observation = {key: values for key, values in observation.items() if key in seen.spaces}
        elif has_app_rows(observation):
            return self._predict_flat_on_apps(observation, state, episode_start, deterministic)
        elif isinstance(observation, Mapping):
            if self.env_options["actions"] in ("weights", "rule"):
                raise InputError(f"this policy needs an environment made with {self.env_options}")
            observation = np.concatenate([observation[key] for key in sorted(observation)], axis=-1)
        try:
            action, state = self.model.predict(observation, state, episode_start, deterministic)
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"the policy needs the key {error}, which this observation lacks") from error
        except ValueError as error:
            raise InputError(
                "the policy was built for another size of scenario or another action form, or behind wrappers that "
                f"are not attached to it: {error}"
            ) from error
        return action, state

    def _predict_flat_on_apps(self, observation: Any, state: Any, starts: Any, deterministic: bool) -> tuple[Any, Any]:
        """Each app is an environment to the model, unless it was trained on the whole observation, flattened."""
        shape, features = np.shape(observation["reads"]), np.asarray(observation["features"])
        own = theirs = columns_in(observation)
        if len(self.model.action_space.shape) == 1:
            own = columns_of(*self.model.observation_space.shape, *self.model.action_space.shape)
            flat = as_columns(features.reshape(-1, features.shape[-1]), theirs.features, own.features)
            starts = None if starts is None else np.repeat(starts, shape[-2])
        else:
            flat = np.concatenate([np.reshape(observation[key], (*shape[:-2], -1)) for key in sorted(observation)], -1)
        action, state = self.predict_behind_wrappers(flat, state, starts, deterministic)
        return as_columns(action.reshape(-1, action.shape[-1]), own.entries, theirs.entries).reshape(shape), state

    predict = for_one_cell(predict_behind_wrappers)


def untrained(seed: int) -> ModelAgent:
    """The set policy as it is before training: the control for what learning adds."""
    env = DualModeSchedulingEnv()
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)  # torch.manual_seed would also seed every GPU.
        policy = SetPolicy(env.observation_space, env.action_space, lambda _: 0.0)
    return ModelAgent(policy, {"actions": "priority"}, is_untrained=True)

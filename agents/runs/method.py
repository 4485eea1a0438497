"""How a run's model is made, as plain data. Classes and functions are named as `module:name`."""

import inspect
import warnings
from collections.abc import Iterator
from typing import Any, Literal

import stable_baselines3
from pydantic import BaseModel, ConfigDict, Field
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv

from agents.apps.policy import AppPolicy
from agents.apps.ppo import AppPPO
from agents.learned.set_policy import SetPolicy
from agents.runs.model_state import plain_numbers
from dualmode_env import InputError, Scenario
from dualmode_env.app_agents import app_reward_scope
from dualmode_env.apps_as_envs import AppsAsEnvs
from dualmode_env.errors import unknown
from dualmode_env.files.names import import_named, is_import_name
from dualmode_env.sb3 import make_vec_env

METHOD_FORMAT = 2
STOCK_ALGORITHMS = ("ppo", "a2c", "sac", "dqn")
SET_POLICY, APP_PPO = "SetPolicy", "app-ppo"


class Method(BaseModel):
    model_config = ConfigDict(frozen=True)

    format: int = METHOD_FORMAT
    algo: str
    actions: Literal["priority", "control", "weights", "rule", "apps"]
    policy: str  # also one of the algorithm's aliases, or SET_POLICY
    options: dict[str, Any]  # the algorithm's keywords
    wrapper: str | None = None
    reward: str | None = None  # only for the record: evaluation uses the standard one
    details: bool = False
    envs: int = Field(ge=1)
    # Scenarios with the spaces of those that it was trained on.
    sizes: list[dict[Literal["users", "apps_per_user", "link", "network"], Any]]
    reported_beams: int = 0
    has_sensor: bool = False
    sees_network: bool = False  # as it was trained on whole networks

    @property
    def env_options(self) -> dict[str, Any]:
        return {"actions": self.actions} | ({"details": True} if self.details else {})

    @property
    def has_apps_as_envs(self) -> bool:
        """Any other algorithm than `AppPPO` takes each app for an environment."""
        return self.actions == "apps" and not issubclass(algorithm_named(self.algo), AppPPO)

    @property
    def code(self) -> list[str]:
        """What has to be imported to play it."""
        return list(names_in([self.algo, self.policy, self.wrapper, self.options]))

    def stand_in(self, envs: int) -> VecEnv:
        """An environment with the spaces of the training's, which needs none of its files or models."""
        keys = keys_for(self.reported_beams, self.has_sensor)
        return make_vec_env(n_envs=envs, scenario=self.sizes, **keys, **self.env_options)

    def wrapped(self, env: VecEnv) -> VecEnv:
        if self.has_apps_as_envs:
            env = AppsAsEnvs(env, app_reward_scope(None, self.reward))
        if self.wrapper is None:
            return env
        wrapper, rule = import_named(self.wrapper, "wrapper"), "must take a VecEnv and return one"
        try:
            result = wrapper(env)
        except (TypeError, AssertionError, AttributeError, NotImplementedError) as error:
            raise InputError(f"the wrapper {self.wrapper} {rule}; on the {self.actions!r} action: {error!r}") from error
        if not isinstance(result, VecEnv) or result.unwrapped is not env.unwrapped:
            raise InputError(f"the wrapper {self.wrapper} {rule} that wraps it, not a {type(result).__name__}")
        return result

    def build(self, env: VecEnv, algorithm: Any = None, **more_options: Any) -> Any:
        """The untrained model, on an environment that is already wrapped."""
        algorithm = algorithm or algorithm_named(self.algo)
        policy = policy_named(self.policy, algorithm)
        try:
            model = algorithm(policy, env, **_imported(self.options) | more_options)
        except (AssertionError, ValueError, TypeError, AttributeError, NotImplementedError, RuntimeError) as error:
            raise InputError(
                f"{self.algo} with {self.policy} does not fit the {self.actions!r} action, or refuses these settings: "
                f"{error}"
            ) from error
        model._numbers_as_built = plain_numbers(model)
        return model

    def build_to_play(self, env: VecEnv) -> Any:
        unused = {"buffer_size": 2} if "buffer_size" in keywords_of(algorithm_named(self.algo)) else {}
        with warnings.catch_warnings(action="ignore"):  # They are about training.
            return self.build(env, device="cpu", **unused)


def sizes_of(scenario: Scenario) -> dict[str, Any]:
    """The keys that shape the spaces."""
    keys: Any = {"users": True, "apps_per_user": True, "network": {"sites", "positions_m", "sectors", "candidates"}}
    return scenario.model_dump(mode="json", include=keys, exclude_none=True) | {"link": scenario.link.kind}


def keys_for(reported_beams: int, has_sensor: bool) -> dict[str, Any]:
    """Of the plainest scenario with such beams and such a sensor."""
    beams = {"link": "nr", "beams": {"kind": "grid", "reported": reported_beams}}
    sensor = {"blockage": {"kind": "screens", "people": {"per_m2": 0}, "lookahead_ms": 10}}
    return (beams if reported_beams else {}) | (sensor if has_sensor else {})


def algorithm_named(name: str) -> Any:
    if name == APP_PPO:
        return AppPPO
    if name in STOCK_ALGORITHMS:
        return getattr(stable_baselines3, name.upper())
    if not is_import_name(name):
        raise InputError(unknown("algorithm", name, STOCK_ALGORITHMS) + "; or give module:name")
    return _subclass(name, "algorithm", BaseAlgorithm)


def policy_named(name: str, algorithm: Any) -> Any:
    aliases = {**algorithm.policy_aliases, SET_POLICY: SetPolicy, AppPolicy.__name__: AppPolicy}
    if name not in aliases and not is_import_name(name):
        raise InputError(unknown("policy", name, aliases) + "; or give module:name")
    policy = aliases[name] if name in aliases else _subclass(name, "policy", BasePolicy)
    if not issubclass(policy, kind := policy_kind(algorithm)):
        raise InputError(f"the policy {name} does not fit {algorithm.__name__}, which needs a {_full_name(kind)}")
    return policy


def policy_kind(algorithm: Any) -> type:
    """The class that all of the algorithm's policies come from."""
    policies: list[type] = list(algorithm.policy_aliases.values()) or [BasePolicy]
    return next(kind for kind in policies[0].__mro__ if all(issubclass(policy, kind) for policy in policies))


def _subclass(name: str, what: str, kind: type) -> Any:
    found = import_named(name, what)
    if not isinstance(found, type) or not issubclass(found, kind):
        raise InputError(f"the {what} {name} must be a subclass of {_full_name(kind)}")
    return found


def _full_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__name__}"


def keywords_of(kind: type) -> dict[str, Any]:
    """With their defaults, and those of the base classes that it passes further keywords on to."""
    keywords: dict[str, Any] = {}
    for base in (base for base in kind.__mro__ if "__init__" in vars(base)):
        parameters = list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:]
        named = {one.name: one.default for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)}
        keywords = named | keywords
        if not any(one.kind is one.VAR_KEYWORD for one in parameters):
            break
    return keywords


def names_in(value: Any) -> Iterator[str]:
    """Every `module:name` in nested lists and tables."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from names_in(item)
    elif is_import_name(value):
        yield value


def _imported(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _imported(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_imported(item) for item in value]
    return import_named(value, "setting") if is_import_name(value) else value

"""A model's training wrappers, copied with their statistics on to the episodes of an evaluation."""

import copy
import inspect
import re
from functools import partial
from typing import Any

import gymnasium as gym
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper, VecNormalize

from agents.runs.agent import Wrappers
from agents.runs.wrapper_state import hold_still
from dualmode_env import DualModeSchedulingEnv, InputError
from dualmode_env.apps_as_envs import AppsAsEnvs
from dualmode_env.sb3 import DualModeVecEnv

# These change neither what a model sees nor what its action does.
_BYSTANDERS = (
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit"),
    *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering"),
)
# These matter only to another wrapper.
_OF_REWARDS = ("TransformReward", "ClipReward", "NormalizeReward")


def _copied_on_to(inner: Any, wrapper: Any, link: str) -> Any:
    """A copy of the wrapper round another environment. Its running statistics stand still."""
    if isinstance(wrapper, AppsAsEnvs):
        return AppsAsEnvs(inner, wrapper.reward_scope)
    copied, trained_inner = object.__new__(type(wrapper)), getattr(wrapper, link)
    memo = {id(wrapper): copied, id(trained_inner.unwrapped): inner.unwrapped, id(trained_inner): inner}
    shared = vars(wrapper).get("class_attributes")  # Stable-Baselines3's list of the class's members.
    memo[id(shared)] = shared
    try:
        vars(copied).update(copy.deepcopy(vars(wrapper), memo))
    except (TypeError, RuntimeError) as error:
        raise InputError(
            f"the model's wrapper {type(wrapper).__name__} cannot be copied ({error}). If the model can play without "
            "it, attach an environment that lacks it, with model.set_env"
        ) from None
    if link == "venv":
        copied.num_envs = inner.num_envs
    hold_still(copied)
    return copied


def wrappers_of(env: VecEnv) -> Wrappers | None:
    """Those of a model's environment that matter; of several single environments, the first one's."""
    single: list[Any] = []
    vector: list[Any] = []
    base: Any = env
    while isinstance(base, VecEnvWrapper):
        vector.insert(0, base)
        base = base.venv
    if isinstance(base, DummyVecEnv):
        base = base.envs[0]
        while isinstance(base, gym.Wrapper):
            single.insert(0, base)
            base = base.env
        _require_ours(base, DualModeSchedulingEnv, ("reset", "step"))
    elif isinstance(base, DualModeVecEnv):
        _require_ours(base, DualModeVecEnv, ("reset", "step", "step_async", "step_wait"))
    else:
        _require_only_bystanders(base)
    chains = [[one for one in chain if type(one).__name__ not in _BYSTANDERS] for chain in (single, vector)]
    # A model of single apps is given their rows anyway.
    kept = [one for chain in chains for one in chain if type(one).__name__ not in (*_OF_REWARDS, AppsAsEnvs.__name__)]
    for wrapper in kept:
        _require_self_contained(wrapper)
    singly = [partial(_copied_on_to, wrapper=wrapper, link="env") for wrapper in chains[0]]
    together = [partial(_copied_on_to, wrapper=wrapper, link="venv") for wrapper in chains[1]]
    is_fixed = any(type(wrapper) not in (VecNormalize, AppsAsEnvs) for wrapper in chains[1])
    fixed_envs = env.unwrapped.num_envs if is_fixed else None
    return Wrappers(singly, together, fixed_envs) if kept else None


def _require_self_contained(wrapper: Any) -> None:
    """A copy shares its functions, which would go on reading the training's environment."""
    for function in filter(inspect.isfunction, vars(wrapper).values()):
        found = inspect.getclosurevars(function)
        for name, value in {**found.globals, **found.nonlocals}.items():
            if isinstance(value, gym.Env | VecEnv) and not function.__module__.startswith("gymnasium."):
                raise InputError(
                    f"a function of the model's wrapper {type(wrapper).__name__} reads the environment {name!r}, which "
                    "is not the one that is played here; give it plain values, or write the wrapper as a class"
                )


def _require_ours(env: Any, ours: type, methods: tuple[str, ...]) -> None:
    if any(getattr(type(env), name) is not getattr(ours, name) for name in methods):
        raise InputError(
            f"the model's environment is a {type(env).__name__}, which has a step or reset of its own; "
            f"write what it changes as a wrapper of {ours.__name__}"
        )


def _require_only_bystanders(env: VecEnv) -> None:
    """Of environments in other processes only the names can be had."""
    names = re.findall(r"<(\w+)(?=[< ])", env.env_method("__str__", indices=0)[0])
    # A flat model is given the flattened observation anyway.
    if others := [
        name
        for name in names
        if name not in (*_BYSTANDERS, *_OF_REWARDS, "FlattenObservation", "DualModeSchedulingEnv")
    ]:
        raise InputError(
            f"{others[0]} cannot be copied out of the processes of the model's {type(env).__name__}; "
            "attach the same environments in a DummyVecEnv, with model.set_env"
        )

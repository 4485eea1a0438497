"""From a recipe to the model that is trained."""

import copy
import traceback
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch
from gymnasium.spaces import flatdim

from agents.apps.policy import AppPolicy
from agents.apps.ppo import AppPPO
from agents.learned.set_policy import SetPolicy
from agents.runs.method import SET_POLICY, Method, algorithm_named, keywords_of, policy_kind, policy_named, sizes_of
from agents.runs.run_agent import RunAgent
from dualmode_env import InputError, Scenario
from dualmode_env.files.names import import_named, is_import_name
from dualmode_env.limits import require_memory
from dualmode_env.sb3 import make_vec_env
from train.evaluation.episodes import try_first_slots
from train.learning.recipes import BY_JOB, OURS, POLICY_KWARGS, Recipe
from train.learning.shortcuts import take_shortcuts
from train.learning.twins import TwinRecorder, warn_of_own_advantages, with_twins


def checked_device(name: str) -> torch.device:
    try:
        device = torch.device(("cuda" if torch.cuda.is_available() else "cpu") if name == "auto" else name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"torch cannot use the device {name!r}: {str(error).splitlines()[0]}") from None
    return device


def method_of(recipe: Recipe, scenarios: Sequence[Scenario]) -> Method:
    settings, algorithm = recipe.settings, algorithm_named(recipe.algo)
    policy = recipe.policy or _default_policy(algorithm, recipe.actions)
    shape: dict[str, Any] = {name: settings[name] for name in ("width", "log_std_init") if name in settings}
    if "width" in shape and not issubclass(policy_named(policy, algorithm), SetPolicy | AppPolicy):
        shape["net_arch"] = [shape.pop("width")] * 2
    options: dict[str, Any] = {"policy_kwargs": shape}
    for name, value in settings.items():
        if name.startswith(POLICY_KWARGS):
            _set_nested(options, name.split("."), value)
        elif name not in OURS:
            options[name] = value
    if settings.get("twins") and "vf_coef" in keywords_of(algorithm):
        options["vf_coef"] = 0.0  # Twins need no critic.
    return Method.model_validate(
        {
            **{name: getattr(recipe, name) for name in ("algo", "actions", "reward", "wrapper")},
            "policy": policy,
            "options": {name: value for name, value in options.items() if value != {}},
            "details": settings.get("details", recipe.reward is not None),
            "envs": settings["n_envs"],
            "sizes": [sizes_of(scenario) for scenario in scenarios],
            "reported_beams": max(scenario.reported_beams for scenario in scenarios),
            "has_sensor": any(scenario.has_sensor for scenario in scenarios),
            "sees_network": recipe.actions == "apps" or any(scenario.stations > 1 for scenario in scenarios),
        }
    )


def _default_policy(algorithm: Any, actions: str) -> str:
    if actions in BY_JOB and issubclass(SetPolicy, policy_kind(algorithm)):
        return SET_POLICY
    if issubclass(algorithm, AppPPO):
        return AppPolicy.__name__
    for alias in algorithm.policy_aliases:
        if alias.startswith("MultiInput" if actions in BY_JOB else "Mlp"):
            return str(alias)
    raise InputError(f"{algorithm.__name__} has no policy of its own for the {actions!r} action; name one")


def _set_nested(table: dict[str, Any], path: list[str], value: Any) -> None:
    """A table takes the place of a plain value, as `net_arch.pi` does that of a recipe's `net_arch`."""
    for name in path[:-1]:
        table[name] = table[name] if isinstance(table.get(name), dict) else {}
        table = table[name]
    table[path[-1]] = value


def _fresh_reward(name: str | None) -> Any:
    """An object may remember, so each environment gets one of its own."""
    reward = None if name is None else import_named(name, "reward")
    try:
        return reward() if isinstance(reward, type) else copy.deepcopy(reward)
    except TypeError as error:
        raise InputError(
            f"the reward {name} must be a function, a class without arguments, or an object that can be copied: {error}"
        ) from error


def _training_env(method: Method, scenarios: Sequence[Scenario], envs: int, reward: Any, threads: int = 1) -> Any:
    options = {"scenario": list(scenarios), "reward": reward, **method.env_options}
    return method.wrapped(make_vec_env(n_envs=envs, threads=threads, **options))


def build_model(
    recipe: Recipe,
    scenarios: Sequence[Scenario],
    seed: int,
    progress: Callable[[], float],
    device: str = "cpu",
    workers: int = 1,
) -> Any:
    """`progress` runs from 0 to 1, by steps or by time. A tuned learning rate falls with it to a twentieth."""
    settings, method, algorithm = recipe.settings, method_of(recipe, scenarios), algorithm_named(recipe.algo)
    reward, chosen = _fresh_reward(method.reward), keywords_of(algorithm) | settings
    is_by_app = issubclass(algorithm, AppPPO)
    env = _training_env(method, scenarios, settings["n_envs"], reward, 1 if is_by_app else workers)
    step_bytes = 4 * (flatdim(env.observation_space) + flatdim(env.action_space) + 8)
    steps = chosen.get("buffer_size") or env.num_envs * chosen.get("n_steps", 1) * (workers if is_by_app else 1)
    require_memory(2 * steps * step_bytes, f"a buffer of {steps:,} steps", "lower n_envs, n_steps or buffer_size")

    options: dict[str, Any] = {"seed": seed % 2**32, "device": checked_device(device)}
    if is_by_app:
        options["workers"] = workers
        env.unwrapped.lists_infos = method.wrapper is not None or is_import_name(recipe.algo)
    elif recipe.is_tuned and isinstance(settings.get("learning_rate"), int | float):
        options["learning_rate"] = lambda _: settings["learning_rate"] * (1 - 0.95 * progress())
    if settings.get("twins"):
        algorithm, env = with_twins(algorithm), TwinRecorder(env, reward)
    model = method.build(env, algorithm, **options)
    if settings.get("twins"):
        warn_of_own_advantages(model)
    if is_by_app:
        model.check_env()
    if recipe.algo == "ppo" and settings.get("twins"):
        take_shortcuts(model)
    # It is asked to learn one rollout at a time, so it cannot tell how far it is.
    model._update_current_progress_remaining = lambda *_: vars(model).update(_current_progress_remaining=1 - progress())
    return model


def try_out_recipe(recipe: Recipe, scenarios: Sequence[Scenario]) -> list[str]:
    """Let a mistake in someone's own parts show before a folder is taken. Gives the code that they name."""
    method = method_of(recipe, scenarios)
    with torch.random.fork_rng(devices=[]), warnings.catch_warnings(action="ignore"):
        env = _training_env(method, scenarios, min(method.envs, 2), _fresh_reward(method.reward))
        model = method.build_to_play(env)
        agent = RunAgent(model, method)
        try:
            model.env.step(model.predict(model.env.reset())[0])
        except (TypeError, LookupError, AttributeError, RuntimeError) as error:
            parts = {"policy": method.policy, "reward": method.reward, "wrapper": method.wrapper}
            named = ", ".join(f"the {what} {name}" for what, name in parts.items() if name)
            place = traceback.extract_tb(error.__traceback__)[-1]
            raise InputError(
                f"a first step on the {method.actions!r} action fails with {named}: {error!r} "
                f"({Path(place.filename).name}, line {place.lineno})"
            ) from error
        for scenario in scenarios:
            try_first_slots(agent, scenario, 2)
    return [*method.code, *filter(None, [method.reward])]

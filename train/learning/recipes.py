"""Tuned settings for each algorithm and action form, and how users' choices change them."""

import inspect
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from dualmode_env import InputError
from dualmode_env.errors import unknown
from dualmode_env.files.names import import_named, is_import_name

_PPO = {"n_envs": 256, "n_steps": 10, "n_epochs": 1, "gamma": 0.99, "twins": True}
_A2C = {"n_envs": 128, "n_steps": 5, "gamma": 0.99, "twins": True, "normalize_advantage": True}
_OFF_POLICY = {"n_envs": 64, "width": 64, "buffer_size": 200_000, "learning_starts": 12_800, "train_freq": 1}
_DQN = {"gamma": 0.95, "n_steps": 5, "target_update_interval": 6_400}
_SET = {"width": 32, "log_std_init": -1.2}
_WITH_CRITIC = {"gamma": 0.9, "gae_lambda": 0.8}
_STOCK = {"width": 64}
_ON_ROWS = {"n_envs": 64, "n_steps": 32, "batch_size": 2048, "n_epochs": 1, "learning_rate": 1e-3, "log_std_init": -2.0}

# For each algorithm the first action form is its default. The names are Stable-Baselines3's, but for those in OURS.
RECIPES: dict[str, dict[str, dict[str, Any]]] = {
    "ppo": {
        "priority": _PPO | _SET | {"width": 16, "batch_size": 256, "learning_rate": 3e-3},
        # A rollout must outlast the suite's deadlines, or it shows little of what a decision costs.
        "control": _PPO | _SET | {"n_envs": 64, "n_steps": 40, "batch_size": 64, "learning_rate": 1e-3},
        "weights": _PPO | _STOCK | {"batch_size": 640, "learning_rate": 2e-3, "log_std_init": -1.0},
        "rule": _PPO | _STOCK | {"batch_size": 640, "learning_rate": 2e-3},
        "apps": _STOCK | _WITH_CRITIC | _ON_ROWS,
    },
    "app-ppo": {"apps": {"n_envs": 64, "width": 64}},
    "a2c": {
        "weights": _A2C | _STOCK | {"learning_rate": 1e-3, "log_std_init": -1.0},
        "rule": _A2C | _STOCK | {"learning_rate": 1e-3},
        "priority": _A2C | _SET | {"learning_rate": 3e-3},
        "control": _A2C | _SET | {"learning_rate": 3e-3},
    },
    "sac": {
        "weights": _OFF_POLICY | {"batch_size": 256, "learning_rate": 2e-3, "gamma": 0.8, "ent_coef": "auto_0.002"}
    },
    # A rule's worth shows only when a frame's jobs are due, so DQN needs returns of several steps to find the best.
    "dqn": {"rule": _OFF_POLICY | _DQN | {"batch_size": 512, "learning_rate": 5e-4}},
}
_WITHOUT_RECIPE = {"n_envs": 8}
BY_JOB = ("priority", "control")
OURS = ("n_envs", "width", "log_std_init", "twins", "details")
POLICY_KWARGS = "policy_kwargs."
_NOT_SETTINGS = (
    *("policy", "env", "seed", "device", "verbose", "tensorboard_log", "policy_kwargs", "action_noise"),
    *("optimize_memory_usage", "workers"),
)
_SCHEDULED = ("learning_rate", "clip_range", "clip_range_vf")
_COUNTS = (
    *("n_envs", "width", "n_steps", "n_epochs", "batch_size", "buffer_size", "train_freq", "target_update_interval"),
    *("copies", "minibatches"),
)


@dataclass(frozen=True)
class Recipe:
    """`algo`, `policy`, `reward` and `wrapper` are as their flags take them."""

    algo: str
    actions: str
    settings: dict[str, Any]  # flat, with a dotted name for each of the policy's keywords
    policy: str | None = None
    reward: str | None = None
    wrapper: str | None = None
    is_tuned: bool = True

    @property
    def label(self) -> str:
        return self.algo.rpartition(":")[2]


def dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, dict) and value:
            yield from dotted(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _has_credit_by_app(actions: str | None, policy: str | None) -> bool:
    from agents.apps.policy import AppPolicy

    if policy is None:
        return actions == "apps"
    found = import_named(policy, "policy") if is_import_name(policy) else None
    return policy == AppPolicy.__name__ or (isinstance(found, type) and issubclass(found, AppPolicy))


def choose_recipe(
    algo: str,
    actions: str | None,
    changes: Mapping[str, Any],
    policy: str | None = None,
    reward: str | None = None,
    wrapper: str | None = None,
) -> Recipe:
    from agents.learned.set_policy import SetPolicy
    from agents.runs.method import APP_PPO, algorithm_named, keywords_of, policy_kind, policy_named

    for what, name in (("reward", reward), ("wrapper", wrapper)):
        if name is not None and not (is_import_name(name) and callable(import_named(name, what))):
            raise InputError(f"the {what} must be a function or class, named as module:name, not {name!r}")
    algo = APP_PPO if algo == "ppo" and _has_credit_by_app(actions, policy) else algo
    algorithm, changes = algorithm_named(algo), dict(dotted(changes))
    keywords = keywords_of(algorithm)
    stock = next((name for name in RECIPES if issubclass(algorithm, algorithm_named(name))), None)
    chosen = None if policy is None else policy_named(policy, algorithm)
    is_set = issubclass(chosen, SetPolicy) if chosen else issubclass(SetPolicy, policy_kind(algorithm))
    if stock is None:
        forms = dict.fromkeys([*BY_JOB * is_set, "weights", "rule", *BY_JOB, "apps"], _WITHOUT_RECIPE)
        actions = actions or ("rule" if "exploration_fraction" in keywords else None)
    else:
        forms = RECIPES[stock]
    actions = actions or ("priority" if chosen and is_set else next(iter(forms)))
    if actions not in forms:
        raise InputError(f"{algo} cannot train on the {actions!r} action; it takes {' or '.join(forms)}")
    if chosen and is_set and actions not in BY_JOB:
        raise InputError(f"the policy {policy} gives outputs for each job, so it does not fit the {actions!r} action")
    if policy and policy.startswith("Mlp") and actions in BY_JOB:
        raise InputError(
            f"{policy} needs a flat observation, which the {actions!r} action has not; "
            f"use {policy.replace('Mlp', 'MultiInput')}, or the apps, weights or rule action"
        )
    if policy and policy.startswith("MultiInput") and actions == "apps":
        raise InputError(f"each app's observation is flat, so use {policy.replace('MultiInput', 'Mlp')}")
    has_layers = any(name.startswith(f"{POLICY_KWARGS}net_arch") for name in changes)
    if has_layers and is_set and actions in BY_JOB and "net_arch" not in keywords_of(chosen or SetPolicy):
        raise InputError("the set policy has no net_arch; set its width, or use the weights action for an MLP")

    tuned = (
        forms[actions] if stock is None else _inherited(forms[actions], keywords, keywords_of(algorithm_named(stock)))
    )
    ours = {"details": False} | (_SET if is_set and actions in BY_JOB else {})
    if chosen:  # It keeps its own shape.
        has_usual_noise = keywords_of(chosen).get("log_std_init") == keywords_of(SetPolicy)["log_std_init"]
        dropped = ("width",) if is_set and has_usual_noise else ("width", "log_std_init")
        tuned = {name: value for name, value in tuned.items() if name not in dropped}
    defaults = {name: value for name, value in keywords.items() if not ("buffer_" in name and value is None)}
    _check_changes(algo, changes, ours | defaults | tuned)
    return Recipe(algo, actions, _settings(tuned, changes), policy, reward, wrapper, stock is not None)


def _inherited(tuned: dict[str, Any], keywords: dict[str, Any], stock_keywords: dict[str, Any]) -> dict[str, Any]:
    """Without what a subclass does not take, or has a default of its own for."""
    shared = [
        name
        for name in tuned
        if name in keywords and keywords[name] in (stock_keywords.get(name), inspect.Parameter.empty)
    ]
    return {name: value for name, value in tuned.items() if name in OURS or name in shared}


def _settings(tuned: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    settings = tuned | changes
    if settings.get("twins") and settings["n_envs"] % 2:
        raise InputError("n_envs must be even, as environments play in pairs; or set twins=false")
    if settings.get("twins") is False:
        return settings | (_WITH_CRITIC if "gamma" in tuned else {}) | changes
    for name in ("gae_lambda", "vf_coef", "clip_range_vf") if settings.get("twins") else ():
        if name in changes:
            raise InputError(f"{name} has no effect, as twins need no critic; set twins=false to use it")
    return settings


def _check_changes(algo: str, changes: dict[str, Any], defaults: dict[str, Any]) -> None:
    from agents.runs.method import algorithm_named, keywords_of

    familiar = {*OURS, *(name for stock in RECIPES for name in keywords_of(algorithm_named(stock)))}
    known = [name for name in defaults if name not in _NOT_SETTINGS and not name.startswith("_")]
    for name, value in changes.items():
        if not name.startswith(POLICY_KWARGS) and name not in known:
            raise InputError(unknown(f"{algo} setting", name, [*known, f"{POLICY_KWARGS}NAME"]))
        if name in _SCHEDULED and is_import_name(value):
            import_named(value, "schedule")
        elif name in familiar:  # What a value of someone's own may be, only their code knows.
            _check_setting(name, value, defaults[name])


def _check_setting(name: str, value: Any, default: Any) -> None:
    is_number = type(value) in (int, float) and math.isfinite(value)
    if isinstance(default, bool):
        holds, rule = isinstance(value, bool), "true or false"
    elif name in _COUNTS:
        most = 4096 if name == "width" else 10**9
        holds, rule = type(value) is int and 1 <= value <= most, f"a whole number from 1 to {most:,}"
    elif name in ("learning_rate", "exploration_fraction"):
        holds, rule = is_number and 0 < value <= 1, "a number above 0 and up to 1"
    elif name in ("gamma", "gae_lambda", "handover_gamma", "tau") or name.startswith("exploration_"):
        holds, rule = is_number and 0 <= value <= 1, "a number from 0 to 1"
    elif name in ("log_std_init", "target_entropy"):
        holds, rule = is_number, "a number"
    elif isinstance(default, int) and name != "max_grad_norm":
        holds, rule = type(value) is int and value >= 0, "a whole number of 0 or more"
    else:
        is_auto = isinstance(default, str) and str(value).startswith("auto")
        holds, rule = is_auto or (is_number and value >= 0), "a number of 0 or more"
    if not holds:
        raise InputError(f"the setting {name} must be {rule}, not {value!r}")

"""Tuned settings for each algorithm and action form, and the model that they make."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gymnasium.spaces import flatdim

from dualmode_env import InputError, Scenario
from dualmode_env.errors import unknown
from dualmode_env.limits import require_memory

_PPO = {"n_envs": 256, "n_steps": 10, "n_epochs": 1, "gamma": 0.99, "twins": True}
_A2C = {"n_envs": 128, "n_steps": 5, "gamma": 0.99, "twins": True, "normalize_advantage": True}
_OFF_POLICY = {"n_envs": 64, "width": 64, "buffer_size": 200_000, "learning_starts": 12_800, "train_freq": 1}
_DQN = {"gamma": 0.95, "n_steps": 5, "target_update_interval": 6_400}
_SET = {"width": 32, "log_std_init": -1.2}
_WITH_CRITIC = {"gamma": 0.9, "gae_lambda": 0.8}
_STOCK = {"width": 64}

# For each algorithm the first action form is its default. The names are Stable-Baselines3's, but for those in _OWN.
RECIPES: dict[str, dict[str, dict[str, Any]]] = {
    "ppo": {
        "priority": _PPO | _SET | {"batch_size": 256, "learning_rate": 5e-3},
        "weights": _PPO | _STOCK | {"batch_size": 640, "learning_rate": 2e-3, "log_std_init": -1.0},
        "rule": _PPO | _STOCK | {"batch_size": 640, "learning_rate": 2e-3},
    },
    "a2c": {
        "weights": _A2C | _STOCK | {"learning_rate": 1e-3, "log_std_init": -1.0},
        "rule": _A2C | _STOCK | {"learning_rate": 1e-3},
        "priority": _A2C | _SET | {"learning_rate": 3e-3},
    },
    "sac": {
        "weights": _OFF_POLICY | {"batch_size": 256, "learning_rate": 2e-3, "gamma": 0.8, "ent_coef": "auto_0.002"}
    },
    # A rule's worth shows only when a frame's jobs are due, so DQN needs returns of several steps to find the best.
    "dqn": {"rule": _OFF_POLICY | _DQN | {"batch_size": 512, "learning_rate": 5e-4}},
}
_OWN = ("n_envs", "width", "log_std_init", "twins")
_NOT_SETTINGS = (
    *("policy", "env", "seed", "device", "verbose", "tensorboard_log", "policy_kwargs", "action_noise"),
    *("use_sde", "sde_sample_freq", "use_sde_at_warmup", "optimize_memory_usage"),
)
_COUNTS = (
    "n_envs",
    "width",
    "n_steps",
    "n_epochs",
    "batch_size",
    "buffer_size",
    "train_freq",
    "target_update_interval",
)


@dataclass(frozen=True)
class Recipe:
    algo: str
    actions: str
    settings: dict[str, Any]


def _algorithm(algo: str) -> Any:
    import stable_baselines3

    return getattr(stable_baselines3, algo.upper())


def choose_recipe(algo: str, actions: str | None, changes: Mapping[str, Any]) -> Recipe:
    if algo not in RECIPES:
        raise InputError(unknown("algorithm", algo, RECIPES))
    actions = actions or next(iter(RECIPES[algo]))
    if actions not in RECIPES[algo]:
        raise InputError(f"{algo} cannot train on the {actions!r} action; it takes {' or '.join(RECIPES[algo])}")
    tuned = RECIPES[algo][actions]
    if changes:
        parameters = inspect.signature(_algorithm(algo)).parameters.values()
        defaults = {p.name: p.default for p in parameters if not ("buffer_" in p.name and p.default is None)} | tuned
        known = [name for name in defaults if name not in _NOT_SETTINGS and not name.startswith("_")]
        for name, value in changes.items():
            if name not in known:
                raise InputError(unknown(f"{algo} setting", name, known))
            _check_setting(name, value, defaults[name])
    settings = tuned | dict(changes)
    if settings.get("twins") and settings["n_envs"] % 2:
        raise InputError("n_envs must be even, as environments play in pairs; or set twins=false")
    if settings.get("twins") is False:
        settings = settings | _WITH_CRITIC | dict(changes)
    elif settings.get("twins"):
        for name in ("gae_lambda", "vf_coef", "clip_range_vf"):
            if name in changes:
                raise InputError(f"{name} has no effect, as twins need no critic; set twins=false to use it")
    return Recipe(algo, actions, settings)


def _check_setting(name: str, value: Any, default: Any) -> None:
    is_number = type(value) in (int, float) and math.isfinite(value)
    if isinstance(default, bool):
        holds, rule = isinstance(value, bool), "true or false"
    elif name in _COUNTS:
        most = 4096 if name == "width" else 10**9
        holds, rule = type(value) is int and 1 <= value <= most, f"a whole number from 1 to {most:,}"
    elif name in ("learning_rate", "exploration_fraction"):
        holds, rule = is_number and 0 < value <= 1, "a number above 0 and up to 1"
    elif name in ("gamma", "gae_lambda", "tau") or name.startswith("exploration_"):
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


def build_model(recipe: Recipe, scenarios: Sequence[Scenario], seed: int, progress: Callable[[], float]) -> Any:
    """`progress` runs from 0 to 1, by steps or by time. The learning rate falls with it to a twentieth."""
    from agents.learned.set_policy import SetPolicy
    from dualmode_env.sb3 import make_vec_env
    from train.learning.twins import TwinRecorder, with_twins

    settings = recipe.settings
    is_set = recipe.actions == "priority"
    env: Any = make_vec_env(n_envs=settings["n_envs"], scenario=list(scenarios), actions=recipe.actions)
    step_bytes = 4 * (flatdim(env.observation_space) + flatdim(env.action_space) + 8)
    steps = settings.get("buffer_size") or settings["n_envs"] * settings["n_steps"]
    require_memory(2 * steps * step_bytes, f"a buffer of {steps:,} steps", "lower n_envs, n_steps or buffer_size")

    options = {name: value for name, value in settings.items() if name not in _OWN}
    options["learning_rate"] = lambda _: settings["learning_rate"] * (1 - 0.95 * progress())
    shape = {"width": settings["width"]} if is_set else {"net_arch": [settings["width"]] * 2}
    noise = {name: settings[name] for name in ["log_std_init"] if name in settings}
    algorithm = _algorithm(recipe.algo)
    if settings.get("twins"):
        algorithm, env = with_twins(algorithm), TwinRecorder(env)
        options["vf_coef"] = 0.0  # Twins need no critic.
    try:
        model = algorithm(
            SetPolicy if is_set else "MlpPolicy",
            env,
            policy_kwargs=shape | noise,
            seed=seed % 2**32,
            device="cpu",
            **options,
        )
    except (AssertionError, ValueError) as error:
        raise InputError(f"{recipe.algo} refuses these settings: {error}") from None
    if recipe.algo == "dqn":
        exploration = model.exploration_schedule
        model.exploration_schedule = lambda _: exploration(1 - progress())
    return model

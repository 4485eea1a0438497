"""The weights of `pretrained`, and for each task `tuned`, `learned` and `apps-ppo`."""

from pathlib import Path
from typing import Any

from agents.apps.player import stored_weights
from agents.runs.rule_file import SavedRule, read_rule
from dualmode_env.errors import InputError, unknown

# Nothing is tuned or trained on city-large, which tests how a scheduler carries over to a larger network.
_TRAINING_TASKS = ("short-blockage", "fast-fading", "xr-nr", "crowd", "city", "city-indoor", "city-beams")
MADE_FOR = {task: task for task in _TRAINING_TASKS} | {"city-large": "city"}
SHIPPED_RULES = ("tuned", "learned")
APPS_PPO = "apps-ppo"
SHIPPED = (*SHIPPED_RULES, APPS_PPO)
PRETRAINED = Path(__file__).parent / "pretrained.json"


def made_for(name: str, task: Any) -> str:
    """The task whose file the agent plays on this one; "all" without a task."""
    if task is None:
        return "all"
    if not isinstance(task, str) or task not in MADE_FOR:
        raise InputError(f"agent {name!r}: {unknown('task', task, MADE_FOR)}")
    return task if name == "tuned" else MADE_FOR[task]


def in_words(task: str) -> str:
    return "all tasks together" if task == "all" else task


def shipped_rule(name: str, task: Any = None) -> SavedRule:
    if name == APPS_PPO:
        return SavedRule.of_actor(stored_weights(shipped_weights(task)))
    return read_rule(Path(__file__).parent / name / f"{made_for(name, task)}.json")


def shipped_weights(task: Any = None) -> Path:
    return Path(__file__).parent / APPS_PPO / f"{made_for(APPS_PPO, task)}.safetensors"

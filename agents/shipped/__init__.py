"""The weights of `pretrained`, the networks of `learned`, and the constants of `tuned` that `commands.sh` makes."""

from pathlib import Path
from typing import Any

from agents.runs.rule_file import SavedRule, read_rule
from dualmode_env.errors import InputError, unknown

# Nothing is tuned or trained on city-large, which tests how a scheduler carries over to a larger network.
_TRAINING_TASKS = ("short-blockage", "fast-fading", "xr-nr", "city", "city-indoor")
MADE_FOR = {task: task for task in _TRAINING_TASKS} | {"city-large": "city"}
SHIPPED = ("tuned", "learned")
PRETRAINED = Path(__file__).parent / "pretrained.json"


def shipped_file(name: str, task: Any, suffix: str) -> Path:
    """Without a task, what was made for all together."""
    if task is not None and (not isinstance(task, str) or task not in MADE_FOR):
        raise InputError(f"agent {name!r}: {unknown('task', task, MADE_FOR)}")
    own_file = Path(__file__).parent / name / f"{task or 'all'}{suffix}"
    return own_file if own_file.exists() else own_file.with_stem(MADE_FOR[str(task)])


def shipped_rule(name: str, task: Any = None) -> SavedRule:
    return read_rule(shipped_file(name, task, ".json"))

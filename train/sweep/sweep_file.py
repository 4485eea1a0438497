"""Reading a sweep file: its keys, their types, and the line of a mistake."""

import math
import reprlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agents.runs.budget import DEFAULT_STEPS
from dualmode_env import InputError
from dualmode_env.errors import unknown
from dualmode_env.files.names import is_import_name
from dualmode_env.files.toml import read_toml
from dualmode_env.scenario.messages import all_keys, line_of
from train.learning.recipes import RECIPES, dotted
from train.sb3 import Flags as TrainingFlags

FORMAT = 1
MAX_RUNS = 10_000

Axes = dict[str, list[Any]]  # The values that each key takes in turn.

# Flags of `train.sb3` that are axes like its settings, under [settings] or for all algorithms at the top.
CHOICES = ("actions", "policy", "reward", "wrapper", "device")
_TRAINING_KEYS = (*CHOICES, "steps", "settings", "test_seed", "validations", "validation_episodes")
_KEYS = ("format", "scenarios", "set", "agents", "algos", "seeds", "episodes", "metrics", "against", *_TRAINING_KEYS)


@dataclass
class Sweep:
    path: Path
    text: str
    scenarios: list[str] = field(default_factory=lambda: ["cell-edge"])
    overrides: Axes = field(default_factory=dict)
    agents: list[str] = field(default_factory=list)
    algos: list[str] = field(default_factory=list)
    settings: dict[str, Axes] = field(default_factory=dict)  # by algorithm
    steps: list[int] = field(default_factory=lambda: [DEFAULT_STEPS])
    seeds: list[int] = field(default_factory=lambda: [0])
    episodes: int = 256
    metrics: list[str] = field(default_factory=list)  # to show beside the outage
    against: str | None = None  # the metric that the others are plotted against
    test_seed: int = 0
    validations: int = TrainingFlags.validations
    validation_episodes: int = 128

    @property
    def test_seeds(self) -> list[int]:
        """Where something is trained, `seeds` are for that, and everyone plays the same test episodes."""
        return [self.test_seed] if self.algos else self.seeds

    def count_runs(self) -> int:
        points = len(self.scenarios) * math.prod(map(len, self.overrides.values()))
        learners = len(self.steps) * sum(math.prod(map(len, axes.values())) for axes in self.settings.values())
        return points * (len(self.agents) * len(self.test_seeds) + learners * len(self.seeds))

    def key_of_setting(self, algo: str, name: str) -> str:
        own = f"settings.{algo}.{name}"
        return next((key for key in (own, f"settings.{name}") if line_of(key, self.text)), name)

    def mistake(self, message: str, *keys: str) -> InputError:
        """An error at the line of the first of `keys` that the file has."""
        line = next(filter(None, (line_of(key, self.text) for key in keys)), None)
        return InputError(f"{self.path}, line {line}: {message}" if line else f"{self.path}: {message}")

    @contextmanager
    def blaming(self, table: str, keys: Mapping[str, str] | None = None) -> Iterator[None]:
        """Place an error at `table`, or at the one of its `keys` (name: full key) that the message names first."""
        try:
            yield
        except InputError as error:
            message = str(error)
            named = sorted((message.find(name), -len(name), key) for name, key in (keys or {}).items())
            raise self.mistake(message, *(key for place, _, key in named if place >= 0), table) from None


def read_sweep(path: Path) -> Sweep:
    table, text = read_toml(path.expanduser(), "sweep file")
    sweep = Sweep(path.expanduser(), text)
    if (written := table.pop("format", FORMAT)) != FORMAT:
        raise sweep.mistake(f"format {written!r} is not known; this release reads format {FORMAT}", "format")
    for key, value in table.items():
        if key not in _KEYS:
            raise sweep.mistake(_unknown_key(key), key)
        if key in ("set", "settings"):
            _check_table(sweep, key, value)
        elif key not in CHOICES:
            with sweep.blaming(key):
                setattr(sweep, key, _checked(key, value))
    if not sweep.agents and not sweep.algos:
        raise sweep.mistake('there is nothing to run; add agents = ["paper"] to evaluate, or algos = ["ppo"] to train')
    for key in _TRAINING_KEYS:
        if key in table and not sweep.algos:
            raise sweep.mistake(f"{key}: has no effect unless algos names an algorithm to train", key)
    sweep.overrides = _axes(sweep, "set", table.get("set", {}))
    sweep.settings = _settings(sweep, table.get("settings", {}), {key: table[key] for key in CHOICES if key in table})
    if (runs := sweep.count_runs()) > MAX_RUNS:
        count = f"{runs:,}" if runs < 10**15 else "over 10^15"
        raise sweep.mistake(f"the grid has {count} runs, and the limit is {MAX_RUNS:,}; shorten its lists or split it")
    return sweep


def _unknown_key(key: str) -> str:
    if key in all_keys():
        return f"{key!r} is a key of the scenario; put it under [set]"
    if key == "policy_kwargs" or any(key in tuned for forms in RECIPES.values() for tuned in forms.values()):
        return f"{key!r} is a setting of the algorithm; put it under [settings]"
    return unknown("key", key, _KEYS)


def _check_table(sweep: Sweep, name: str, table: Any) -> None:
    if not isinstance(table, dict):
        raise sweep.mistake(f"{name}: must be a table, as [{name}] with one key = [values] a line", name)
    for key in table:
        if (key in _KEYS or key == "scenario") and (name == "set" or key not in CHOICES):
            proper = "scenarios" if key == "scenario" else key
            message = f"{key!r} does not belong under [{name}]; write {proper} above the first table"
            raise sweep.mistake(message, f"{name}.{key}")


def _checked(key: str, value: Any) -> Any:
    if key == "against":
        if not isinstance(value, str):
            raise InputError(f"against: must be one metric's name in quotes, not {reprlib.repr(value)}")
        return value
    if key in ("scenarios", "agents", "algos", "metrics"):
        names = [] if value == [] and key != "scenarios" else _values(key, value)
        for name in names:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"{key}: must be a list of names in quotes, and has {reprlib.repr(name)}")
            if key == "algos" and name not in RECIPES and not is_import_name(name):
                raise InputError(unknown("algorithm", name, RECIPES) + "; or give module:name")
        return names
    if key == "seeds" and not isinstance(value, list):  # 3 could be a seed or a count.
        raise InputError(f"seeds: must be a list of the seeds, such as [0, 1, 2], not {reprlib.repr(value)}")
    if key in ("seeds", "steps"):
        return [_whole(key, number, 0) for number in _values(key, value)]
    return _whole(key, value, 0 if key == "test_seed" else 1)


def _whole(key: str, value: Any, least: int) -> int:
    if type(value) not in (int, float) or not least <= value < 2**63 or value % 1:
        raise InputError(f"{key}: must be a whole number from {least} to 2^63 - 1, not {reprlib.repr(value)}")
    return int(value)


def _values(key: str, value: Any) -> list[Any]:
    """One value, or a list without repeats: a repeated seed would narrow an interval for nothing."""
    values = value if isinstance(value, list) else [value]
    if not values:
        raise InputError(f"{key}: the list is empty; give a value or leave the line out")
    seen = set()
    for item in values:
        text = repr(int(item) if isinstance(item, float) and item.is_integer() else item)
        if text in seen:
            raise InputError(f"{key}: has {reprlib.repr(item)} twice")
        seen.add(text)
    return values


def _axes(sweep: Sweep, name: str, table: Mapping[str, Any]) -> Axes:
    axes: Axes = {}
    for key, value in dotted(table):
        if key in axes:
            raise sweep.mistake(f"{key}: is set twice", f"{name}.{key}")
        with sweep.blaming(f"{name}.{key}"):
            axes[key] = _values(key, value)
    return axes


def _settings(sweep: Sweep, table: Mapping[str, Any], at_top: Mapping[str, Any]) -> dict[str, Axes]:
    for key in at_top.keys() & table.keys():
        raise sweep.mistake(f"{key}: is set twice", f"settings.{key}")
    own = {algo: value for algo, value in table.items() if isinstance(value, dict) and algo != "policy_kwargs"}
    for algo in own:
        if algo not in sweep.algos:
            message = f"[settings.{algo}] is for none of the algos: {unknown('algorithm', algo, sweep.algos)}"
            raise sweep.mistake(message, f"settings.{algo}")
        _check_table(sweep, f"settings.{algo}", own[algo])
    shared = _axes(sweep, "settings", {key: value for key, value in {**at_top, **table}.items() if key not in own})
    return {algo: shared | _axes(sweep, f"settings.{algo}", own.get(algo, {})) for algo in sweep.algos}

"""From a sweep file to its runs, every one checked before any starts."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import agents
from agents.runs.rule_file import RULE_FILE, read_rule
from dualmode_env import InputError, Scenario, load_scenario
from dualmode_env.limits import require_memory
from dualmode_env.scenario.checks import files_of, own_kinds
from train.evaluation.episodes import check_playable, episode_seeds
from train.evaluation.game import environment_options
from train.evaluation.specs import (
    distinct_labels,
    files_by_member,
    label_and_source,
    load_groups,
    load_scenarios,
    name_and_options,
)
from train.learning.recipes import choose_recipe
from train.output.runs import file_names, scenario_table
from train.sweep.metrics import Shown, shown_metrics
from train.sweep.sweep_file import CHOICES, Axes, Sweep
from train.sweep.task import Task, Training, digest, module_digest


@dataclass(frozen=True)
class GridPoint:
    """A scenario with one value of each override."""

    base: str
    varied: dict[str, Any]

    @property
    def label(self) -> str:
        return " ".join([self.base, *_pairs(self.varied)])


@dataclass(frozen=True)
class Run:
    point: GridPoint
    agent: str  # its label
    varied: dict[str, Any]  # of the algorithm's settings and steps
    seed: int
    task: Task
    unfinished: str | None = None  # the mark of stored runs, whose budgets do not travel to the workers

    @property
    def label(self) -> str:
        return f"{self.point.label} | {self.agent} | seed {self.seed}"

    @property
    def description(self) -> dict[str, Any]:
        return {"scenario": self.point.label, "agent": self.agent, "seed": self.seed, "id": self.task.id}


@dataclass(frozen=True)
class Grid:
    runs: list[Run]
    files: dict[str, bytes]  # Read once, so that editing one during the sweep changes no run.
    shown: Shown


@dataclass(frozen=True)
class _Player:
    """An agent or an algorithm, and for each of its seeds its part of a task."""

    label: str
    varied: dict[str, Any]
    parts: dict[int, dict[str, Any]]
    files: tuple[str, ...] = ()
    modules: tuple[str, ...] = ()
    unfinished: str | None = None


def make_grid(sweep: Sweep, allow_code: bool = False) -> Grid:
    files: dict[str, bytes] = {}
    digests: dict[str, str] = {}
    runs = []
    with contextlib.chdir(sweep.path.parent):  # Paths in the file are relative to it.
        with sweep.blaming("episodes"):
            episode_seeds("test", 0, sweep.episodes)
        points = list(_points(sweep, files))
        shown = shown_metrics(sweep, (load_scenario(part["scenario"]) for _, part, _ in points))
        players = [*_agents(sweep, files, allow_code), *_learners(sweep, load_scenario(points[0][1]["scenario"]))]
    labels = distinct_labels([player.label for player in players])
    for (point, scenario_part, models), (label, player) in itertools.product(points, zip(labels, players, strict=True)):
        names = [*models, *player.modules, *_modules(spec.rpartition("=")[2] for spec in shown.own)]
        digests |= {name: module_digest(name) for name in names if name not in digests}
        shared = scenario_part | {
            "modules": {name: digests[name] for name in names},
            "files": (*itertools.chain(*scenario_part["traces"].values()), *player.files),
            "episodes": sweep.episodes,
            "metrics": shown.own,
        }
        for seed, part in player.parts.items():
            runs.append(Run(point, label, player.varied, seed, Task(**shared, **part), player.unfinished))
    return Grid(runs, files, shown)


def _combinations(axes: Axes) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each choice of values, and the part of it that differs between choices."""
    for values in itertools.product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        yield chosen, {key: value for key, value in chosen.items() if len(axes[key]) > 1}


def _pairs(values: dict[str, Any]) -> list[str]:
    return [f"{key}={str(value).lower() if isinstance(value, bool) else value}" for key, value in values.items()]


def _points(sweep: Sweep, files: dict[str, bytes]) -> Iterator[tuple[GridPoint, dict[str, Any], list[str]]]:
    """Each point, its part of a task, and the user's modules that it names."""
    with sweep.blaming("scenarios"):
        bases = load_scenarios(sweep.scenarios)
    traces: dict[str, str] = {}
    for (name, base), (overrides, varied) in itertools.product(bases.items(), _combinations(sweep.overrides)):
        point = GridPoint(name, varied)
        with sweep.blaming("set" if overrides else "scenarios", {key: f"set.{key}" for key in overrides}):
            try:
                scenario = load_scenario(base, **overrides)
                check_playable([scenario], max(sweep.episodes, sweep.validation_episodes if sweep.algos else 1))
            except InputError as error:
                raise InputError(f"{error} (in {point.label})") from None
        paths = files_of(scenario)
        traces |= {
            path: _pack([Path(path)], files)[0] for path in itertools.chain(*paths.values()) if path not in traces
        }
        part = {
            "scenario_name": file_names([name])[0],
            "scenario": scenario_table(scenario),
            "traces": {key: tuple(traces[path] for path in paths[key]) for key in paths},
        }
        yield point, part, [kind.partition(":")[0] for kind in own_kinds(scenario)]


def _pack(paths: Sequence[Path], files: dict[str, bytes]) -> list[str]:
    """Add files to those that travel, in a folder named after their contents, and give their names."""
    require_memory(sum(path.stat().st_size for path in paths), f"a copy of {paths[0]}", "split the sweep")
    contents = [path.read_bytes() for path in paths]
    folder = digest("".join(map(digest, contents)).encode())
    names = [f"{folder}/{path.name}" for path in paths]
    files.update(zip(names, contents, strict=True))
    return names


def _agents(sweep: Sweep, files: dict[str, bytes], allow_code: bool) -> Iterator[_Player]:
    with sweep.blaming("agents"):
        groups = load_groups(sweep.agents, allow_code) if sweep.agents else []
        for member in (member for group in groups for member in group.members):
            environment_options(member)
    for spec, group in zip(sweep.agents, groups, strict=True):
        sources = [str(getattr(member, "name", "")) for member in group.members]  # A trained one's is its folder.
        packed: list[list[str]] = []
        modules: tuple[str, ...] = ()
        who: dict[str, Any] = {"agent": spec}
        if own := re.search(r"(?:^|=)([\w.]+):[\w.]+(?:,|$)", spec):
            with sweep.blaming("agents"):
                modules, who["agent_files"] = (own[1],), _pack_options(spec, files)
            packed = [list(names.values()) for names in who["agent_files"]]
        elif sources[0].partition(",")[0] not in agents.NAMES:
            stored = [_stored(Path(source), member) for source, member in zip(sources, group.members, strict=True)]
            packed = [_pack(paths, files) for paths, _ in stored]
            modules = _modules(name for _, code in stored for name in code)
            who = {"policies": tuple(names[0].partition("/")[0] for names in packed)}
        parts = {seed: {"test_seed": seed, **who} for seed in sweep.test_seeds}
        yield _Player(group.label, {}, parts, tuple(itertools.chain(*packed)), modules, group.unfinished)


def _pack_options(spec: str, files: dict[str, bytes]) -> tuple[dict[str, str], ...]:
    """What the patterns in an own agent's options match."""
    members = files_by_member(name_and_options(label_and_source(spec)[1])[1])
    for path in (path for own in members for path in own.values() if not Path(path).is_file()):
        raise InputError(f"{path} is a folder; in a sweep, an option's pattern must match files")
    return tuple({key: _pack([Path(path)], files)[0] for key, path in own.items()} for own in members)


def _stored(folder: Path, agent: Any) -> tuple[list[Path], list[str]]:
    """The files that the agent was loaded from, and the code that they name."""
    if (folder / RULE_FILE).exists():
        return [folder / RULE_FILE], read_rule(folder / RULE_FILE, allow_code=True).code

    from agents.runs.storage import DESCRIPTION, WEIGHTS

    return [folder / DESCRIPTION, folder / WEIGHTS], agent.method.code if hasattr(agent, "method") else []


def _modules(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name.partition(":")[0] for name in names))


def _learners(sweep: Sweep, scenario: Scenario) -> Iterator[_Player]:
    """A method of someone's own is tried on `scenario`."""
    for algo, axes in sweep.settings.items():
        from train.learning.learner import try_out_recipe

        for chosen, varied in _combinations(axes | {"steps": sweep.steps}):
            steps = chosen.pop("steps")
            keys = {key: sweep.key_of_setting(algo, key) for key in chosen} | {"algorithm": "algos"}
            if "actions" in keys:
                keys["cannot train on"] = keys["actions"]
            choices = {key: str(value) for key in CHOICES if (value := chosen.pop(key, "default")) != "default"}
            device = choices.pop("device", "cpu")  # Only a worker can tell whether it has one.
            with sweep.blaming("settings", keys):
                recipe = choose_recipe(algo, choices.pop("actions", None), chosen, **choices)
                code = try_out_recipe(recipe, [scenario])
            validation = {"validations": sweep.validations, "validation_episodes": sweep.validation_episodes}
            more: dict[str, Any] = {**validation, **choices, "device": device}
            training = Training(algo, recipe.actions, recipe.settings, steps, 0, **more)
            parts = {
                seed: {"test_seed": sweep.test_seed, "training": replace(training, seed=seed)} for seed in sweep.seeds
            }
            yield _Player(",".join([algo, *_pairs(varied)]), varied, parts, modules=_modules(code))

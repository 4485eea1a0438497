"""How the text of flags becomes scenarios and agents."""

import glob
import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import agents
from agents import Agent
from agents.own import own_agent
from dualmode_env import InputError, Scenario, load_scenario
from dualmode_env.files.names import import_named, is_import_name
from dualmode_env.rewards import Reward
from dualmode_env.scenario.naming import describe
from train.evaluation.agent_groups import AgentGroup, as_agent
from train.evaluation.service import checked_metrics


def parse_value(text: str) -> Any:
    """A TOML or JSON value, or else the text. Python's True, False and None, and unquoted words in a list, do too."""
    text = text.strip()
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if text in ("None", "null"):
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        pass
    if text.startswith(("[", "{")):
        with suppress(ValueError, RecursionError):
            return json.loads(text)
    if text.startswith("[") and text.endswith("]"):
        return [parse_value(item) for item in text[1:-1].split(",")]
    return float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) else text


def parse_settings(pairs: Iterable[str], what: str = "--set") -> dict[str, Any]:
    settings = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{what} takes KEY=VALUE, without spaces round the sign; got {pair!r}")
        settings[key.strip()] = parse_value(value)
    return settings


def as_pairs(settings: Mapping[str, Any]) -> tuple[str, ...]:
    """What `parse_settings` reads back."""
    return tuple(
        f"{name}={repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)}"
        for name, value in settings.items()
    )


def distinct_labels(labels: Sequence[str]) -> list[str]:
    """Number the repeats, so that no row replaces another."""
    distinct: list[str] = []
    for label in labels:
        name, number = label, 1
        while name in distinct:
            number += 1
            name = f"{label} ({number})"
        distinct.append(name)
    return distinct


def load_scenarios(sources: Sequence[Any], overrides: Iterable[str] = ()) -> dict[str, Scenario]:
    """Scenarios by label: a preset's name or a file's stem, or else what it sets."""
    if not sources:
        raise InputError("--scenario needs at least one preset or file")
    settings = parse_settings(overrides)
    if "scenario" in settings:
        raise InputError("choose the scenario with --scenario, not with --set")
    scenarios = [load_scenario(source, **settings) for source in sources]
    labels = [
        Path(source).stem if isinstance(source, str | os.PathLike) else describe(scenario)
        for source, scenario in zip(sources, scenarios, strict=True)
    ]
    return dict(zip(distinct_labels(labels), scenarios, strict=True))


def load_metrics(specs: Sequence[str]) -> dict[str, Reward]:
    """Each is `[LABEL=]module:name`."""
    parts = [spec.rpartition("=") for spec in specs]
    for _, _, name in parts:
        if not is_import_name(name):
            raise InputError(f"--metrics takes functions as module:name, not {name!r}")
    labels = distinct_labels([label or name.partition(":")[2] for label, _, name in parts])
    return checked_metrics({label: import_named(part[2], "metric") for label, part in zip(labels, parts, strict=True)})


def load_groups(specs: Sequence[str], allow_code: bool = False) -> list[AgentGroup]:
    if not specs:
        raise InputError("--agents needs at least one agent")
    return relabelled([load_group(spec, allow_code) for spec in specs])


def relabelled(groups: Sequence[AgentGroup]) -> list[AgentGroup]:
    labels = distinct_labels([group.label for group in groups])
    return [replace(group, label=label) for label, group in zip(labels, groups, strict=True)]


def load_group(spec: str, allow_code: bool = False) -> AgentGroup:
    """`[LABEL=]SOURCE[,OPTION=VALUE...]`; the source is a name, a run's folder, a pattern of folders or module:name."""
    label, source = label_and_source(spec)
    makers = tuple(_makers(source, allow_code))
    return AgentGroup(label, tuple(make() for make in makers), makers)


def label_and_source(spec: str) -> tuple[str, str]:
    if (
        not _folders(spec)
        and (labelled := re.fullmatch(r"(.[^,=]*)=(.+)", spec))
        and spec.split(",")[0] not in agents.NAMES
    ):
        return labelled[1], labelled[2]
    return spec, spec


def _makers(source: str, allow_code: bool) -> list[Callable[[], Agent]]:
    if source not in agents.NAMES and (folders := _folders(source)):
        return [partial(_checked, agents.make, folder, allow_code=allow_code) for folder in folders]
    name, options = name_and_options(source)
    if is_import_name(name):
        return [partial(_checked, own_agent, name, options | files) for files in files_by_member(options) or [{}]]
    if _is_pattern(name):
        raise InputError(f"no run folder matches {name!r}")
    if "allow_code" in options:  # A saved run's list of opponents must not be able to grant it.
        raise InputError("allow_code is no option of an agent; use the flag --allow-code")
    return [partial(agents.make, name, **options)]


def _checked(make: Callable[..., Any], *arguments: Any, **options: Any) -> Agent:
    return as_agent(make(*arguments, **options))


def _is_pattern(text: str) -> bool:
    return any(sign in text for sign in "*?[")


def files_by_member(options: Mapping[str, Any]) -> list[dict[str, str]]:
    """`path` may be a pattern of files, and so may an option with a folder in it. Several pair up in sorted order."""
    patterns = {key: value for key, value in options.items() if isinstance(value, str) and _is_pattern(value)}
    files = {
        key: found for key, value in patterns.items() if (key == "path" or "/" in value) and (found := _matching(value))
    }
    if "path" in patterns.keys() - files.keys():
        raise InputError(f"no file matches path={options['path']}")
    if len(set(map(len, files.values()))) > 1:
        counts = " and ".join(f"{key}={options[key]} matches {len(files[key])}" for key in files)
        raise InputError(f"each seed needs one file of each pattern, but {counts}")
    return [dict(zip(files, own, strict=True)) for own in zip(*files.values(), strict=True)]


def load_one(spec: str, taker: str, allow_code: bool) -> Agent:
    members = load_group(spec, allow_code).members
    if len(members) > 1:
        raise InputError(f"{taker} takes one agent, but {spec} matches {len(members)}")
    return members[0]


def name_and_options(source: str) -> tuple[str, dict[str, Any]]:
    name, *pairs = re.split(r",(?![^\[]*\])", source)
    return name, parse_settings(pairs, f"an option of {name}")


def _matching(pattern: str) -> list[str]:
    """A name that exists is taken as it is."""
    pattern = os.path.expanduser(pattern)  # noqa: PTH111
    return [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern))  # noqa: PTH110, PTH207


def _folders(pattern: str) -> list[Path]:
    return [Path(path) for path in _matching(pattern) if Path(path).is_dir()]

"""Scenarios from presets, TOML files and overrides."""

import os
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from pydantic import BaseModel, ValidationError

from dualmode_env.errors import InputError, unknown
from dualmode_env.files.toml import read_toml
from dualmode_env.scenario.checks import idle_keys, names_files
from dualmode_env.scenario.messages import all_keys, explain, line_of
from dualmode_env.scenario.schema import Scenario
from dualmode_env.traces.gain_map import read_map

FORMAT = 1
PRESETS = (
    *("cell-edge", "all-clear", "heavy-load", "crowded", "overloaded", "half-blocked", "bursty", "street", "xr"),
    *("short-blockage", "xr-nr", "fast-fading", "city", "city-indoor", "city-large", "crowd", "city-beams"),
    "umi-calibration",
)
_INDOOR = "placement.indoor_share"
_MODEL_TABLES = ("placement", "path_loss", "blockage", "traffic", "fading", "link", "beams")

ScenarioSource: TypeAlias = str | os.PathLike[str] | Scenario | Mapping[str, Any]


def load_scenario(scenario: ScenarioSource = "cell-edge", **overrides: Any) -> Scenario:
    """A validated scenario from a preset's name, a TOML file, a `Scenario` or a dictionary, with keys overridden.

    A table is overridden key by key: `mmwave={"bandwidth_mhz": 400}` and `**{"mmwave.bandwidth_mhz": 400}` both keep
    its other keys.
    """
    base = _load(scenario, Path(), ())
    return _apply(base, overrides, Path()) if overrides else base


def _load(source: ScenarioSource, folder: Path, parents: tuple[Path, ...]) -> Scenario:
    if isinstance(source, Scenario):
        return _apply(source, {}, folder)  # One from `model_copy` has never been checked.
    if isinstance(source, Mapping):
        return _from_table(dict(source), folder, parents)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a preset's name, a TOML file, a dictionary or a Scenario, not {source!r}")
    if isinstance(source, str) and source in PRESETS:
        return _preset(source)
    path = _resolve(source, folder)
    if isinstance(source, str) and not os.path.exists(path) and not Path(source).suffix and "/" not in source:  # noqa: PTH110
        raise InputError(unknown("scenario", source, PRESETS) + "; or give a TOML file")
    if path in parents:
        raise InputError(f"{path}: base leads back to this file")
    table, text = read_toml(path, "scenario file")
    if not table:
        raise InputError(f'{path}: the scenario file sets nothing; for the defaults, write base = "cell-edge"')
    return _from_table(table, path.parent, (*parents, path), (path, text))


@cache
def _preset(name: str) -> Scenario:
    return _load(Path(__file__).parent / "presets" / f"{name}.toml", Path(), ())


def _from_table(
    table: dict[str, Any], folder: Path, parents: tuple[Path, ...], file: tuple[Path, str] | None = None
) -> Scenario:
    written_format = table.pop("format", FORMAT)
    if written_format != FORMAT:
        raise _located("format", f"format {written_format!r} is not known; this release reads format {FORMAT}", file)
    try:
        base = _load(table.pop("base"), folder, parents) if "base" in table else Scenario()
    except InputError as error:
        raise _located("base", f"base: {error}", file) from None
    return _apply(base, table, folder, file)


def _apply(base: Scenario, changes: Mapping[str, Any], folder: Path, file: tuple[Path, str] | None = None) -> Scenario:
    given = dict(flattened(changes))
    for key in filter(names_files, given):
        given[key] = _resolve_all(given[key], folder)
    data = base.model_dump()
    if (str(given.get("blockage.kind", base.blockage.kind)) == "screens") != (base.blockage.kind == "screens"):
        data["blockage"].pop("threshold_db", None)  # Screens have a default of their own.
    for name, named in base.traffic.classes.items():
        if str(given.get(f"traffic.classes.{name}.kind", named.kind)) != str(named.kind):
            data["traffic"]["classes"].pop(name, None)  # Another kind has other keys.
    for key, value in given.items():
        *tables, name = key.split(".")
        target = data
        for table in tables:
            if not isinstance(target.get(table), dict):
                target[table] = {}
            target = target[table]
        target[name] = value
    has_map = _take_sites_from_map(data, given, file)
    try:
        scenario = Scenario.model_validate(data)
    except ValidationError as error:
        key, message = explain(error, data)
        if has_map and key.startswith("network.positions_m"):
            key, message = (
                "path_loss.file",
                message.replace("network.positions_m", f"map {data['path_loss']['file']}: sites_m"),
            )
        raise _located(key, message, file) from None
    idle = idle_keys(scenario)
    if _INDOOR in idle and base.placement.indoor_share:
        if not scenario.placement.indoor_share:
            del idle[_INDOOR]  # That is how the base's indoor users are given up.
        elif _INDOOR not in given:
            problem = f"path_loss.kind: only 'umi' has indoor users; to do without them, also set {_INDOOR} to 0"
            raise _located("path_loss.kind", problem, file)
    for idle_key, condition in idle.items():
        for key in given:
            if f"{key}.".startswith(f"{idle_key}."):
                raise _located(key, f"{key}: has no effect unless {condition}", file)
    if "min_distance_m" in given and scenario.min_distance_m < scenario.nearest_m:
        raise _located("min_distance_m", f"min_distance_m: 'umi' path loss starts at {scenario.nearest_m:g} m", file)
    # The round trip resets inherited keys that no longer count, so equal cells compare equal.
    return Scenario.model_validate(scenario.model_dump() | {"min_distance_m": scenario.nearest_m})


def _take_sites_from_map(data: dict[str, Any], given: dict[str, Any], file: tuple[Path, str] | None) -> bool:
    path_loss, network = data["path_loss"], data["network"]
    if not (isinstance(path_loss, dict) and isinstance(network, dict)):
        return False  # Validation says what is wrong.
    if path_loss.get("kind") != "map" or not isinstance(path_loss.get("file"), str):
        return False
    try:
        sites_m = read_map(path_loss["file"]).sites_m
    except InputError as error:
        raise _located("path_loss.file", str(error), file) from None
    for key, maps in (("network.positions_m", sites_m.tolist()), ("network.sites", len(sites_m))):
        if key in given and _as_json(given[key]) != maps:
            raise _located(key, f"{key}: a map's own sites are the network's, so leave this out", file)
    network |= {"sites": 1, "positions_m": sites_m}
    return True


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        key = f"{prefix}{name}"
        if prefix == "traffic.classes." and "." in str(name) and isinstance(value, Mapping) and "kind" in value:
            raise InputError(f"traffic.classes: {name!r} cannot name a class, as a dot parts the keys")
        if isinstance(value, BaseModel):  # Another scenario's table replaces this one whole.
            yield key, value.model_dump()
        elif isinstance(value, Mapping) and (value or _is_table(key)):
            yield from flattened(value, f"{key}.")
        elif ".options." in key:
            yield key, _as_json(value)
        else:
            is_kind = key in _MODEL_TABLES and isinstance(value, str | type | list | tuple)
            yield f"{key}.kind" if is_kind else key, value


def _is_table(key: str) -> bool:
    return (
        key.endswith(".options") or key == "traffic.classes" or any(known.startswith(f"{key}.") for known in all_keys())
    )


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_as_json(item) for item in value] if isinstance(value, list | tuple) else value


def _resolve_all(files: Any, folder: Path) -> Any:
    if isinstance(files, list | tuple):
        return [_resolve_all(one, folder) for one in files]
    return str(_resolve(files, folder)) if isinstance(files, str | os.PathLike) else files


def _resolve(path: str | os.PathLike[str], folder: Path) -> Path:
    name = os.path.expanduser(path)  # noqa: PTH111  Path.expanduser raises where there is no home.
    if "\0" in name:
        raise InputError(f"{name!r} is not a path")
    if "\\" in name and not os.path.exists(folder / name):  # noqa: PTH110  Written on Windows.
        name = name.replace("\\", "/")
    return Path(os.path.abspath(folder / name))  # noqa: PTH100


def _located(key: str, message: str, file: tuple[Path, str] | None) -> InputError:
    if file is None:
        return InputError(message)
    path, text = file
    line = line_of(key, text)
    return InputError(f"{path}, line {line}: {message}" if line else f"{path}: {message}")

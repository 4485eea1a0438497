"""Run folders: one command's configuration and results."""

import csv
import dataclasses
import io
import itertools
import json
import re
import sys
from collections.abc import Collection, Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w
from filelock import FileLock, Timeout

import dualmode_env
from dualmode_env import InputError, Scenario
from dualmode_env.files.atomic import write_atomically
from dualmode_env.files.versioned import FORMAT
from dualmode_env.scenario.checks import kinds_of, own_models
from dualmode_env.scenario.loading import FORMAT as SCENARIO_FORMAT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOCK = ".lock"
_ONLY_IN_JSON = "delay_distribution", "cause_intervals"


class RunFolder:
    """A folder that no other command can use while this object lives. Every file is replaced atomically."""

    def __init__(self, path: Path, command: str) -> None:
        self.path, self.command = path, command
        self._lock = FileLock(path / _LOCK, timeout=0, thread_local=False)
        try:
            self._lock.acquire()
        except Timeout:
            raise InputError(f"{path} is in use by another command") from None

    @classmethod
    def create(cls, out: Path | None, command: str) -> "RunFolder":
        """Claim `out`, which must be new or hold no result, or else a new folder under runs/."""
        try:
            path = _new_folder(command) if out is None else out.expanduser()
            path.mkdir(parents=True, exist_ok=True)
            _abandoned_files(path)
            run = cls(path, command)
        except OSError as error:
            raise InputError(f"cannot make the output folder: {error}; choose another with --out") from None
        for file in _abandoned_files(path):  # Another command may have come and gone before the lock was taken.
            file.unlink()
        return run

    def close(self) -> None:
        self._lock.release()

    def save_config(self, flags: Any, scenarios: Mapping[str, Scenario] | None = None, **more: Any) -> None:
        """Write config.json, and each scenario as a file that `--scenario` takes."""
        tables = {label: scenario_table(scenario) for label, scenario in (scenarios or {}).items()}
        versions = {name: version(name) for name in ("numpy", "numba", "gymnasium", "stable-baselines3", "torch")}
        config = {
            "format": FORMAT,
            "command": self.command,
            "arguments": sys.argv[1:],
            "flags": json.loads(json.dumps(dataclasses.asdict(flags), default=str)),
            "scenarios": tables,
            "versions": {"dualmode-env": dualmode_env.__version__, **versions},
        }
        self.write_json("config.json", config | more)
        for name, text in _scenario_files(tables).items():
            self.write_text(name, text)

    def write_bytes(self, name: str, content: bytes) -> Path:
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
        return path

    def write_text(self, name: str, text: str) -> Path:
        return self.write_bytes(name, text.encode(errors="backslashreplace"))

    def write_json(self, name: str, data: object) -> Path:
        return self.write_text(name, json.dumps(data, indent=2, allow_nan=False) + "\n")

    def write_csv(self, name: str, rows: Iterable[Mapping[str, Any]]) -> Path:
        listed = list(rows)
        columns = dict.fromkeys(key for row in listed for key in row)
        return self.write_long_csv(name, (columns | row for row in map(dict, listed)))

    def write_long_csv(self, name: str, rows: Iterable[Mapping[str, Any]]) -> Path:
        """The rows, which all have the same keys, are not held in memory."""
        text = io.StringIO()
        writer = csv.writer(text)
        for number, row in enumerate(rows):
            if number == 0:
                writer.writerow(map(_inert, row))
            writer.writerow(map(_inert, row.values()))
        return self.write_text(name, text.getvalue())

    def write_figure(self, name: str, figure: "Figure") -> Path:
        content = io.BytesIO()
        figure.savefig(content, format=Path(name).suffix[1:], dpi=150)
        return self.write_bytes(name, content.getvalue())


def scenario_table(scenario: Scenario) -> dict[str, Any]:
    """Every key that counts, as plain data that `load_scenario` takes."""
    for table in own_models(scenario):
        if any(isinstance(kind, type) for kind in kinds_of(scenario, table)):
            raise InputError(
                f"{table}.kind: a scenario that is saved must name its model as 'module:name', not as a class"
            )
    return {"format": SCENARIO_FORMAT, **scenario.model_dump(mode="json", exclude_none=True)}


def flat(row: Mapping[str, Any]) -> dict[str, Any]:
    """For a CSV file: a column for each key of a table and each end of an interval, and none for other lists."""
    columns: dict[str, Any] = {}
    for key, value in row.items():
        if key.endswith("_interval"):
            ends = (key.removesuffix("interval") + end for end in ("low", "high"))
            columns |= dict(zip(ends, value or (None, None), strict=True))
        elif key == "outage_by_class":
            columns |= flat({f"{key}.{name}.{part}": own[part] for name, own in value.items() for part in own})
        elif isinstance(value, dict):
            columns |= {f"{key}.{name}": item for name, item in value.items() if key not in _ONLY_IN_JSON}
        elif not isinstance(value, list):
            columns[key] = value
    return columns


def file_names(labels: Iterable[str]) -> list[str]:
    """Names that are safe on any file system and differ from each other, whatever the letter case."""
    names: list[str] = []
    for label in labels:
        stem = re.sub(r"[^\w=,+.-]+", "_", label).strip("._")[-60:] or "unnamed"
        candidates = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        taken = {name.casefold() for name in names}
        names.append(next(name for name in candidates if name.casefold() not in taken))
    return names


def names_by_scenario(stem: str, labels: Collection[str]) -> list[str]:
    return [stem] if len(labels) == 1 else [f"{stem}-{name}" for name in file_names(labels)]


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def _new_folder(command: str) -> Path:
    """Numbered, as TensorBoard shows the name on every line."""
    Path("runs").mkdir(exist_ok=True)
    numbered = (re.fullmatch(rf"{command}-(\d+)", path.name) for path in Path("runs").iterdir())
    number = 1 + max((int(match[1]) for match in numbered if match), default=0)
    while True:
        path = Path("runs", f"{command}-{number}")
        try:
            path.mkdir()
        except FileExistsError:
            number += 1
        else:
            return path


def _scenario_files(tables: Mapping[str, Any]) -> dict[str, str]:
    names = zip(file_names(tables), tables.values(), strict=True)
    return {f"scenarios/{name}.toml": tomli_w.dumps(table) for name, table in names}


def _abandoned_files(path: Path) -> list[Path]:
    """What a command left that was stopped before any result: its settings. Raises if there is anything else."""
    try:
        config = json.loads((path / "config.json").read_bytes())
        texts = _scenario_files(config["scenarios"]) if {"command", "flags", "versions"} <= config.keys() else None
    except (OSError, ValueError, KeyError, AttributeError, TypeError):
        texts = None
    files = [file for file in (*path.iterdir(), *path.glob("scenarios/*")) if file.name != _LOCK]
    for file in files:
        name = file.relative_to(path).as_posix()
        is_ours = texts is not None and (
            name in ("config.json", "scenarios") or (name in texts and file.read_bytes() == texts[name].encode())
        )
        if not is_ours:
            raise InputError(f"{path} is not empty, and an earlier run is never overwritten; choose another --out")
    return [file for file in files if file.is_file()]

"""A sweep's folder: a finished run is there whole or not at all, under the id of its inputs."""

import json
import os
import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualmode_env import InputError
from dualmode_env.arrays import Array
from dualmode_env.files.versioned import read_versioned_json
from train.cli.command import note
from train.evaluation.service import SERVICE_KEYS
from train.output import Row
from train.output.runs import RunFolder, file_names
from train.sweep.grid import Run
from train.sweep.task import ID_DIGITS, TEST_FILE, digest

_RUNS, _ARRIVING = "runs", ".arriving"
_MARKS = ("knows_los", "has_sensor", "untrained", "assumed", "made_for", "sees_network")


class Tested(NamedTuple):
    folder: Path
    outage: Array  # (policies, episodes)
    reward: Array
    metrics: dict[str, Array]  # all others
    marks: Row
    service: Row


class SweepFolder(RunFolder):
    @staticmethod
    def claim(out: Path | None, sweep_file: Path) -> "SweepFolder":
        """Take a new or empty folder, or the one that this sweep file had before."""
        path = _default_folder(sweep_file) if out is None else out.expanduser()
        if not (path / "config.json").exists():
            for partial in path.glob(".config.json.*.partial"):  # Left by a kill at the very start.
                partial.unlink(missing_ok=True)
            RunFolder.create(path, "sweep").close()
        else:
            _require_own(path, sweep_file)  # Before the lock, which would leave a file in another's folder.
        folder = SweepFolder(path, "sweep")
        if (path / "config.json").exists():
            _require_own(path, sweep_file)
        return folder

    @cached_property
    def _folders(self) -> dict[str, Path]:
        return {path.name[-ID_DIGITS:]: path for path in sorted((self.path / _RUNS).glob("*-" + "?" * ID_DIGITS))}

    def has(self, run: Run) -> bool:
        """A damaged run is moved aside, and so counts as missing."""
        try:
            return self.read(run) is not None
        except InputError as error:
            damaged = self._folders.pop(run.task.id)
            aside = self.path / "damaged" / f"{damaged.name}-{time.time_ns()}"
            aside.parent.mkdir(exist_ok=True)
            damaged.rename(aside)
            note(f"{error}\nThat run is moved to {aside} and done again.")
            return False

    def read(self, run: Run) -> Tested | None:
        if (folder := self._folders.get(run.task.id)) is None:
            return None
        shape = (len(run.task.policies or run.task.agent_files) or 1, run.task.episodes)
        try:
            data = json.loads((folder / TEST_FILE).read_bytes())
            outage, reward = (np.array(data[key], float).reshape(shape) for key in ("outage", "reward"))
            metrics = {name: np.array(values, float).reshape(shape) for name, values in dict(data["metrics"]).items()}
            marks, service = ({key: data["result"][key] for key in keys} for keys in (_MARKS, SERVICE_KEYS))
            return Tested(folder, outage, reward, metrics, marks, service)
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{folder / TEST_FILE} is cut off or damaged: {error}") from None

    def add(self, run: Run, files: Mapping[str, bytes]) -> None:
        arriving = self.path / _ARRIVING
        shutil.rmtree(arriving, ignore_errors=True)
        try:
            for name, content in files.items():
                self.write_bytes(f"{_ARRIVING}/{name}", content)
            point, agent = (file_names([label])[0] for label in (run.point.label, run.agent))
            stem = f"{point}_{agent}".encode()[:160].decode(errors="ignore")
            folder = self.path / _RUNS / f"{stem}_seed{run.seed}-{run.task.id}"
            folder.parent.mkdir(exist_ok=True)
            self._folders[run.task.id] = arriving.rename(folder)
        finally:
            shutil.rmtree(arriving, ignore_errors=True)


def _default_folder(sweep_file: Path) -> Path:
    """The same at every start, and another for a file of the same name elsewhere."""
    place = sweep_file.expanduser().resolve()
    with suppress(ValueError):  # So that a project can be moved whole.
        place = place.relative_to(Path.cwd().resolve())
    return Path("runs", f"sweep-{file_names([place.stem])[0]}-{digest(os.fsencode(place.as_posix()))[:6]}")


def _require_own(path: Path, sweep_file: Path) -> None:
    config = read_versioned_json(path / "config.json")
    if config.get("command") != "sweep":
        raise InputError(f"{path} holds another command's run, which is never overwritten; choose another --out")
    if config.get("sweep_file") != sweep_file.name:
        raise InputError(f"{path} holds the sweep {config.get('sweep_file')}, not this one; choose another --out")

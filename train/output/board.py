"""TensorBoard event files, written without importing torch."""

import os
import shutil
import sys
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter

from train.output.runs import file_names
from train.output.shell import as_typed

FOLDER = "tensorboard"


class Board:
    """One line in every chart."""

    def __init__(self, folder: Path, purge_from_step: int | None = None) -> None:
        """`purge_from_step` hides what an interrupted run logged after its last checkpoint."""
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / f"events.out.tfevents.{time.time_ns()}.{os.getpid()}"
        events = [Event(wall_time=time.time(), file_version="brain.Event:2")]
        if purge_from_step is not None:
            events.append(Event(wall_time=time.time(), step=purge_from_step, session_log={"status": "START"}))
        self._append(events)

    def log(self, step: int, values: Mapping[str, float]) -> None:
        scalars = [{"tag": tag, "simple_value": float(value)} for tag, value in values.items()]
        self._append([Event(wall_time=time.time(), step=step, summary={"value": scalars})])

    def log_result(self, step: int, result: Mapping[str, Any]) -> None:
        self.log(step, {"eval/mean_reward": result["mean_reward"], "eval/outage": result["outage"]})

    def _append(self, events: Iterable[Any]) -> None:
        with self.path.open("ab") as file:
            writer = RecordWriter(file)
            for event in events:
                writer.write(event.SerializeToString())


def log_baselines(run: Path, results: list[dict[str, Any]]) -> dict[tuple[str, str], Board]:
    """Log each row of a comparison as a horizontal line, and give its board by scenario and agent."""
    names = {}
    for key in ("scenario", "agent"):
        labels = list(dict.fromkeys(row[key] for row in results))
        names[key] = dict(zip(labels, file_names(labels), strict=True))
    boards = {}
    for row in results:
        board = Board(run / FOLDER / names["scenario"][row["scenario"]] / names["agent"][row["agent"]])
        for step in (0, row["steps"]):
            board.log_result(step, row)
        boards[row["scenario"], row["agent"]] = board
    return boards


def tensorboard_command(run: Path) -> str:
    """The command to paste; it names the environment's own program where that is not on the PATH."""
    beside_python = Path(shutil.which("tensorboard", path=Path(sys.executable).parent) or "tensorboard")
    program = "tensorboard"
    if beside_python.is_absolute() and shutil.which(program) != str(beside_python):
        program = str(
            beside_python.relative_to(Path.cwd()) if beside_python.is_relative_to(Path.cwd()) else beside_python
        )
    return as_typed([program, "--logdir", str(run)])

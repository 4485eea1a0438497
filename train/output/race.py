"""The charts that TensorBoard opens on: one for each scenario, with every run's agents in it."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from dualmode_env import Scenario
from dualmode_env.scenario.naming import describe
from train.output import Row
from train.output.board import Board
from train.output.runs import file_names

# TensorBoard sorts the groups of tags by name, so this one comes before "eval".
_GROUP = "compare outage"
# Its default smoothing keeps 0.6 of the past at each point. After this many equal ones, the line is at their value.
_REPEATS = 24
_TAKEN = ("scenarios", "tensorboard", "runs", "damaged")


class Race:
    """Its event files lie directly under the run's folder, as TensorBoard names a line by its path."""

    def __init__(self, run: Path, scenarios: Mapping[str, Scenario], from_step: int = 0) -> None:
        self.run, self.from_step = run, from_step
        self.tags = {label: f"{_GROUP}/{describe(one).replace('/', ' ')}" for label, one in scenarios.items()}
        self._boards: dict[str, Board] = {}

    def log(self, agent: str, steps: int, outages: Mapping[str, float]) -> None:
        """`outages` is by scenario."""
        if agent not in self._boards:
            labels = (re.sub(r"\.(?=\D)", "_", label) for label in (*self._boards, agent))  # Unlike any file's name.
            name = file_names([*_TAKEN, *labels])[-1]
            self._boards[agent] = Board(self.run / name, self.from_step)
        values = {self.tags[label]: outage for label, outage in outages.items()}
        for step in range(max(steps - _REPEATS + 1, 0), steps + 1):
            self._boards[agent].log(step, values)

    def log_opponent(self, row: Row, steps: int, outages: Mapping[str, float]) -> None:
        """An untrained policy would only stretch the axis."""
        if not row.get("untrained"):
            self.log(row["agent"], steps, outages)

    def log_rows(self, rows: Iterable[Row]) -> None:
        """Each as a horizontal line."""
        for row in rows:
            for steps in (0, row["steps"]):
                self.log_opponent(row, steps, {row["scenario"]: row["outage"]})

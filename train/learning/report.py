"""A training run beside its opponents: their lines in TensorBoard, and the closing table."""

from collections.abc import Sequence
from typing import Any

from rich.console import Console

from train.evaluation.agent_groups import AgentGroup
from train.learning.validation import Kept, Validator
from train.output import Row
from train.output.board import FOLDER, Board
from train.output.notes import footnotes
from train.output.race import Race
from train.output.runs import RunFolder, file_names
from train.output.tables import agent_table


class Baselines:
    """The opponents' results on the validation episodes, drawn as far as training has come."""

    def __init__(
        self,
        run: RunFolder,
        learner: str,
        validator: Validator,
        opponents: Sequence[AgentGroup],
        from_step: int,
        has_start: bool = False,
    ) -> None:
        self.learner, self.validator, self.steps = learner, validator, -1
        self.first_label = "start" if has_start else "untrained"
        scenarios = validator.scenarios.values()
        results = [validator(opponent.members) for opponent in opponents]
        self.outages = {opponent.label: result.outages for opponent, result in zip(opponents, results, strict=True)}
        self.rows: list[Row] = [
            self._row(opponent.label, result.means) | opponent.marks(*scenarios) | {"runs": len(opponent.members)}
            for opponent, result in zip(opponents, results, strict=True)
        ]
        names = file_names([learner, self.first_label, *(opponent.label for opponent in opponents)])[1:]
        self.first_board, *self.boards = [Board(run.path / FOLDER / name) for name in names]
        self.race = Race(run.path, validator.scenarios, from_step)

    def _row(self, label: str, result: Row) -> Row:
        row = {"scenario": " + ".join(self.validator.scenarios), "agent": label}
        row |= {key: result[key] for key in ("outage", "mean_reward")}
        return row | {"knows_los": False, "clairvoyant": False, "runs": 1}

    def extend_to(self, steps: int, kept: Kept) -> bool:
        """Returns whether that is further than before."""
        if steps <= self.steps:
            return False
        self.steps = steps
        if kept.is_trained:
            self.race.log(self.learner, steps, kept.validation.outages)
        for board, row in zip(self.boards, self.rows, strict=True):
            board.log_result(steps, row)
            self.race.log_opponent(row, steps, self.outages[row["agent"]])
        return True

    def finish(self, curve: list[Row], kept: Kept, learner_board: Board) -> None:
        """The learner's line ends at the policy that was kept."""
        if kept.steps != curve[-1]["steps"]:
            learner_board.log_result(curve[-1]["steps"], kept.validation.means)
        for steps in (0, curve[-1]["steps"]):
            self.first_board.log_result(steps, curve[0])

    def result(self, curve: list[Row], kept: Kept) -> dict[str, Any]:
        """Without an update the learner has no row."""
        first = self._row(self.first_label, curve[0])
        first["episodes"] = self.validator.episodes * len(self.validator.scenarios)
        first["episodes_without_jobs"] = kept.validation.episodes_without_jobs
        learner = [self._row(self.learner, kept.validation.means)] * kept.is_trained
        return {
            "stream": "validation",
            "episodes": self.validator.episodes,
            "steps": curve[-1]["steps"],
            "best_steps": kept.steps,
            "trained": kept.is_trained,
            "elapsed_s": curve[-1]["elapsed_s"],
            "results": [*learner, first, *self.rows],
            "curve": curve,
        }


def print_validation(console: Console, result: dict[str, Any]) -> None:
    rows = result["results"]
    title = f"{rows[0]['scenario']}, {result['episodes']:,} validation episodes"
    columns = {"outage": lambda row: f"{row['outage']:.4f}", "reward": lambda row: f"{row['mean_reward']:.2f}"}
    console.print(agent_table(title, rows, columns))
    if result["trained"]:
        steps = f"step {result['best_steps']:,} of {result['steps']:,}"
        console.print(f"Kept the policy of {steps}, the best trained one on these episodes.")
    for note in footnotes([row | {"runs": 1} for row in rows])[1:]:
        console.print(note)

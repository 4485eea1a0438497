"""A training run beside its opponents: their lines in TensorBoard, and the closing table."""

from collections.abc import Sequence
from typing import Any

from rich.console import Console

from train.evaluation.agent_groups import AgentGroup
from train.learning.trainer import Kept, Plan, Progress, validate
from train.output import Row
from train.output.board import FOLDER, Board
from train.output.notes import footnotes
from train.output.race import Race
from train.output.runs import RunFolder, file_names
from train.output.tables import agent_table


class Baselines:
    """The opponents' results on the validation episodes, drawn as far as training has come."""

    def __init__(self, run: RunFolder, plan: Plan, opponents: Sequence[AgentGroup], from_step: int) -> None:
        self.plan, self.steps = plan, -1
        results = [validate(opponent.members, plan) for opponent in opponents]
        self.outages = {opponent.label: result.outages for opponent, result in zip(opponents, results, strict=True)}
        self.rows: list[Row] = [
            self._row(opponent.label, result.means) | opponent.marks | {"runs": len(opponent.members)}
            for opponent, result in zip(opponents, results, strict=True)
        ]
        names = file_names([plan.recipe.algo, "untrained", *(opponent.label for opponent in opponents)])[1:]
        self.untrained_board, *self.boards = [Board(run.path / FOLDER / name) for name in names]
        self.race = Race(run.path, plan.scenarios, from_step)

    def _row(self, label: str, result: Row) -> Row:
        row = {"scenario": " + ".join(self.plan.scenarios), "agent": label}
        row |= {key: result[key] for key in ("outage", "mean_reward")}
        return row | {"knows_los": False, "clairvoyant": False, "runs": 1}

    def extend_to(self, steps: int, kept: Kept) -> bool:
        """Returns whether that is further than before."""
        if steps <= self.steps:
            return False
        self.steps = steps
        if kept.is_trained:
            self.race.log(self.plan.recipe.algo, steps, kept.validation.outages)
        for board, row in zip(self.boards, self.rows, strict=True):
            board.log_result(steps, row)
            self.race.log_opponent(row, steps, self.outages[row["agent"]])
        return True

    def finish(self, progress: Progress, kept: Kept, learner_board: Board) -> dict[str, Any]:
        """The run's result. The learner's line ends at the policy that was kept; without an update it has no row."""
        if kept.steps != progress.curve[-1]["steps"]:
            learner_board.log_result(progress.steps, kept.validation.means)
        untrained = self._row("untrained", progress.curve[0])
        for steps in (0, progress.steps):
            self.untrained_board.log_result(steps, untrained)
        untrained["episodes"] = self.plan.validation_episodes * len(self.plan.scenarios)
        untrained["episodes_without_jobs"] = kept.validation.episodes_without_jobs
        learner = [self._row(self.plan.recipe.algo, kept.validation.means)] * kept.is_trained
        return {
            "stream": "validation",
            "episodes": self.plan.validation_episodes,
            "steps": progress.steps,
            "best_steps": kept.steps,
            "trained": kept.is_trained,
            "elapsed_s": progress.elapsed_s,
            "results": [*learner, untrained, *self.rows],
            "curve": progress.curve,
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

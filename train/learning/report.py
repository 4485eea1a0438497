"""A training run beside its opponents: baselines in TensorBoard, and the closing table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from rich.console import Console

from train.evaluation.agent_groups import AgentGroup
from train.learning.trainer import Plan, Progress, validate
from train.output import Row
from train.output.board import FOLDER, Board
from train.output.runs import RunFolder, file_names
from train.output.tables import KNOWS_LOS, agent_table


class Baselines:
    """The opponents' results on the validation episodes, drawn as far as training has come."""

    def __init__(self, run: RunFolder, plan: Plan, opponents: Sequence[AgentGroup]) -> None:
        self.plan = plan
        self.rows = []
        for opponent in opponents:
            members = [validate(member, plan) for member in opponent.members]
            means = {key: float(np.mean([member[key] for member in members])) for key in members[0]}
            self.rows.append(self._row(opponent.label, means, opponent.knows_los, len(members)))
        names = file_names([plan.recipe.algo, "untrained", *(opponent.label for opponent in opponents)])[1:]
        self.untrained_board, *self.boards = [Board(run.path / FOLDER / name) for name in names]
        self.steps = -1

    def _row(self, label: str, result: Row, knows_los: bool = False, runs: int = 1) -> Row:
        row = {"scenario": " + ".join(self.plan.scenarios), "agent": label}
        row |= {key: result[key] for key in ("outage", "mean_reward")}
        return row | {"knows_los": knows_los, "clairvoyant": False, "runs": runs}

    def extend_to(self, steps: int) -> bool:
        """Returns whether that is further than before."""
        if steps <= self.steps:
            return False
        self.steps = steps
        for board, row in zip(self.boards, self.rows, strict=True):
            board.log_result(steps, row)
        return True

    def finish(self, progress: Progress, learner_board: Board) -> dict[str, Any]:
        """The run's result. The learner's line ends at the policy that was kept."""
        best = progress.best
        if best is not progress.curve[-1]:
            learner_board.log_result(progress.steps, best)
        rows = [self._row(self.plan.recipe.algo, best), self._row("untrained", progress.curve[0]), *self.rows]
        for steps in (0, progress.steps):
            self.untrained_board.log_result(steps, rows[1])
        return {
            "stream": "validation",
            "episodes": self.plan.validation_episodes,
            "steps": progress.steps,
            "best_steps": best["steps"],
            "elapsed_s": progress.elapsed_s,
            "results": rows,
            "curve": progress.curve,
        }


def print_validation(console: Console, result: dict[str, Any]) -> None:
    rows = result["results"]
    title = f"{rows[0]['scenario']}, {result['episodes']:,} validation episodes"
    columns = {"outage": lambda row: f"{row['outage']:.4f}", "reward": lambda row: f"{row['mean_reward']:.2f}"}
    console.print(agent_table(title, rows, columns))
    console.print(
        f"Kept the policy of step {result['best_steps']:,} of {result['steps']:,}, the best on these episodes."
    )
    if any(row["knows_los"] for row in rows):
        console.print(KNOWS_LOS)

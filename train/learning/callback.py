"""`train.sb3`'s validation, for a training script of one's own."""

import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from dualmode_env import InputError
from dualmode_env.errors import positive_count
from dualmode_env.files.versioned import FORMAT
from dualmode_env.world.seeding import checked_seed
from train.evaluation.agent_groups import as_agent
from train.evaluation.comparison import as_groups
from train.evaluation.specs import load_scenarios
from train.evaluation.tasks import usual_agents
from train.learning.report import Baselines
from train.learning.validation import BASELINES, Kept, Validator
from train.output import Row
from train.output.board import FOLDER, Board
from train.output.runs import RunFolder

BEST_MODEL, BEST_STATISTICS = "best_model.zip", "best_vecnormalize.pkl"


class ValidationCallback(BaseCallback):
    """Validates the model, keeps the best in `out`, and draws it in TensorBoard beside the `opponents`.

    It validates at the start, at the first update after each `every_steps` environment steps, and at the end.
    `scenario` and `opponents` are as in `train.compare`; by default they are the scenario of the model's environment,
    and the baselines that `train.sb3` has there.
    """

    def __init__(
        self,
        out: str | os.PathLike[str] | None = None,
        scenario: Any = None,
        *,
        every_steps: int = 100_000,
        episodes: int = 128,
        opponents: Any = ...,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self._out, self._scenario = None if out is None else Path(out), scenario
        self._every_steps, self._seed = positive_count("every_steps", every_steps), checked_seed(seed)
        self._episodes = positive_count("episodes", episodes)
        self._opponents = None if opponents is ... else as_groups(opponents) if opponents else []
        self._curve: list[Row] = []
        self._kept: Any = None
        self.results: Row = {}

    def _on_training_start(self) -> None:
        if self._curve:  # A further call of `learn`.
            if self.model.num_timesteps < self._curve[-1]["steps"]:
                raise InputError("to go on with the same callback, call learn with reset_num_timesteps=False")
            return
        source = self._scenario or self.training_env.get_attr("scenario", 0)[0]
        sources: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
        self._validator = Validator(load_scenarios(sources), self._seed, self._episodes)
        if self._opponents is None:
            self._opponents = as_groups(usual_agents(self._validator.scenarios.values(), BASELINES))
        as_agent(self.model)  # It may be refused.
        self._started_s, label = time.monotonic(), type(self.model).__name__.lower()
        self._run = RunFolder.create(self._out, "own")
        self._board = Board(self._run.path / FOLDER / label)
        self._lines = Baselines(self._run, label, self._validator, self._opponents, 0)
        self._validate()

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        """Here the last rollout's update is done."""
        if self.model.num_timesteps // self._every_steps > self._curve[-1]["steps"] // self._every_steps:
            self._validate()

    def _on_training_end(self) -> None:
        if self.model.num_timesteps > self._curve[-1]["steps"]:
            self._validate()
        self._lines.finish(self._curve, self._kept, self._board)

    def _validate(self) -> None:
        model, run = self.model, self._run
        latest = Kept(model.num_timesteps, model._n_updates > 0, self._validator([as_agent(model)]))
        elapsed_s = time.monotonic() - self._started_s
        self._curve.append({"steps": latest.steps, "elapsed_s": elapsed_s} | latest.validation.means)
        self._board.log_result(latest.steps, latest.validation.means)
        if latest.beats(self._kept):
            self._kept, partial = latest, run.path / ".partial.zip"
            model.save(partial)
            partial.replace(run.path / BEST_MODEL)
            if statistics := model.get_vec_normalize_env():
                statistics.save(str(partial))
                partial.replace(run.path / BEST_STATISTICS)
        self._lines.extend_to(latest.steps, self._kept)
        self.results = {"format": FORMAT, "folder": str(run.path), **self._lines.result(self._curve, self._kept)}
        run.write_json("results.json", self.results)
        run.write_csv("curve.csv", self._curve)

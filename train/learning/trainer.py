"""The training loop: a budget, validation, the best policy and checkpoints, around Stable-Baselines3's `learn`."""

import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger

import agents
from agents.learned.agent import SetAgent, from_model
from agents.learned.storage import DESCRIPTION, WEIGHTS, Description, write_tensors
from dualmode_env import InputError, Scenario
from dualmode_env.arrays import Array
from train.evaluation.episodes import episode_seeds, play
from train.learning.checkpoint import CHECKPOINT, load_checkpoint, save_checkpoint
from train.learning.recipes import Recipe, build_model
from train.learning.twins import twin_advantages
from train.output import Row
from train.output.board import FOLDER, Board
from train.output.runs import RunFolder

_CHECKPOINT_EVERY_S = 10.0
_LOG_EVERY_STEPS = 5_000


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    scenarios: Mapping[str, Scenario]
    seed: int
    steps: int | None  # the budget: one of these two
    minutes: float | None
    validations: int
    validation_episodes: int


@dataclass
class Progress:
    steps: int = 0
    elapsed_s: float = 0.0
    starts: int = 0
    curve: list[Row] = field(default_factory=list)  # one row for each validation

    @property
    def best(self) -> Row:
        return min(self.curve, key=lambda point: point["outage"])


def validate(agent: agents.Agent, plan: Plan) -> Row:
    """The means over the validation episodes, with every scenario of a mixture counting alike."""
    seeds = episode_seeds("validation", plan.seed, plan.validation_episodes)
    played = [play(agent, scenario, seeds) for scenario in plan.scenarios.values()]
    return {
        "outage": float(np.mean([part.outage for part in played])),
        "mean_reward": float(np.mean([part.reward for part in played])),
    }


class _BudgetSpent(Exception):
    pass


class Trainer(BaseCallback, KVWriter):
    """Stable-Baselines3 calls it between updates, and hands it what it logs."""

    def __init__(self, plan: Plan, started_s: float) -> None:
        """`started_s` is when the command began, on `time.monotonic`: start-up counts against the minutes."""
        super().__init__()
        self.plan, self.started_s, self.progress = plan, started_s, Progress()
        self.learner: Any = build_model(plan.recipe, list(plan.scenarios.values()), plan.seed, self.share_done)
        self.agent = from_model(self.learner.policy)
        self._saved_s, self._logged_steps = started_s, 0
        self._jobs: list[tuple[Array, Array]] = []

    def share_done(self) -> float:
        if self.plan.minutes is not None:
            return min((time.monotonic() - self.started_s) / (60 * self.plan.minutes), 1.0)
        return min(self.progress.steps / self.plan.steps, 1.0) if self.plan.steps else 1.0

    def resume(self, run: RunFolder) -> None:
        if not (run.path / CHECKPOINT).exists() and not (run.path / WEIGHTS).exists():
            return  # It was cut off before its first checkpoint.
        try:
            self.progress = Progress(**load_checkpoint(run.path, self.learner))
        except TypeError as error:
            raise InputError(f"{run.path / CHECKPOINT} is damaged: {error}") from None
        self.started_s -= self.progress.elapsed_s
        self.learner.num_timesteps = self.progress.steps
        if hasattr(self.learner, "learning_starts"):  # The replay buffer is not saved, so it is filled again first.
            self.learner.learning_starts += self.progress.steps

    def train(self, run: RunFolder, report: Callable[[Progress, float], None]) -> None:
        """Train until the budget is spent. `report` is told the progress and the share done."""
        recipe = self.plan.recipe
        self.run, self.report = run, report
        self.board = Board(run.path / FOLDER / recipe.algo, self.progress.steps + 1 if self.progress.starts else 0)
        self._seed_envs()
        self.progress.starts += 1
        description = Description.model_validate(
            {"algo": recipe.algo, "actions": recipe.actions, "width": recipe.settings["width"]}
        )
        run.write_json(DESCRIPTION, description.model_dump())
        self._save()
        self._validated_share = self.share_done()
        self.learner.set_logger(Logger(None, [self]))
        try:
            self.learner.learn(2**62, callback=self, reset_num_timesteps=False, log_interval=None)
        except _BudgetSpent:
            pass
        except ValueError:
            self._require_finite()
            raise
        except KeyboardInterrupt:
            self._save()
            raise

    def _seed_envs(self) -> None:
        """Every start of a run takes new training episodes."""
        settings = self.plan.recipe.settings
        copies = 2 if settings.get("twins") else 1
        distinct = settings["n_envs"] // copies
        seeds = episode_seeds("training", self.plan.seed, (self.progress.starts + 1) * distinct)[-distinct:]
        self.learner.env.seed([seed for seed in seeds for _ in range(copies)])

    def _note_jobs(self) -> None:
        """Read from the batch, as the small action forms do not observe single jobs."""
        if self.plan.recipe.settings.get("twins"):
            batch = self.learner.env._core.batch
            self._jobs.append((batch.state.envs["apps"].copy(), batch.app_column("residual_mbit").astype(np.float32)))

    def _on_step(self) -> bool:
        self._note_jobs()
        return True

    def _on_rollout_end(self) -> None:
        if self._jobs:
            apps, residual_mbit = map(np.array, zip(*self._jobs, strict=True))
            buffer = self.learner.rollout_buffer
            buffer.advantages = twin_advantages(buffer.rewards, apps[:-1], residual_mbit, buffer.gamma)

    def _on_rollout_start(self) -> None:
        self._jobs.clear()
        self._note_jobs()
        progress, validations = self.progress, self.plan.validations
        progress.steps = self.learner.num_timesteps
        if progress.steps - self._logged_steps >= _LOG_EVERY_STEPS:
            self._logged_steps = progress.steps
            self._log_training()
        share = self.share_done()
        is_due = int(share * validations) > int(self._validated_share * validations) or share == 1
        if not progress.curve or (is_due and progress.curve[-1]["steps"] < progress.steps):
            self._validated_share = share
            self._validate()
        elif time.monotonic() - self._saved_s > _CHECKPOINT_EVERY_S:
            self._save()
        self.report(progress, share)
        if share == 1:
            raise _BudgetSpent

    def _log_training(self) -> None:
        if episodes := self.learner.ep_info_buffer:
            self.logger.record("rollout/ep_rew_mean", np.mean([episode["r"] for episode in episodes]))
            self.logger.record("rollout/ep_len_mean", np.mean([episode["l"] for episode in episodes]))
        self.logger.record("time/fps", self.progress.steps / (time.monotonic() - self.started_s))
        self.logger.dump(self.progress.steps)

    def _validate(self) -> None:
        progress = self.progress
        point = {"steps": progress.steps, "elapsed_s": time.monotonic() - self.started_s}
        point |= validate(self.agent, self.plan)
        if not progress.curve or point["outage"] < progress.best["outage"]:
            module = self.agent.network if isinstance(self.agent, SetAgent) else self.learner.policy
            write_tensors(self.run.path / WEIGHTS, module.state_dict(), {"steps": progress.steps})
        progress.curve.append(point)
        self.board.log_result(progress.steps, point)
        self._save()

    def _require_finite(self) -> None:
        if not all(weights.isfinite().all() for weights in self.learner.policy.parameters()):
            raise InputError("training diverged; the last checkpoint is kept. Try a lower learning_rate")

    def _save(self) -> None:
        self._require_finite()
        self._saved_s = time.monotonic()
        self.progress.elapsed_s = self._saved_s - self.started_s
        save_checkpoint(self.run.path, self.learner, asdict(self.progress))

    def write(self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0) -> None:
        self.board.log(
            step, {tag: value for tag, value in key_values.items() if "tensorboard" not in key_excluded[tag]}
        )

    def close(self) -> None:
        pass

"""The training loop: a budget, validation, the best policy and checkpoints, between Stable-Baselines3's updates."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from stable_baselines3.common.logger import KVWriter, Logger

import agents
from agents.apps.ppo import AppPPO
from agents.runs.budget import CHECKPOINT
from agents.runs.model_state import learned_tensors
from agents.runs.run_agent import RunAgent
from agents.runs.storage import DESCRIPTION, WEIGHTS, read_tensors, write_tensors
from agents.runs.wrapper_state import Tensors, unsaved_attributes
from dualmode_env import InputError
from train.evaluation.episodes import episode_seeds
from train.learning.checkpoint import load_checkpoint, save_checkpoint
from train.learning.learner import build_model, method_of, try_out_recipe
from train.learning.recipes import Recipe
from train.learning.start import Start
from train.learning.validation import Kept, Validator
from train.output import Row
from train.output.board import FOLDER, Board
from train.output.runs import RunFolder

_CHECKPOINT_EVERY_S = 10.0
_LOG_EVERY_STEPS = 5_000


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    validator: Validator  # also has the scenarios of the training
    seed: int
    steps: int | None  # the budget: one of these two
    minutes: float | None
    validations: int
    device: str = "cpu"
    workers: int = 1
    start: Start | None = None


@dataclass
class Progress:
    steps: int = 0
    elapsed_s: float = 0.0
    starts: int = 0
    worlds: int | None = None  # seeds that the starts have taken, if that was noted
    curve: list[Row] = field(default_factory=list)  # one row for each validation


class Trainer(KVWriter):
    """Also takes what Stable-Baselines3 logs."""

    def __init__(self, plan: Plan, started_s: float) -> None:
        """`started_s` is when the command began, on `time.monotonic`: start-up counts against the minutes."""
        self.plan, self.started_s, self.progress = plan, started_s, Progress()
        scenarios = list(plan.validator.scenarios.values())
        self.method = method_of(plan.recipe, scenarios)
        self.code = try_out_recipe(plan.recipe, scenarios)
        self.learner: Any = build_model(plan.recipe, scenarios, plan.seed, self.share_done, plan.device, plan.workers)
        self._rows_a_step = self.learner.n_envs // self.learner.env.unwrapped.num_envs
        if plan.start is not None:
            plan.start.put_into(self.learner, plan.recipe.actions, scenarios, plan.seed)
        self.kept: Kept | None = None
        self._unsaved: tuple[Tensors, Row] | None = None  # the kept policy's weights and notes
        self._saved_s, self._logged_steps = started_s, 0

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
        self.learner.num_timesteps = self.progress.steps * self._rows_a_step
        if hasattr(self.learner, "learning_starts"):  # The replay buffer is not saved, so it is filled again first.
            self.learner.learning_starts += self.learner.num_timesteps
        if (run.path / WEIGHTS).exists():
            agent: Any = agents.make(run.path, allow_code=bool(self.code))
            steps = read_tensors(run.path / WEIGHTS)[1].get("steps", 0)
            self.kept = Kept(steps, not agent.is_untrained, self.plan.validator([agent]))

    def train(self, run: RunFolder, report: Callable[[Progress, float, Kept], None]) -> Kept:
        """Train until the budget is spent. `report` is told the progress, the share done and the kept policy."""
        recipe = self.plan.recipe
        self.run = run
        self.board = Board(run.path / FOLDER / recipe.label, self.progress.steps + 1 if self.progress.starts else 0)
        self._seed_envs()
        self.progress.starts += 1
        run.write_json(DESCRIPTION, self.method.model_dump())
        self._save()
        self._validated_share = self.share_done()
        self.learner.set_logger(Logger(None, [self]))
        try:
            while True:
                share = self.share_done()
                kept = self._between_updates(share)
                report(self.progress, share, kept)
                if share == 1:
                    break
                self.learner.learn(1, reset_num_timesteps=False, log_interval=None)  # One rollout and its update.
                self.progress.steps = self.learner.num_timesteps // self._rows_a_step
        except ValueError:
            self._require_finite()
            raise
        except KeyboardInterrupt:
            self._save()
            raise
        self._save()
        return kept

    def _weights(self) -> Tensors:
        if self.method.wrapper is not None:
            fresh = self.method.wrapped(self.method.stand_in(1))
            if unsaved := unsaved_attributes(self.learner.env, fresh):
                warnings.warn(
                    f"{', '.join(unsaved)} changed in training, but every evaluation starts it afresh. To keep it, "
                    "give the wrapper state_dict() and load_state_dict(state)",
                    stacklevel=1,
                )
        return learned_tensors(self.learner)

    def _seed_envs(self) -> None:
        """Every start of a run takes new training episodes."""
        settings, is_by_app = self.plan.recipe.settings, isinstance(self.learner, AppPPO)
        copies = 2 if settings.get("twins") else 1
        worlds = self.learner.worlds if is_by_app else settings["n_envs"] // copies
        taken = self.progress.starts * worlds if self.progress.worlds is None else self.progress.worlds
        self.progress.worlds = taken + worlds
        seeds = episode_seeds("training", self.plan.seed, self.progress.worlds)[taken:]
        if is_by_app:
            self.learner.world_seeds = seeds
        else:
            self.learner.env.seed([seed for seed in seeds for _ in range(copies)])

    def _between_updates(self, share: float) -> Kept:
        progress, validations = self.progress, self.plan.validations
        if progress.steps - self._logged_steps >= _LOG_EVERY_STEPS:
            self._logged_steps = progress.steps
            self._log_training()
        is_due = int(share * validations) > int(self._validated_share * validations) or share == 1
        is_new = not progress.curve or progress.curve[-1]["steps"] < progress.steps
        is_trained = self.learner._n_updates > 0
        if self.kept is None or (is_due and (is_new or is_trained > self.kept.is_trained)):
            self._validated_share, self._saved_s = share, -np.inf
            self.kept = self._validate(is_trained, is_new)
        if time.monotonic() - self._saved_s > _CHECKPOINT_EVERY_S:
            with suppress(PermissionError):  # On Windows, while another program reads the file. The next save may do.
                self._save()
        return self.kept

    def _log_training(self) -> None:
        logger = self.learner.logger
        if episodes := self.learner.ep_info_buffer:
            logger.record("rollout/ep_rew_mean", np.mean([episode["r"] for episode in episodes]))
            logger.record("rollout/ep_len_mean", np.mean([episode["l"] for episode in episodes]))
        logger.record("time/fps", self.progress.steps / (time.monotonic() - self.started_s))
        logger.dump(self.progress.steps)

    def _validate(self, is_trained: bool, is_new: bool) -> Kept:
        self._require_finite()
        steps, elapsed_s = self.progress.steps, time.monotonic() - self.started_s
        latest = Kept(steps, is_trained, self.plan.validator([RunAgent(self.learner, self.method)]))
        if is_new:
            self.progress.curve.append({"steps": steps, "elapsed_s": elapsed_s} | latest.validation.means)
            self.board.log_result(steps, latest.validation.means)
        if self.kept is not None and not latest.beats(self.kept):
            return self.kept
        self._unsaved = self._weights(), {"steps": steps, "trained": is_trained}
        return latest

    def _require_finite(self) -> None:
        if not all(weights.isfinite().all() for weights in self.learner.policy.parameters()):
            raise InputError("training diverged; the last checkpoint is kept. Try a lower learning_rate")

    def _save(self) -> None:
        self._require_finite()
        self._saved_s = time.monotonic()
        self.progress.elapsed_s = self._saved_s - self.started_s
        if self._unsaved is not None:
            write_tensors(self.run.path / WEIGHTS, *self._unsaved)
            self._unsaved = None
        save_checkpoint(self.run.path, self.learner, asdict(self.progress))

    def write(self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0) -> None:
        """An algorithm of someone's own may also log texts and pictures."""
        shown = {tag: value for tag, value in key_values.items() if "tensorboard" not in key_excluded[tag]}
        self.board.log(step, {tag: value for tag, value in shown.items() if hasattr(value, "__float__")})

    def close(self) -> None:
        pass

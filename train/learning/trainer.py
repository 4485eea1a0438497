"""The training loop: a budget, validation, the best policy and checkpoints, between Stable-Baselines3's updates."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from stable_baselines3.common.logger import KVWriter, Logger

import agents
from agents.learned.agent import PolicyAgent, SetAgent
from agents.learned.storage import DESCRIPTION, WEIGHTS, Description, read_tensors, write_tensors
from dualmode_env import InputError, Scenario
from train.evaluation.episodes import episode_seeds, play
from train.evaluation.statistics import with_jobs
from train.learning.checkpoint import CHECKPOINT, load_checkpoint, save_checkpoint
from train.learning.recipes import Recipe, build_model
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


@dataclass(frozen=True)
class Validation:
    """Means over the validation episodes, by scenario."""

    outages: dict[str, float]
    rewards: dict[str, float]
    episodes_without_jobs: int

    @property
    def means(self) -> Row:
        """Every scenario of a mixture counts alike."""
        outage, reward = (float(np.mean(list(part.values()))) for part in (self.outages, self.rewards))
        return {"outage": outage, "mean_reward": reward}


def validate(members: tuple[agents.Agent, ...], plan: Plan) -> Validation:
    seeds = episode_seeds("validation", plan.seed, plan.validation_episodes)
    played = {label: [play(member, one, seeds) for member in members] for label, one in plan.scenarios.items()}
    return Validation(
        {label: float(with_jobs(np.array([run.outage for run in runs])).mean()) for label, runs in played.items()},
        {label: float(np.mean([run.reward for run in runs])) for label, runs in played.items()},
        sum(int(np.isnan(runs[0].outage).sum()) for runs in played.values()),
    )


@dataclass(frozen=True)
class Kept:
    """The policy in the run's folder: the best that was validated after an update, or else the untrained one."""

    steps: int
    is_trained: bool
    validation: Validation


class Trainer(KVWriter):
    """Also takes what Stable-Baselines3 logs."""

    def __init__(self, plan: Plan, started_s: float) -> None:
        """`started_s` is when the command began, on `time.monotonic`: start-up counts against the minutes."""
        self.plan, self.started_s, self.progress = plan, started_s, Progress()
        self.learner: Any = build_model(plan.recipe, list(plan.scenarios.values()), plan.seed, self.share_done)
        policy, actions = self.learner.policy, plan.recipe.actions
        self.module = policy.network if actions == "priority" else policy
        agent: Any = SetAgent(self.module) if actions == "priority" else PolicyAgent(policy, {"actions": actions})
        agent.sees_network = any(scenario.stations > 1 for scenario in plan.scenarios.values())
        self.agent = agent
        self.kept: Kept | None = None
        self._unsaved: tuple[dict[str, Any], Row] | None = None  # the kept policy's weights and notes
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
        self.learner.num_timesteps = self.progress.steps
        if hasattr(self.learner, "learning_starts"):  # The replay buffer is not saved, so it is filled again first.
            self.learner.learning_starts += self.progress.steps
        if (run.path / WEIGHTS).exists():
            agent: Any = agents.make(run.path)
            steps = read_tensors(run.path / WEIGHTS)[1].get("steps", 0)
            self.kept = Kept(steps, not agent.is_untrained, validate((agent,), self.plan))

    def train(self, run: RunFolder, report: Callable[[Progress, float, Kept], None]) -> Kept:
        """Train until the budget is spent. `report` is told the progress, the share done and the kept policy."""
        recipe = self.plan.recipe
        self.run = run
        self.board = Board(run.path / FOLDER / recipe.algo, self.progress.steps + 1 if self.progress.starts else 0)
        self._seed_envs()
        self.progress.starts += 1
        network = {"width": recipe.settings["width"], "sees_network": self.agent.sees_network}
        description = Description.model_validate({"algo": recipe.algo, "actions": recipe.actions} | network)
        run.write_json(DESCRIPTION, description.model_dump())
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
                self.progress.steps = self.learner.num_timesteps
        except ValueError:
            self._require_finite()
            raise
        except KeyboardInterrupt:
            self._save()
            raise
        self._save()
        return kept

    def _seed_envs(self) -> None:
        """Every start of a run takes new training episodes."""
        settings = self.plan.recipe.settings
        copies = 2 if settings.get("twins") else 1
        distinct = settings["n_envs"] // copies
        seeds = episode_seeds("training", self.plan.seed, (self.progress.starts + 1) * distinct)[-distinct:]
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
        steps, elapsed_s, kept = self.progress.steps, time.monotonic() - self.started_s, self.kept
        result = validate((self.agent,), self.plan)
        if is_new:
            self.progress.curve.append({"steps": steps, "elapsed_s": elapsed_s} | result.means)
            self.board.log_result(steps, result.means)
        if kept is None or is_trained > kept.is_trained or result.means["outage"] < kept.validation.means["outage"]:
            weights = {name: tensor.clone() for name, tensor in self.module.state_dict().items()}
            self._unsaved, kept = (weights, {"steps": steps, "trained": is_trained}), Kept(steps, is_trained, result)
        return kept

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
        self.board.log(
            step, {tag: value for tag, value in key_values.items() if "tensorboard" not in key_excluded[tag]}
        )

    def close(self) -> None:
        pass

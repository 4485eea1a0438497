"""PPO with a ratio, a value and an advantage for each app. docs/apps.md has the equations."""

import copy
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor
from torch.nn.functional import logsigmoid

from agents.apps.credit import Credit
from agents.apps.policy import AppPolicy
from agents.apps.rollout import Minibatch, Rollout
from agents.base import checked_number
from dualmode_env.errors import InputError, positive_count
from dualmode_env.sb3 import DualModeVecEnv
from dualmode_env.spaces.apps.credit import Neighbours
from dualmode_env.world.seeding import env_seeds

_PULL = 1e-4  # jobs for each squared unit by which an entry is beyond its reach
_SURELY = 12.0  # units of noise. Beyond, numbers grow so small that the processor slows down.


def log_chances(means: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """That logistic noise of scale 1 puts each entry in its leeway, but for a term that the means do not change.

    Where the leeway is a single value, this is the density. Gives the sum over each row's entries.
    """
    return (logsigmoid((high - means).clamp(max=_SURELY)) + logsigmoid((means - low).clamp(max=_SURELY))).sum(dim=1)


class AppPPO(OnPolicyAlgorithm):
    """`AppPPO("AppPolicy", make_vec_env("DualModeApps-v0", n_envs=64)).learn(2_000_000)`

    docs/apps.md explains the settings. A `learning_rate` that is a number falls to a fiftieth over the training.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"AppPolicy": AppPolicy}
    policy: Any

    def __init__(
        self,
        policy: str | type[AppPolicy],
        env: Any,
        learning_rate: float | Schedule = 1.2e-2,
        n_steps: int = 32,
        minibatches: int = 4,
        n_epochs: int = 1,
        gamma: float = 0.998,
        gae_lambda: float = 0.9,
        handover_gamma: float = 0.99,
        clip_range: float | Schedule = 0.3,
        copies: int = 4,
        app_credit: bool = True,
        served_credit: float = 1.0,
        hearing_credit: float = 0.6,
        noise: float = 1.0,
        last_noise: float = 0.3,
        workers: int = 1,
        stats_window_size: int = 100,
        tensorboard_log: str | None = None,
        policy_kwargs: dict[str, Any] | None = None,
        verbose: int = 0,
        seed: int | None = None,
        device: torch.device | str = "cpu",
        _init_setup_model: bool = True,
    ) -> None:
        super().__init__(
            policy,  # type: ignore[arg-type]
            env,
            learning_rate,
            positive_count("n_steps", n_steps),
            gamma,
            gae_lambda,
            ent_coef=0.0,
            vf_coef=1.0,
            max_grad_norm=np.inf,
            use_sde=False,
            sde_sample_freq=-1,
            stats_window_size=stats_window_size,
            tensorboard_log=tensorboard_log,
            policy_kwargs=policy_kwargs,
            verbose=verbose,
            seed=seed,
            device=device,
            _init_setup_model=False,
            supported_action_spaces=(spaces.Box,),
        )
        self.minibatches = positive_count("minibatches", minibatches)
        self.n_epochs = positive_count("n_epochs", n_epochs)
        self.copies = positive_count("copies", copies)
        self.workers = positive_count("workers", workers)
        self.handover_gamma, self.clip_range = handover_gamma, clip_range
        self.noise, self.last_noise = noise, last_noise
        self.app_credit, self.served_credit, self.hearing_credit = app_credit, served_credit, hearing_credit
        self.world_seeds: Sequence[int | None] | None = None  # for the next reset; by default they follow from `seed`
        self._rollouts: list[Rollout] = []
        for name in ("gamma", "gae_lambda", "handover_gamma"):
            checked_number(name, getattr(self, name), "from 0 to 1", lambda value: 0 <= value <= 1)
        for name in ("noise", "last_noise", *["clip_range"] * (not callable(clip_range))):
            checked_number(name, getattr(self, name), "above 0", lambda value: value > 0)
        if minibatches > n_steps:
            raise InputError(f"a minibatch has whole slots, so minibatches may be at most n_steps, {n_steps}")
        if _init_setup_model:
            self._setup_model()

    def _setup_model(self) -> None:
        self.rollout_buffer = None  # type: ignore[assignment]
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        arguments = self.observation_space, self.action_space, self.lr_schedule
        self.policy = self.policy_class(*arguments, **self.policy_kwargs).to(self.device)

    def _setup_lr_schedule(self) -> None:
        rate = self.learning_rate
        self.lr_schedule = rate if callable(rate) else lambda remaining: rate * max(remaining, 0.02)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_rollouts", "_minibatches", "_last_obs"]

    @property
    def worlds(self) -> int:
        """The different ones that are played at a time."""
        return self.workers * self.n_envs // self.copies

    def check_env(self) -> None:
        """Raise if the environment cannot be trained on."""
        assert self.env is not None
        if not isinstance(self.env.unwrapped, DualModeVecEnv):
            raise InputError('AppPPO needs the environment of dualmode_env.sb3.make_vec_env("DualModeApps-v0", n_envs)')
        if self.n_envs % self.copies:
            raise InputError(f"n_envs must be a multiple of copies, {self.copies}, not {self.n_envs}")
        if self.workers > 1 and self.env is not self.env.unwrapped:
            raise InputError("each worker plays a copy of the environment, so with a wrapper workers must be 1")

    def _setup_learn(
        self, total_timesteps: int, callback: Any = None, reset_num_timesteps: bool = True, *rest: Any
    ) -> Any:
        played = [(one.env is self.env, one.credit.copies) for one in self._rollouts[:1]], len(self._rollouts)
        begins = reset_num_timesteps or self._last_obs is None or played != ([(True, self.copies)], self.workers)
        result = super()._setup_learn(total_timesteps, callback, reset_num_timesteps, *rest)
        if begins and self.env is not None:
            self._begin_rollouts(self.env)
        return result

    def _begin_rollouts(self, env: VecEnv) -> None:
        self.check_env()
        fresh = np.random.SeedSequence(self.seed, spawn_key=[self._n_updates]).generate_state(1).item()
        seeds: Any = np.reshape(np.array(self.world_seeds or env_seeds(fresh, self.worlds), object), (self.workers, -1))
        self._rollouts, self.world_seeds = [], None
        for own_env, own_seeds in zip([env, *(copy.deepcopy(env) for _ in seeds[1:])], seeds, strict=True):
            own_env.seed(own_seeds.repeat(self.copies).tolist())
            self._rollouts.append(Rollout(own_env, self.policy, self.credit, own_seeds[0]))
        self._last_obs = self._rollouts[0].observation

    @property
    def credit(self) -> Credit:
        neighbours = Neighbours(self.served_credit, self.hearing_credit) if self.app_credit else None
        return Credit(self.gamma, self.gae_lambda, self.handover_gamma, self.copies, neighbours)

    @contextmanager
    def _side_by_side(self) -> Iterator[Callable[..., list[Any]]]:
        """A `map` whose first call stays on this thread, as callbacks expect."""

        def each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
            others = [pool.submit(function, item) for item in items[1:]]
            return [function(items[0]), *(other.result() for other in others)]

        with ThreadPoolExecutor(self.workers) as pool:
            yield each

    def collect_rollouts(self, env: VecEnv, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        """A callback sees the first worker's environments."""
        first = self._rollouts[0]
        noise = float(np.interp(self._current_progress_remaining, (0, 1), (self.last_noise, self.noise)))

        def collect(rollout: Rollout) -> list[Minibatch] | None:
            rollout.credit = self.credit
            while not rollout.has_enough(n_rollout_steps):
                step = rollout.play_slot(noise)
                if rollout is first:
                    self.num_timesteps += self.workers * env.num_envs
                    callback.update_locals(step)
                    if not callback.on_step():
                        return None
            return rollout.minibatches(n_rollout_steps, self.minibatches)

        callback.on_rollout_start()
        self.policy.set_training_mode(False)
        with self._side_by_side() as each:
            self._minibatches = each(collect, self._rollouts)
        for rollout in self._rollouts:
            self.ep_info_buffer.extend(rollout.episodes)  # type: ignore[union-attr]
            rollout.episodes.clear()
        self._last_obs = first.observation
        self.logger.record("train/noise", noise)
        callback.on_rollout_end()
        return self._minibatches[0] is not None

    def losses(self, batch: Minibatch) -> tuple[Tensor, Tensor]:
        """Of the actor and of the critic."""
        means, values = self.policy.means(batch.rows), self.policy.values(batch.critic_rows)
        now, before = (log_chances(own, batch.low, batch.high) for own in (means / batch.noise, batch.means))
        ratio = (now - before).clamp(-5, 5).exp()
        clip_range = self.clip_range(self._current_progress_remaining) if callable(self.clip_range) else self.clip_range
        clipped = ratio.clamp(1 - clip_range, 1 + clip_range)
        gain = torch.minimum(ratio * batch.advantages, clipped * batch.advantages)
        errors = (values - batch.targets).square() * batch.is_busy
        loss = _PULL * self.policy.overreach(batch.rows, means) - gain.sum()
        return loss / max(len(gain), 1), errors.sum() / max(len(errors), 1)

    def train(self) -> None:
        policy, losses = self.policy, []
        parameters = [weights for weights in policy.parameters() if weights.requires_grad]

        def gradients(batch: Minibatch) -> Sequence[Tensor]:
            actor_loss, critic_loss = self.losses(batch)
            losses.append((actor_loss.item(), critic_loss.item()))
            return torch.autograd.grad(actor_loss + critic_loss, parameters, materialize_grads=True)

        policy.set_training_mode(True)
        self._update_learning_rate(policy.optimizer)
        with self._side_by_side() as each:
            for batches in list(zip(*self._minibatches, strict=True)) * self.n_epochs:
                for weights, *parts in zip(parameters, *each(gradients, batches), strict=True):
                    weights.grad = sum(parts[1:], parts[0])
                policy.optimizer.step()
        self._n_updates += self.n_epochs
        for name, loss in zip(("policy_gradient_loss", "value_loss"), np.mean(losses, axis=0), strict=True):
            self.logger.record(f"train/{name}", loss)

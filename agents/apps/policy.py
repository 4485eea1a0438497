"""One network for all apps, as a Stable-Baselines3 policy."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from agents.apps.networks import RowActor, RowCritic, Rows
from agents.apps.player import AppsAgent
from agents.apps.rows import HAS_JOB, act_by_rows, entry_scales, features_for, take_rows
from agents.apps.soap import Soap
from dualmode_env.arrays import Array, Observation
from dualmode_env.errors import InputError
from dualmode_env.spaces.apps.columns import columns_in
from dualmode_env.spaces.apps.layout import has_app_rows


class AppPolicy(BasePolicy):
    """An actor and a critic for `AppPPO`. Its weights fit any number of users and stations.

    A subclass may override `make_actor` and `make_critic`, each with a module from `Rows` to (rows, outputs).
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 64,
        critic_width: int = 32,
        optimizer_class: type[torch.optim.Optimizer] = Soap,
        optimizer_kwargs: dict[str, Any] | None = None,
    ) -> None:
        seen: Any = observation_space
        if not has_app_rows(seen) or len(action_space.shape or ()) != 2:
            raise InputError('AppPolicy needs actions="apps", with its four keys and a row for each app')
        if seen["reads"].shape != action_space.shape:
            raise InputError("AppPolicy needs the rows and their action as they come, so frames cannot be stacked")
        super().__init__(seen, action_space, optimizer_class=optimizer_class, optimizer_kwargs=optimizer_kwargs)
        self.width, self.critic_width = width, critic_width
        self.features, self.entries = seen["features"].shape[-1], seen["reads"].shape[-1]
        self.columns = columns_in(seen)
        self.offsets, self.units, self.reaches = entry_scales(self.columns)
        self.actor, self.critic = self.make_actor(self.features, self.entries), self.make_critic(self.features)
        self.reads_rows_alone = type(self.actor) is RowActor
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def make_actor(self, features: int, outputs: int) -> nn.Module:
        return RowActor(features, self.columns, self.width)

    def make_critic(self, features: int) -> nn.Module:
        return RowCritic(features, 1, [self.critic_width] * 2)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        kept = ("observation_space", "action_space", "width", "critic_width", "optimizer_class", "optimizer_kwargs")
        return {name: getattr(self, name) for name in kept} | {"lr_schedule": self._dummy_schedule}

    def take_weights(self, agent: AppsAgent) -> None:
        """It may have no critic."""
        weights = agent.weights_for(self.columns)
        self.load_state_dict(self.state_dict() | {name: torch.tensor(values) for name, values in weights.items()})

    def rows_of(self, observation: Observation, rows: Array) -> Rows:
        (envs, apps), device = observation["stations"].shape[:2], self.device
        listed = 0 if self.reads_rows_alone and type(self.critic) is RowCritic else None  # Nobody would read them.
        stations, coupling = (take_rows(observation[key][..., :listed], rows) for key in ("stations", "coupling"))
        stations = stations.clip(0).astype(np.int64)
        count = int(stations.max(initial=0)) + 1
        features = features_for(self.columns, observation, rows)
        if (features[:, 0] != 1).any():
            raise InputError(
                "AppPolicy needs the features as they come; under VecNormalize, set norm_obs=False, "
                "or use another action form"
            )
        parts = features, stations + (rows // apps * count)[:, None, None], coupling
        return Rows._make([*(torch.from_numpy(part).to(device) for part in parts), envs * count])

    def means(self, rows: Rows) -> Tensor:
        """In units of the first noise."""
        return self._checked(self.actor, rows, self.entries)

    def overreach(self, rows: Rows, means: Tensor) -> Tensor:
        """The sum of squares of how far the jobs' entries lie beyond their reach, in units of the first noise."""
        offsets, reaches = (means.new_tensor(values / self.units) for values in (self.offsets, self.reaches))
        return ((means + offsets).abs() - reaches).relu().square().sum(dim=1) @ rows.features[:, HAS_JOB]

    def values(self, rows: Rows) -> Tensor:
        return self._checked(self.critic, rows, 1)[:, 0]

    def _checked(self, network: nn.Module, rows: Rows, outputs: int) -> Tensor:
        result, shape = network(rows), (len(rows.features), outputs)
        if not isinstance(result, Tensor) or result.shape != shape:
            found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
            raise InputError(f"{type(network).__name__} must give (rows, outputs), {shape}, not {found}")
        return result

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]:
        """As Stable-Baselines3's, but for any number of apps. It explores as at the start of training."""

        def entries_of(batch: Observation, rows: Array) -> Array:
            with torch.no_grad():
                outputs = self.means(self.rows_of(batch, rows))
            outputs = outputs if deterministic else outputs + torch.rand_like(outputs).logit(1e-7)
            entries: Array = self.offsets + self.units * outputs.cpu().numpy()
            return entries

        self.set_training_mode(False)
        return act_by_rows(observation, self.columns, entries_of), state

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        arrays = {key: values.cpu().numpy() for key, values in observation.items()}
        return torch.from_numpy(self.predict(arrays, deterministic=deterministic)[0])

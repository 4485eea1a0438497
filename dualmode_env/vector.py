"""Many environments in one compiled call, as a Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from dualmode_env.arrays import Array
from dualmode_env.core import METADATA, EnvCore, refuse_options
from dualmode_env.errors import InputError, positive_count, unknown
from dualmode_env.simulation.state import Output
from dualmode_env.spaces.observations import select
from dualmode_env.specs import WithCompletedSpec, longest_episode_slots
from dualmode_env.world.seeding import env_seeds


class DualModeSchedulingVectorEnv(WithCompletedSpec, VectorEnv[Any, Any, Any]):
    """Takes the keywords of `DualModeSchedulingEnv` too. Make it with `gym.make_vec`."""

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.num_envs = positive_count("num_envs", num_envs)
        core = self._core = EnvCore(self.num_envs, threads, **options)
        # It comes with a spec, and gives way to a length that is set beside it.
        if "episode_slots" not in options and max_episode_steps not in (None, longest_episode_slots(core.scenario)):
            raise InputError(f"max_episode_steps is {max_episode_steps}, but a batch's episodes last episode_slots")
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.scenario, self.render_mode = core.scenario, core.render_mode
        vars(self).update(core.names())
        self.single_observation_space, self.single_action_space = core.observation_space, core.action_space
        self.observation_space = batch_space(core.observation_space, self.num_envs)
        self.action_space = batch_space(core.action_space, self.num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        refuse_options(options, ["reset_mask"])
        seeds = env_seeds(seed, self.num_envs)
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, not {mask.dtype} of shape {mask.shape}")
        super().reset(seed=seeds[0])
        out = self._core.reset(np.flatnonzero(mask).tolist(), seeds)
        return self._show(out), self._info(out, mask)

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        restarting = self._core.batch.ended() if self.autoreset_mode is AutoresetMode.NEXT_STEP else ()
        out = self._core.step(actions, restarting)
        observation, info, truncated = self._show(out), self._info(out), out.results["truncated"].copy()
        if self.autoreset_mode is AutoresetMode.SAME_STEP and (ended := truncated.nonzero()[0].tolist()):
            final_observations = np.full(self.num_envs, None, object)
            for index in ended:
                final_observations[index] = select(observation, index)
            final = {"final_obs": final_observations, "final_info": self._info(out, truncated)}
            info = self._info(out, ~truncated, present=True) | final | {f"_{key}": truncated.copy() for key in final}
            observation = self._show(self._core.reset(ended))
        return observation, out.results["reward"].copy(), np.zeros(self.num_envs, bool), truncated, info

    def _show(self, out: Output) -> Any:
        if self.render_mode == "human":
            self.render()
        return self._core.observation(out)

    def _info(self, out: Output, mask: Array | None = None, present: bool = False) -> dict[str, Any]:
        """Gymnasium's layout: `_key` marks the environments that have `key`. Values outside `mask` are 0."""
        info = self._core.info(out)
        masks = np.empty((len(info), self.num_envs), bool)
        masks.fill(True if mask is None else present)
        if mask is not None:
            info = {key: np.ascontiguousarray((values.T * mask).T) for key, values in info.items()}
            masks |= mask
        for row, key in enumerate(tuple(info)):
            info["_" + key] = masks[row]
        return info

    def render(self) -> tuple[Any, ...] | None:
        frames = self._core.render(range(self.num_envs))
        return tuple(frames) if frames else None

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_core"):
            self._core.close()


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    for known in AutoresetMode:
        if mode is known or str(mode).replace("-", "").replace("_", "").lower() == known.value.lower():
            return known
    raise InputError(unknown("autoreset_mode", mode, [known.value for known in AutoresetMode]))

"""Many cells in one compiled call, as a Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError, unknown
from dualmode_env.simulation import METADATA, Simulation, positive_count, refuse_options, select
from dualmode_env.slot.state import Output
from dualmode_env.world.seeding import cell_seeds


class DualModeSchedulingVectorEnv(VectorEnv[Any, Any, Any]):
    """Takes the keywords of `DualModeSchedulingEnv` too. Make it with `gym.make_vec`."""

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        **options: Any,
    ) -> None:
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.num_envs = positive_count("num_envs", num_envs)
        simulation = self._simulation = Simulation(self.num_envs, threads, **options)
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.scenario, self.render_mode = simulation.scenario, simulation.render_mode
        self.single_observation_space, self.single_action_space = simulation.observation_space, simulation.action_space
        self.observation_space = batch_space(simulation.observation_space, self.num_envs)
        self.action_space = batch_space(simulation.action_space, self.num_envs)
        self._ended: list[int] = []

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        refuse_options(options, ["reset_mask"])
        seeds = cell_seeds(seed, self.num_envs)
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, not {mask.dtype} of shape {mask.shape}")
        if not (self._simulation.started or mask.all()):
            raise ResetNeeded("reset all cells once before using reset_mask")
        super().reset(seed=seeds[0])
        out = self._simulation.reset(np.flatnonzero(mask).tolist(), seeds)
        return self._show(out), self._info(out, mask)

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        if self._ended and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(f"cell {self._ended[0]} has ended; reset it with options={{'reset_mask': ...}}")
        out = self._simulation.step(actions, self._ended)
        rewards, truncated = out.totals[0], out.flags[0]
        observation, info = self._show(out), self._info(out)
        if self._ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final_observations = np.full(self.num_envs, None, object)
            for cell in self._ended:
                final_observations[cell] = select(observation, cell)
            final = {"final_obs": final_observations, "final_info": self._info(out, truncated)}
            info = self._info(out, ~truncated, present=True) | final | {f"_{key}": truncated.copy() for key in final}
            observation = self._show(self._simulation.reset(self._ended))
        return observation, rewards, np.zeros(self.num_envs, bool), truncated, info

    def _show(self, out: Output) -> Any:
        self._ended = out.flags[0].nonzero()[0].tolist()
        if self.render_mode == "human":
            self.render()
        return self._simulation.observation(out)

    def _info(self, out: Output, cells: Array | None = None, present: bool = False) -> dict[str, Any]:
        """Gymnasium's layout: `_key` marks the cells that have `key`. Values outside `cells` are 0."""
        info = self._simulation.info(out)
        masks = np.empty((len(info), self.num_envs), bool)
        masks.fill(True if cells is None else present)
        if cells is not None:
            info = {key: np.ascontiguousarray((values.T * cells).T) for key, values in info.items()}
            masks |= cells
        for row, key in enumerate(tuple(info)):
            info["_" + key] = masks[row]
        return info

    def render(self) -> tuple[Any, ...] | None:
        frames = self._simulation.render(range(self.num_envs))
        return tuple(frames) if frames else None

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_simulation"):
            self._simulation.close()


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    for known in AutoresetMode:
        if mode is known or str(mode).replace("-", "").replace("_", "").lower() == known.value.lower():
            return known
    raise InputError(unknown("autoreset_mode", mode, [known.value for known in AutoresetMode]))

"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym

from dualmode_env.core import METADATA, EnvCore, Scenarios, refuse_options
from dualmode_env.rewards import Reward
from dualmode_env.simulation.state import Output
from dualmode_env.specs import WithCompletedSpec
from dualmode_env.world.seeding import checked_seed


class DualModeSchedulingEnv(WithCompletedSpec, gym.Env[Any, Any]):
    """A base station with a microwave and a mmWave band. Further keywords override the scenario's keys."""

    metadata = METADATA

    def __init__(
        self,
        scenario: Scenarios = "cell-edge",
        *,
        actions: str = "priority",
        reveal_los: bool = False,
        reward: Reward | None = None,
        render_mode: str | None = None,
        details: bool = False,
        **overrides: Any,
    ) -> None:
        self._core = EnvCore(None, 1, scenario, actions, reveal_los, reward, render_mode, details, **overrides)
        self.metadata = dict(METADATA)  # Gymnasium's vector environments write into it.
        self.scenario = self._core.scenario
        self.observation_space = self._core.observation_space
        self.action_space = self._core.action_space
        self.render_mode = render_mode
        vars(self).update(self._core.names())

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        refuse_options(options)
        seed = None if seed is None else checked_seed(seed)
        super().reset(seed=seed)
        observation, _, _, _, info = self._result(self._core.reset([0], [seed]))
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        return self._result(self._core.step(action))

    def _result(self, out: Output) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        reward, truncated, *values = out.results.item()
        info = {"finished": out.finished[0], "missed": out.missed[0]}
        info.update(zip(self._core.info_keys, values))  # noqa: B905 (a keyword slows the step)
        if self._core.has_more_info:
            info |= {
                key: rows[0] if rows.ndim > 1 else rows.item() for key, rows in self._core.optional_info(out).items()
            }
        if self.render_mode == "human":
            self.render()
        return self._core.observation(out), reward, False, truncated, info

    def render(self) -> Any:
        frames = self._core.render([0])
        return frames[0] if frames else None

    def close(self) -> None:
        self._core.close()

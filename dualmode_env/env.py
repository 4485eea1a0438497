"""One cell, as a Gymnasium environment."""

from typing import Any

import gymnasium as gym
from gymnasium.error import ResetNeeded

from dualmode_env.simulation import METADATA, Reward, Scenarios, Simulation, refuse_options
from dualmode_env.slot.state import Output
from dualmode_env.world.seeding import checked_seed


class DualModeSchedulingEnv(gym.Env[Any, Any]):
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
        **overrides: Any,
    ) -> None:
        self._simulation = Simulation(None, 1, scenario, actions, reveal_los, reward, render_mode, **overrides)
        self.metadata = dict(METADATA)  # Gymnasium's vector environments write into it.
        self.scenario = self._simulation.scenario
        self.observation_space = self._simulation.observation_space
        self.action_space = self._simulation.action_space
        self.render_mode, self.reveal_los = render_mode, bool(reveal_los)
        self._ended = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        refuse_options(options)
        seed = None if seed is None else checked_seed(seed)
        super().reset(seed=seed)
        observation, _, _, _, info = self._result(self._simulation.reset([0], [seed]))
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._ended:
            raise ResetNeeded("the episode has ended; call reset() before step()")
        return self._result(self._simulation.step(action))

    def _result(self, out: Output) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        reward, microwave_mbit, mmwave_mbit, wasted_airtime, outage = out.totals.ravel().tolist()
        self._ended = out.flags.item(0)
        info = {
            "finished": out.ended_jobs[0, 0],
            "missed": out.ended_jobs[1, 0],
            "sent_microwave_mbit": microwave_mbit,
            "sent_mmwave_mbit": mmwave_mbit,
            "wasted_airtime": wasted_airtime,
            "outage": outage,
        }
        if out.block_mbit.size:
            info["repaired"] = out.flags.item(1)
        if self.render_mode == "human":
            self.render()
        return self._simulation.observation(out, 0), reward, False, self._ended, info

    def render(self) -> Any:
        frames = self._simulation.render([0])
        return frames[0] if frames else None

    def close(self) -> None:
        self._simulation.close()

"""Some users are indoors, behind a wall that costs mmWave far more than microwave."""

import gymnasium as gym
import numpy as np

import agents

WALL_DB = (12.0, 25.0)  # microwave, mmWave


class Indoors:
    def __init__(self, scenario, rng):
        self.bands, self.nearest_m = (scenario.microwave, scenario.mmwave), scenario.min_distance_m
        indoors = rng.random(scenario.users) < scenario.path_loss.options.get("indoor_share", 0.2)
        self.extra_db = [
            wall_db * indoors + rng.normal(0, band.shadowing_db, scenario.users)
            for band, wall_db in zip(self.bands, WALL_DB, strict=True)
        ]

    def draw(self, positions_m):
        distance_m = np.maximum(np.hypot(positions_m[..., 0], positions_m[..., 1]), self.nearest_m)
        decades = np.log10(distance_m)
        microwave_db, mmwave_db = (
            band.path_loss_1m_db + 10 * band.path_loss_exponent * decades + extra_db
            for band, extra_db in zip(self.bands, self.extra_db, strict=True)
        )
        return microwave_db, mmwave_db  # each (slots, users)


if __name__ == "__main__":
    agent = agents.make("earliest-deadline")
    env = gym.make("DualModeScheduling-v0", path_loss=Indoors, **agent.env_options)
    observation, info = env.reset(seed=0)
    state, truncated = None, False
    while not truncated:
        action, state = agent.predict(observation, state)
        observation, reward, terminated, truncated, info = env.step(action)
    print(f"outage {info['outage']:.3f}")

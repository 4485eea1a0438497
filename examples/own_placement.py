"""Users gathered round a few hotspots, such as bus stops and cafés."""

import gymnasium as gym
import numpy as np

import agents


class Hotspots:
    def __init__(self, scenario, rng):
        options = scenario.placement.options
        count, spread_m = options.get("hotspots", 3), options.get("spread_m", 8.0)
        distance_m = np.sqrt(rng.uniform(scenario.min_distance_m**2, scenario.radius_m**2, count))
        angle = rng.uniform(0, 2 * np.pi, count)
        centres_m = np.column_stack([distance_m * np.cos(angle), distance_m * np.sin(angle)])
        self.positions_m = rng.choice(centres_m, scenario.users) + rng.normal(0, spread_m, (scenario.users, 2))

    def draw(self, slots):
        return self.positions_m  # (users, 2), as nobody moves; otherwise (slots, users, 2)


if __name__ == "__main__":
    agent = agents.make("earliest-deadline")
    placement = {"kind": Hotspots, "options": {"hotspots": 4}}
    env = gym.make("DualModeScheduling-v0", placement=placement, **agent.env_options)
    observation, info = env.reset(seed=0)
    state, truncated = None, False
    while not truncated:
        action, state = agent.predict(observation, state)
        observation, reward, terminated, truncated, info = env.step(action)
    print(f"outage {info['outage']:.3f}")

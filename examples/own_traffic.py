"""Web browsing: pages are asked for at random, and their sizes have a heavy tail."""

import gymnasium as gym
import numpy as np

import agents


class WebPages:
    def __init__(self, scenario, rng):
        options = scenario.traffic.options
        self.rng, self.apps = rng, scenario.apps
        self.pages_per_slot = options.get("pages_per_s", 2.0) * scenario.slot_ms / 1000
        self.median_mbit = options.get("median_mbit", 8.0)
        patience_ms = rng.choice([100, 200, 400], scenario.apps)
        self.deadline_slots = np.maximum(patience_ms // scenario.slot_ms, 1)

    def draw(self, slots):
        pages = self.rng.poisson(self.pages_per_slot * slots * self.apps)
        slot, app = self.rng.integers(slots, size=pages), self.rng.integers(self.apps, size=pages)
        return slot, app, self.median_mbit * self.rng.lognormal(0, 1, pages)


if __name__ == "__main__":
    agent = agents.make("earliest-deadline")
    env = gym.make("DualModeScheduling-v0", traffic=WebPages, **agent.env_options)
    observation, info = env.reset(seed=0)
    state, truncated = None, False
    while not truncated:
        action, state = agent.predict(observation, state)
        observation, reward, terminated, truncated, info = env.step(action)
    print(f"outage {info['outage']:.3f}")

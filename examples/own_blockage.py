"""Passers-by cross each link at random, more often the longer it is, and each blocks it for a fixed time."""

import gymnasium as gym
import numpy as np

import agents


class PassersBy:
    def __init__(self, scenario, rng):
        options = scenario.blockage.options
        self.crossings_per_m_slot = options.get("crossings_per_m_s", 0.01) * scenario.slot_ms / 1000
        self.crossing_slots = max(round(options.get("crossing_ms", 300) / scenario.slot_ms), 1)
        self.rng, self.last_start = rng, None

    def draw(self, positions_m):
        slots, users, _ = positions_m.shape
        length_m = np.hypot(*positions_m[0].T)  # Users move little within a stretch.
        start_chance = np.maximum(-np.expm1(-self.crossings_per_m_slot * length_m), 1e-12)
        if self.last_start is None:  # The street was as busy before the episode.
            self.last_start = -self.rng.geometric(start_chance)
        slot = np.arange(slots)[:, None]
        starts = self.rng.random((slots, users)) < start_chance
        last_start = np.maximum.accumulate(np.where(starts, slot, self.last_start))
        self.last_start = last_start[-1] - slots  # Counted from the next stretch's first slot.
        clear = last_start <= slot - self.crossing_slots
        return clear, (1 - start_chance) ** self.crossing_slots


if __name__ == "__main__":
    agent = agents.make("earliest-deadline")
    env = gym.make("DualModeScheduling-v0", blockage=PassersBy, **agent.env_options)
    observation, info = env.reset(seed=0)
    state, truncated = None, False
    while not truncated:
        action, state = agent.predict(observation, state)
        observation, reward, terminated, truncated, info = env.step(action)
    print(f"outage {info['outage']:.3f}")

"""A fading model of one's own: Rician, with a direct path that is K times as strong as all the scattered ones."""

import numpy as np

import dualmode_env


class Rician:
    def __init__(self, scenario, rng):
        self.k, self.blocks, self.rng = scenario.fading.options.get("k", 4), scenario.microwave.blocks, rng

    def draw(self, positions_m):
        real, imaginary = self.rng.normal(0, np.sqrt(0.5), (2, *positions_m.shape[:2], self.blocks))
        return ((np.sqrt(self.k) + real) ** 2 + imaginary**2) / (self.k + 1)


if __name__ == "__main__":
    gain = dualmode_env.record_episode(dualmode_env.load_scenario(fading=Rician), seed=0).fading_gain
    print(f"mean gain {gain.mean():.3f}; {np.mean(gain < 0.1):.1%} of the blocks are in a fade of 10 dB or more")

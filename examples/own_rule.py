"""A scheduler of one's own, against the paper's.

Run this file, or: python -m train.evaluate --agents paper examples.own_rule:cheapest_first
"""

import numpy as np

import agents
import train


def cheapest_first(observation):
    """Serve small needs first, and keep microwave for users who have been found blocked."""
    user = observation["app_user"].astype(int)
    residual_mbit = observation["residual_mbit"]
    microwave_need = residual_mbit / np.maximum(observation["microwave_mbit"][user], 1e-9)
    mmwave_need = residual_mbit / np.maximum(observation["mmwave_mbit"][user], 1e-9)
    doubtful = observation["los_blocked"][user] > 0

    # A higher score goes first; a score of 0 or less is not served on that band.
    microwave = np.where(doubtful & (microwave_need <= observation["slots_left"]), 1 / (1 + microwave_need), -1)
    mmwave = 1 / (1 + mmwave_need * observation["slots_left"] ** 2)
    return np.concatenate([microwave, mmwave])


if __name__ == "__main__":
    print(train.compare({"paper": "paper", "mine": agents.from_function(cheapest_first)}, "cell-edge", episodes=32))

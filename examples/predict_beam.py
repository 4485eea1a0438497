"""Predict the best beam from a quarter of the beams: python examples/predict_beam.py [EPISODES]"""

import sys

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import dualmode_env

EPISODES = int(sys.argv[1]) if len(sys.argv) > 1 else 40
# Each of three panels sweeps 8 of its 32 beams, and users report all of those.
scenario = dualmode_env.load_scenario("crowd", users=1000, episode_slots=1, beams={"measured": 8, "reported": 24})
env = gym.make("DualModeScheduling-v0", scenario=scenario)


def samples(seeds):
    """By beam: how far it was reported above 40 dB under the strongest, or else 0; and its true gain in dB."""
    inputs, gains_db = [], []
    for seed in seeds:
        seen = env.reset(seed=seed)[0]
        beams, snr_db = (seen[key].reshape(scenario.users, -1) for key in ("reported_beams", "reported_beam_snr_db"))
        gains_db.append(dualmode_env.record_episode(scenario, seed).beam_gains_db(0)[:, 0])
        inputs.append(np.zeros_like(gains_db[-1]))
        np.put_along_axis(inputs[-1], beams.astype(int), (1 + (snr_db - snr_db[:, :1]) / 40).clip(0), axis=1)
    return torch.tensor(np.concatenate(inputs)), torch.tensor(np.concatenate(gains_db))


torch.manual_seed(0)
inputs, gains_db = samples(range(EPISODES))
beams = inputs.shape[1]
network = nn.Sequential(nn.Linear(beams, 128), nn.ReLU(), nn.Linear(128, 128), nn.ReLU(), nn.Linear(128, beams))
optimiser = torch.optim.Adam(network.parameters(), 3e-3)
for batch in torch.randint(len(inputs), (100 * EPISODES, 256)):
    optimiser.zero_grad()
    nn.functional.cross_entropy(network(inputs[batch]), gains_db[batch].argmax(dim=1)).backward()
    optimiser.step()

inputs, gains_db = samples(range(EPISODES, EPISODES + 5))
for name, scores in (("strongest reported", inputs), ("predicted", network(inputs))):
    loss_db = gains_db.amax(dim=1) - gains_db.gather(1, scores.argmax(dim=1, keepdim=True))[:, 0]
    print(f"{name}: the best beam for {(loss_db == 0).float().mean():.0%}, and on average {loss_db.mean():.2f} dB less")

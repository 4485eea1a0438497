"""Predict a blockage 20 ms ahead from a user's reports: python examples/predict_blockage.py [EPISODES]"""

import sys

import gymnasium as gym
import numpy as np
import torch
from scipy.stats import mannwhitneyu
from torch import nn

import dualmode_env

EPISODES = int(sys.argv[1]) if len(sys.argv) > 1 else 256
AHEAD_SLOTS, LAGS, EVERY = 20, (0, 10, 20, 30, 40, 60, 80, 120, 160), 10
scenario = dualmode_env.load_scenario("crowd")


def reports_of(seeds):
    """(episodes, slots, users, 7). Reports come whether or not anything is sent, so nobody is served."""
    env = gym.make_vec("DualModeScheduling-v0", len(seeds), scenario=scenario)
    keys = "mmwave_sinr_db", "microwave_sinr_db", "reported_beam_snr_db", "beam_report_age_slots"
    seen, reports = env.reset(seed=list(seeds))[0], []
    for _ in range(scenario.episode_slots):
        reports.append(np.dstack([seen[key].reshape(len(seeds), scenario.users, -1) for key in keys]))
        seen = env.step(np.zeros(env.action_space.shape))[0]
    return np.stack(reports, axis=1)


def samples(seeds):
    """Of users who are clear: their reports of late, below their best so far; and whether they will be blocked."""
    inputs, labels = [], []
    for seed, reports in zip(seeds, reports_of(seeds), strict=True):
        clear, levels_db, ages = dualmode_env.record_episode(scenario, seed).clear, reports[..., :-1], reports[..., -1:]
        best_db = np.maximum.accumulate(levels_db)
        for slot in range(max(LAGS), len(clear) - AHEAD_SLOTS, EVERY):
            below_db = [levels_db[slot - lag] - best_db[slot] for lag in LAGS]
            inputs.append(np.hstack([*below_db, best_db[slot] / 5, ages[slot] / 5])[clear[slot]] / 5)
            labels.append(~clear[slot : slot + AHEAD_SLOTS + 1].all(axis=0)[clear[slot]])
    return torch.tensor(np.concatenate(inputs)), torch.tensor(np.concatenate(labels))


torch.manual_seed(0)
inputs, labels = samples(range(EPISODES))
layers = nn.Linear(inputs.shape[1], 64), nn.ReLU(), nn.Linear(64, 32), nn.ReLU(), nn.Linear(32, 1)
network = nn.Sequential(*layers, nn.Flatten(0))
optimiser = torch.optim.AdamW(network.parameters(), 3e-3, weight_decay=0.1)
for batch in torch.randint(len(inputs), (30 * EPISODES, 1024)):
    optimiser.zero_grad()
    nn.functional.binary_cross_entropy_with_logits(network(inputs[batch]), labels[batch].float()).backward()
    optimiser.step()

inputs, labels = samples(range(EPISODES, 2 * EPISODES))
scores = network(inputs).detach()
auc = mannwhitneyu(scores[labels], scores[~labels]).statistic / int(labels.sum()) / int((~labels).sum())
print(f"AUC {auc:.3f} on other episodes, where a blockage follows {labels.float().mean():.1%} of the samples")

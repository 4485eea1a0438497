"""A Minari data set of the paper's scheduler, cloned into a policy: python examples/cloning.py [EPISODES]

Needs minari[create,hdf5]. The data set stays in Minari's folder as dualmode/paper-v0, and later runs use it again.
"""

import sys

import gymnasium as gym
import minari
import numpy as np
import torch

import agents
import train
from dualmode_env import APP_FEATURES, app_features

episodes, name = int(sys.argv[1]) if len(sys.argv) > 1 else 20, "dualmode/paper-v0"
torch.manual_seed(0)

if name not in minari.list_local_datasets():
    paper = agents.make("paper")
    env = minari.DataCollector(gym.make("DualModeScheduling-v0", **paper.env_options))
    for seed in range(episodes):
        (observation, _), state, truncated = env.reset(seed=seed), None, False
        while not truncated:
            action, state = paper.predict(observation, state)
            observation, _, _, truncated, _ = env.step(action)
    env.create_dataset(name, algorithm_name="paper", description="The paper's scheduler on cell-edge.")

# For each job: its features, and whether it got blocks and whether airtime.
features, granted = [], []
for episode in minari.load_dataset(name).iterate_episodes():
    seen = app_features({key: values[:-1] for key, values in episode.observations.items()})
    has_blocks = (episode.actions["blocks"][:, None] == np.arange(seen.shape[1])[:, None]).any(axis=2)
    has_job = seen[..., 0] > 0
    features.append(seen[has_job])
    granted.append(np.stack([has_blocks, episode.actions["airtime"] > 0], axis=-1)[has_job])
features, granted = (torch.tensor(np.concatenate(part)).float() for part in (features, granted))

network = torch.nn.Sequential(torch.nn.Linear(len(APP_FEATURES), 64), torch.nn.ReLU(), torch.nn.Linear(64, 2))
optimiser = torch.optim.Adam(network.parameters(), 1e-2)
for _ in range(500):
    rows = torch.randint(len(features), (1024,))
    optimiser.zero_grad()
    torch.nn.functional.binary_cross_entropy_with_logits(network(features[rows]), granted[rows]).backward()
    optimiser.step()


@torch.no_grad()
def clone(observation):
    """On each band, jobs go by their chance of a grant. An unlikely one asks for nothing."""
    return (network(torch.from_numpy(app_features(observation))).sigmoid().T.flatten() - 0.1).numpy()


print(train.compare({"paper": "paper", "random": "random", "clone": clone}, "cell-edge", episodes=32))

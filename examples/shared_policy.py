"""One policy for all stations, trained through PettingZoo and SuperSuit: python examples/shared_policy.py [STEPS]"""

import copy
import sys

import supersuit
import torch
from stable_baselines3 import PPO

import dualmode_env
import train

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 64
torch.set_num_threads(1)

# Episodes are short, so that an update sees many drops of users.
network = dualmode_env.parallel_env("city-indoor", actions="weights", reward_scope="station", episode_slots=200)
stations = supersuit.pettingzoo_env_to_vec_env_v1(network)
env = supersuit.concat_vec_envs_v1(stations, 4, num_cpus=0, base_class="stable_baselines3")
env.venv.reset(seed=0)  # SuperSuit cannot take Stable-Baselines3's seed.
torch.manual_seed(0)
model = PPO("MlpPolicy", env, 1e-3, n_steps=400, batch_size=700, n_epochs=4, gamma=0.9, gae_lambda=0.9, device="cpu")

before = copy.deepcopy(model.policy)
model.learn(steps)

# The commands ask both station by station, as in training.
rows = {"before": before, "after": model, "standard": "standard", "random": "random"}
print(train.compare(rows, "city-indoor", episodes))

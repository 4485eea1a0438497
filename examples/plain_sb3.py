"""Stable-Baselines3 with nothing in between: python examples/plain_sb3.py [STEPS]"""

import sys

from stable_baselines3 import PPO

import train
from agents import SetPolicy
from dualmode_env.sb3 import make_vec_env

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 150_000

# A stock MLP does not learn this id's 180 scores; it belongs on DualModeSchedulingCompact-v0.
env = make_vec_env("DualModeScheduling-v0", n_envs=256, scenario="cell-edge")
settings = {"n_steps": 10, "batch_size": 256, "n_epochs": 1, "learning_rate": 2e-3, "gamma": 0.9, "gae_lambda": 0.8}
model = PPO(SetPolicy, env, **settings, seed=0, device="cpu")
model.learn(steps)

print(train.compare({"paper": "paper", "random": "random", "ppo": model}, "cell-edge", episodes=32))

"""A stock MlpPolicy that all apps share: python examples/apps_mlp.py [ROWS]"""

import sys

from stable_baselines3 import PPO

import train
from dualmode_env.sb3 import make_vec_env

rows = int(sys.argv[1]) if len(sys.argv) > 1 else 15_000_000  # Stable-Baselines3 counts a step for each app.
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 128

env = make_vec_env("DualModeApps-v0", n_envs=64, agents="apps", scenario="city")
settings = {"n_steps": 32, "batch_size": 2048, "n_epochs": 1, "learning_rate": 1e-3, "gamma": 0.9, "gae_lambda": 0.8}
model = PPO("MlpPolicy", env, **settings, policy_kwargs={"log_std_init": -2.0}, seed=0, device="cpu")
model.learn(rows)

print(train.compare({"standard": "standard", "ppo": model}, "city", episodes))

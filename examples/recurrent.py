"""A policy with memory, in a script of its own: python examples/recurrent.py [STEPS]. Needs sb3-contrib."""

import sys

from sb3_contrib import RecurrentPPO

import train
from dualmode_env.sb3 import make_vec_env

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000

env = make_vec_env("DualModeSchedulingCompact-v0", n_envs=32, scenario="bursty", seed=0)
shape = {"lstm_hidden_size": 32, "net_arch": [32], "log_std_init": -1.0}
settings = {"learning_rate": 1e-3, "n_steps": 40, "batch_size": 320, "n_epochs": 2, "gamma": 0.9}
model = RecurrentPPO("MlpLstmPolicy", env, **settings, policy_kwargs=shape, seed=0, device="cpu")

validation = train.ValidationCallback(every_steps=20_000, episodes=32)
model.learn(steps, callback=validation)

best = RecurrentPPO.load(f"{validation.results['folder']}/best_model.zip", device="cpu")
print(train.compare({"paper": "paper", "random": "random", "recurrent": best}, "bursty", episodes=64))

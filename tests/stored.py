"""What a release stores, and what that does when it is opened. Through the public interface alone."""

import pickle

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from rollouts import fixed_action
from stable_baselines3 import PPO

import agents
from dualmode_env import load_scenario
from dualmode_env.sb3 import make_vec_env

CELL = {"users": 2, "episode_slots": 20}
MODELS = {"DualModeScheduling-v0": agents.SetPolicy, "DualModeSchedulingCompact-v0": "MlpPolicy"}


def save_models_and_specs(folder):
    for env_id, policy in MODELS.items():
        shape = {"net_arch": [4]} if policy == "MlpPolicy" else {"width": 4}
        model = PPO(policy, make_vec_env(env_id, 2, **CELL), n_steps=8, batch_size=16, seed=0, policy_kwargs=shape)
        model.learn(32).save(folder / f"{env_id}.zip")
    (folder / "street.spec").write_text(
        gym.make("DualModeSchedulingAllocation-v0", scenario="street", **CELL).spec.to_json()
    )
    spec = gym.make("DualModeSchedulingDiscrete-v0", scenario=load_scenario("xr", **CELL)).spec
    (folder / "xr.pickle").write_bytes(pickle.dumps(spec))


def opened(path):
    """A model's or a run's action, or a spec's first observation."""
    if path.suffix == ".zip":
        env = gym.make(f"dualmode_env:{path.stem}", **CELL)
        model = PPO.load(path, env=env)
        action = model.predict(env.reset(seed=0)[0], deterministic=True)[0]
        model.learn(8)
        return action
    if path.suffix in (".spec", ".pickle"):
        env = gym.make(
            EnvSpec.from_json(path.read_text()) if path.suffix == ".spec" else pickle.loads(path.read_bytes())
        )
        return gym.spaces.flatten(env.observation_space, env.reset(seed=0)[0])
    agent, state = agents.make(path, allow_code=True), None
    env = gym.make("DualModeScheduling-v0", scenario=next(path.glob("scenarios/*.toml")), **agent.env_options)
    observation = env.reset(seed=0)[0]
    for slot in range(16):
        action, state = agent.predict(observation, state)
        observation = env.step(fixed_action(env.action_space, slot))[0]
    return np.ravel(action)

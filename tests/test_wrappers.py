"""Gymnasium's and Stable-Baselines3's wrappers and callbacks."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.envs.registration import EnvSpec
from stable_baselines3 import PPO
from stable_baselines3.common import env_util
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.vec_env import VecNormalize
from support import ALLOCATION, COMPACT, DISCRETE, IDS, PRIORITY, rollout, sampled

from dualmode_env import InputError, load_scenario
from dualmode_env.sb3 import make_vec_env

CELL = {"users": 4, "episode_slots": 5}  # One frame, so an episode's return is 1 − its outage.


def wrapped(env, module):
    env = module.FlattenObservation(module.RecordEpisodeStatistics(env))
    return module.NormalizeReward(module.NormalizeObservation(env))


@pytest.mark.parametrize("env_id", IDS)
def test_single_wrappers(env_id):
    env = wrapped(gym.make(env_id, **CELL), wrappers)
    env.reset(seed=0)
    results = rollout(env, sampled(env.action_space, 15))
    assert all(env.observation_space.contains(result[0]) for result in results)
    assert np.isfinite([result[1] for result in results if len(result) == 5]).all()
    ends = [result[-1] for result in results if "episode" in result[-1]]
    assert [info["episode"]["l"] for info in ends] == [5] * 3
    assert [info["episode"]["r"] for info in ends] == pytest.approx([1 - info["outage"] for info in ends])


@pytest.mark.parametrize("env_id", IDS)
def test_vector_wrappers(env_id):
    env = wrapped(gym.make_vec(env_id, 3, **CELL), wrappers.vector)
    env.reset(seed=0)
    results = rollout(env, sampled(env.action_space, 17))
    assert all(result[0].shape == env.observation_space.shape for result in results)
    assert all(np.isfinite(result[0]).all() and np.isfinite(result[1]).all() for result in results)
    ends = [result[-1] for result in results if "episode" in result[-1]]
    assert [info["episode"]["l"].tolist() for info in ends] == [[5] * 3] * 3
    assert np.allclose([info["episode"]["r"] for info in ends], [1 - info["outage"] for info in ends])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_infos_can_be_listed_by_environment(mode):
    env = wrappers.vector.DictInfoToList(gym.make_vec(ALLOCATION, 2, autoreset_mode=mode, **CELL))
    env.reset(seed=0)
    results = rollout(env, sampled(env.action_space, 5))
    last = results[-1][4][1]
    assert last.get("final_info", last)["outage"] == pytest.approx(1 - sum(result[1][1] for result in results))


def ppo(env_id, env):
    policy = "MultiInputPolicy" if env_id == PRIORITY else "MlpPolicy"
    return PPO(policy, env, n_steps=10, batch_size=20, n_epochs=1, seed=0, policy_kwargs={"net_arch": [8]})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", [PRIORITY, COMPACT, DISCRETE])
def test_training_under_vec_normalize_with_an_eval_callback(env_id, tmp_path):
    env, eval_env = (VecNormalize(make_vec_env(env_id, 2, seed=seed, **CELL)) for seed in (0, 1))
    callback = EvalCallback(eval_env, n_eval_episodes=2, eval_freq=10, verbose=0)
    model = ppo(env_id, env).learn(20, callback=callback)
    assert 0 <= callback.last_mean_reward <= 1
    assert [episode["l"] for episode in model.ep_info_buffer] == [5] * 4
    env.save(tmp_path / "statistics")
    loaded = VecNormalize.load(tmp_path / "statistics", make_vec_env(env_id, 2, **CELL))
    assert loaded.ret_rms.mean == env.ret_rms.mean


def test_stable_baselines3s_own_make_vec_env():
    model = ppo(PRIORITY, env_util.make_vec_env(PRIORITY, 2, seed=0, env_kwargs=CELL)).learn(20)
    assert [episode["l"] for episode in model.ep_info_buffer] == [5] * 4
    model.set_env(make_vec_env(PRIORITY, 2, scenario="heavy-load", **CELL))
    assert model.learn(20).num_timesteps == 20


def test_an_unknown_keyword_is_also_the_type_error_that_libraries_probe_for():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        gym.make("DualModeScheduling-v0", frameskip=1)
    assert isinstance(raised.value, InputError)


@pytest.mark.parametrize(
    "options",
    [
        {"scenario": load_scenario("street", users=4), "episode_slots": 30},
        {"scenario": ["bursty", load_scenario(users=3, episode_slots=9)]},
        {"users": np.int64(4), "mmwave": load_scenario("xr").mmwave, "path_loss": "umi"},
        {"scenario": Path(__file__).parent / "fixtures/format-1/xr.toml"},
    ],
)
def test_a_spec_rebuilds_the_environment_from_json(options):
    env, many = gym.make("DualModeSchedulingCompact-v0", **options), gym.make_vec("DualModeScheduling-v0", 2, **options)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario
    assert np.array_equal(again.reset(seed=1)[0], env.reset(seed=1)[0])
    assert gym.make_vec(env.spec, 2).scenario == gym.make_vec(EnvSpec.from_json(many.spec.to_json())).scenario


def test_the_spec_gives_the_episodes_length():
    env = gym.wrappers.TimeAwareObservation(gym.make("DualModeScheduling-v0", episode_slots=7), flatten=False)
    assert env.observation_space["time"].high == env.spec.max_episode_steps == 7
    assert gym.make_vec(env.unwrapped.spec, episode_slots=9).scenario.episode_slots == 9
    with pytest.raises(InputError, match="episode_slots"):
        gym.make_vec("DualModeScheduling-v0", max_episode_steps=500)

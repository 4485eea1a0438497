"""The native batches, against Gymnasium's and Stable-Baselines3's own loops over single environments."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.vector.utils import batch_space
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv
from support import ALLOCATION, CLASSICAL, IDS, PRIORITY, QUEUES, TINY, make, play, row, same, sampled, small

import agents
from dualmode_env import InputError
from dualmode_env.sb3 import make_vec_env

# Episodes of different lengths, so that environments end at different steps.
MIXTURE = [small(users=3, episode_slots=5), small(users=2, episode_slots=3, traffic=QUEUES)]
SEEDS = [11, 12, 13, 14, 15]


def assert_same_info(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key, values in theirs.items():
        if key == "final_info":
            assert_same_info(ours[key], values)
        else:
            assert same(ours[key], values), key


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_vector_env_is_sync_vector_env(env_id, mode):
    ours = gym.make_vec(env_id, 5, scenario=MIXTURE, autoreset_mode=mode, threads=2)
    theirs = SyncVectorEnv([lambda: make(env_id, scenario=MIXTURE)] * 5, autoreset_mode=mode)
    assert not isinstance(ours.unwrapped, SyncVectorEnv)
    assert ours.metadata["autoreset_mode"] is mode
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)

    def assert_same_call(call):
        (*results, info), (*expected, expected_info) = call(ours), call(theirs)
        assert same(results, expected)
        assert_same_info(info, expected_info)
        assert ours.observation_space.contains(results[0])
        return results

    assert_same_call(lambda env: env.reset(seed=SEEDS))
    for step, action in enumerate(sampled(ours.action_space, 16)):
        mask = assert_same_call(lambda env, action=action: env.step(action))[3] & (mode is AutoresetMode.DISABLED)
        mask[1] |= step == 7
        if mask.any():
            seeds = [None, 99, 99, None, None] if step == 7 else None
            assert_same_call(lambda env, s=seeds, m=mask: env.reset(seed=s, options={"reset_mask": m.copy()}))


def test_the_default_is_next_step_and_modes_do_not_leak():
    gym.make_vec(PRIORITY, 1, autoreset_mode="SameStep", **TINY)
    SyncVectorEnv([lambda: make(**TINY)], autoreset_mode="Disabled")
    assert gym.make_vec(PRIORITY, 1, **TINY).metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP


def test_without_autoreset_an_ended_environment_must_be_reset():
    env = gym.make_vec(PRIORITY, 2, autoreset_mode=AutoresetMode.DISABLED, users=1, episode_slots=1)
    with pytest.raises(ResetNeeded):
        env.step(np.ones((2, 6)))
    with pytest.raises(ResetNeeded):
        env.reset(options={"reset_mask": np.array([True, False])})
    env.reset(seed=0)
    env.step(np.ones((2, 6)))
    env.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(ResetNeeded, match="environment 1"):
        env.step(np.ones((2, 6)))


@pytest.mark.parametrize("options", [{"mask": 1}, {"reset_mask": np.ones(3, bool)}, {"reset_mask": [0, 1]}])
def test_bad_reset_option(options):
    with pytest.raises(InputError, match="mask"):
        gym.make_vec(PRIORITY, 2, **TINY).reset(options=options)


@pytest.mark.parametrize(
    "options", [{"num_envs": 0}, {"num_envs": 2.5}, {"threads": 0}, {"threads": "2"}, {"autoreset_mode": "later"}]
)
def test_bad_batch_option(options):
    with pytest.raises(InputError, match=next(iter(options))):
        gym.make_vec(PRIORITY, **options)


def test_a_bad_action_in_one_environment_changes_none():
    env = gym.make_vec(PRIORITY, 2, users=4, episode_slots=1)
    env.reset(seed=0)
    for _ in range(2):  # The second step is the one that restarts them.
        untouched = copy.deepcopy(env)
        with pytest.raises(ValueError, match="NaN"):
            env.step(np.array([[1] * 24, [np.nan] * 24]))
        assert same(env.step(np.ones((2, 24))), untouched.step(np.ones((2, 24))))


@pytest.mark.parametrize("env_id", IDS)
def test_vec_env_is_dummy_vec_env(env_id):
    ours = make_vec_env(env_id, 5, scenario=MIXTURE, threads=2)
    theirs = DummyVecEnv([lambda: Monitor(make(env_id, scenario=MIXTURE))] * 5)
    ours.seed(SEEDS)
    theirs.seed(SEEDS[0])
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for action in sampled(batch_space(ours.action_space, 5), 16):
        *results, infos = ours.step(action)
        *expected, expected_infos = theirs.step([row(action, cell) for cell in range(5)])
        assert same(results[1:], expected[1:])
        np.testing.assert_equal(results[0], expected[0])
        for info, expected_info in zip(infos, expected_infos, strict=True):
            assert info.keys() == expected_info.keys()
            if "episode" in info:
                episode, expected_episode = info.pop("episode"), expected_info.pop("episode")
                assert (episode["r"], episode["l"]) == pytest.approx([expected_episode[k] for k in "rl"], abs=1e-6)
            assert same(info, expected_info)


def test_vec_env_seeds_and_options_apply_at_the_next_reset():
    env = make_vec_env(PRIORITY, 3, seed=1, **TINY)
    first, second = env.reset(), env.reset()
    assert same(first, gym.make_vec(PRIORITY, 3, **TINY).reset(seed=1)[0])
    assert not same(first, second)
    env.seed(1)
    assert env.step(np.ones((3, 24)))[0]["slot"].tolist() == [[1]] * 3
    assert same((env.reset(), env.reset()), (first, second))
    env.set_options({"users": 3})
    with pytest.raises(InputError, match="'users'"):
        env.reset()
    with pytest.raises(InputError, match="did you mean 'DualModeScheduling-v0'"):
        make_vec_env("DualModeScheduling-v1")


def test_a_copy_of_a_vec_env_goes_on_alike():
    env = make_vec_env(ALLOCATION, 2, seed=0, **TINY)
    actions = sampled(batch_space(env.action_space, 2), 9)
    env.reset()
    env.step(actions[0])
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    expected = [env.step(action)[:3] for action in actions]
    assert all(same([other.step(action)[:3] for action in actions], expected) for other in copies)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*CLASSICAL, "random"])
def test_evaluate_policy_runs_the_reference_agents(name):
    agent, scenario = agents.make(name), small(episode_slots=20)
    env = make_vec_env(PRIORITY, 2, scenario=scenario, **agent.env_options)
    env.seed([3, 4])
    returns, lengths = evaluate_policy(agent, env, n_eval_episodes=4, return_episode_rewards=True)
    envs = gym.make_vec(PRIORITY, 2, scenario=scenario, **agent.env_options)
    outages = np.concatenate([play(envs, agent, seed, 20)[1]["outage"] for seed in ([3, 4], None)])
    assert lengths == [20] * 4
    assert returns == pytest.approx(4 * (1 - outages))

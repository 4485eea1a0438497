"""Threads change no result."""

import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from support import IDS, PRIORITY, TINY, rollout, same, sampled


@pytest.mark.parametrize("env_id", IDS)
def test_a_large_batch_is_the_same_on_any_number_of_threads(env_id):
    envs = [gym.make_vec(env_id, 131, threads=threads, **TINY) for threads in (1, 2, 5)]
    actions = sampled(envs[0].action_space, 15)
    one, *others = ((env.reset(seed=1), rollout(env, actions)) for env in envs)
    assert all(same(one, other) for other in others)


@pytest.mark.parametrize("table", ["placement", "blockage"])
def test_a_users_model_is_called_only_from_the_users_thread_and_when_needed(table):
    callers = []

    class Noting:
        def __init__(self, scenario, rng):
            callers.append(threading.current_thread())

        def draw(self, slots_or_positions):
            if table == "placement":
                return np.full((slots_or_positions, 4, 2), 20.0)
            return np.ones(slots_or_positions.shape[:2], bool), np.ones(4)

    env = gym.make_vec(PRIORITY, 64, threads=2, **TINY, **{table: Noting})
    env.reset(seed=0)
    rollout(env, np.ones((6, 64, 24), np.float32))
    assert callers == [threading.current_thread()] * 64


def test_batches_that_share_the_workers_from_several_threads_keep_their_results():
    actions = sampled(gym.make_vec(PRIORITY, 40, **TINY).action_space, 200)

    def play(seed, threads=2):
        env = gym.make_vec(PRIORITY, 40, threads=threads, **TINY)
        return env.reset(seed=seed), rollout(env, actions)

    with ThreadPoolExecutor(3) as pool:
        assert same(tuple(pool.map(play, range(3))), tuple(play(seed, threads=1) for seed in range(3)))

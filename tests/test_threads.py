"""Threads change no result."""

import multiprocessing
import subprocess
import sys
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


def test_threads_work_after_the_main_thread_has_ended():
    program = """if True:
        import threading, gymnasium as gym, dualmode_env
        env = gym.make_vec("DualModeScheduling-v0", 4, threads=2)
        env.reset(seed=0)
        def step():
            threading.main_thread().join()
            print(env.step(env.action_space.sample())[0]["slot"].sum())
        threading.Thread(target=step).start()
    """
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "4.0\n"


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_can_reset_what_another_thread_was_stepping_at_the_fork():
    env = gym.make_vec(PRIORITY, 2, **TINY)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(env._core.batch._lock.acquire).result()
        child = multiprocessing.get_context("fork").Process(target=env.reset)
        child.start()
        child.join()
    assert child.exitcode == 0


@pytest.mark.parametrize("env_id", IDS)
def test_a_step_before_any_reset_asks_for_one(env_id):
    env = gym.make_vec(env_id, 2, **TINY)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())

"""Worker processes, started in each way, after this process has stepped on threads."""

import multiprocessing
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv
from stable_baselines3.common.vec_env import SubprocVecEnv
from support import PRIORITY, TINY, make, rollout, row, same

METHODS = multiprocessing.get_all_start_methods()
# A new process has never imported the package, so the id names it.
new_env = partial(gym.make, f"dualmode_env:{PRIORITY}", **TINY)
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


@pytest.fixture(autouse=True)
def threaded():
    env = gym.make_vec(PRIORITY, 2, threads=2, **TINY)
    env.reset(seed=0)
    env.step(np.ones((2, 24)))
    return env


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow_but("^fork$", "spawn")
def test_async_vector_env(method):
    env, native = AsyncVectorEnv([new_env], context=method), gym.make_vec(PRIORITY, 1, **TINY)
    try:
        assert same(env.reset(seed=[5]), native.reset(seed=[5]))
        assert same(rollout(env, np.ones((8, 1, 24), np.float32)), rollout(native, np.ones((8, 1, 24))))
    finally:
        env.close()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow_but("^fork$")
def test_subproc_vec_env(method):
    env, single = SubprocVecEnv([new_env], start_method=method), make(**TINY)
    try:
        env.seed(5)
        assert same(row(env.reset(), 0), single.reset(seed=5)[0])
        *_, (observation, _, _, (info,)) = (env.step(np.ones((1, 24), np.float32)) for _ in range(6))
        *_, last, restart = rollout(single, np.ones((6, 24)))
        assert same((info["terminal_observation"], row(observation, 0)), (last[0], restart[0]))
    finally:
        env.close()


@pytest.mark.skipif("fork" not in METHODS, reason="this system cannot fork")
def test_a_forked_child_can_step_on_threads_itself(threaded):
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(threaded.step(np.ones((2, 24)))), daemon=True)
    child.start()
    try:
        assert receiver.poll(60)
        assert same(receiver.recv(), threaded.step(np.ones((2, 24))))
    finally:
        child.kill()
        child.join()

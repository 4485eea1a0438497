"""Uses that could lead compiled code out of its arrays. Each must work as the original does, or raise."""

import copy
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import joblib
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector.utils import batch_space
from support import IDS, PRIORITY, QUEUES, TINY, make, rollout, same, sampled, small

from dualmode_env import InputError, limits
from dualmode_env.sb3 import make_vec_env
from dualmode_env.simulation.batch import Batch

WALKING = {"placement": "waypoint", "path_loss": "umi", "blockage": "markov", "traffic": QUEUES}
OWN = {"placement": "own_placement:Hotspots", "blockage": "own_blockage:PassersBy", "traffic": "own_traffic:WebPages"}


def read_only_copy(thing):
    """As joblib and Ray deliver it."""
    buffers = []
    return pickle.loads(pickle.dumps(thing, 5, buffer_callback=buffers.append), buffers=[*map(bytes, buffers)])


def test_a_large_batch_goes_on_in_a_joblib_worker():
    env = gym.make_vec(PRIORITY, 512)
    env.reset(seed=0)
    action = np.ones((512, 180), np.float32)
    results = joblib.Parallel(2)(joblib.delayed(env.step)(action) for _ in range(2))
    assert same(results, [env.step(action)] * 2)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("models", [WALKING, OWN], ids=["built in", "own"])
def test_a_copy_with_read_only_arrays_goes_on_as_the_original(env_id, models):
    scenario = small(users=3, episode_slots=270, **models)
    for env in (gym.make_vec(env_id, 2, scenario=scenario), make_vec_env(env_id, 2, scenario=scenario)):
        actions = sampled(batch_space(make(env_id, scenario=scenario).action_space, 2), 275)
        env.reset()
        env.step(actions[0])
        other = read_only_copy(env)
        assert all(same(other.step(action)[:3], env.step(action)[:3]) for action in actions)


@pytest.mark.parametrize("call", ["step", "reset"])
def test_a_second_thread_is_refused_and_changes_nothing(call):
    inside, may_leave = threading.Event(), threading.Event()

    class Slow:
        def __init__(self, scenario, rng):
            self.stretches = 0

        def draw(self, slots):
            self.stretches += 1
            if self.stretches == 2:
                inside.set()
                may_leave.wait(60)
            return np.full((4, 2), 20.0)

    env, action = make(users=4, episode_slots=300, placement=Slow), np.ones(24)
    env.reset(seed=0)
    with ThreadPoolExecutor(1) as pool:
        played = pool.submit(rollout, env, [action] * 260)
        assert inside.wait(60)
        try:
            with pytest.raises(RuntimeError, match="another thread"):
                env.step(action) if call == "step" else env.reset()
        finally:
            may_leave.set()
    env.reset(seed=0)
    assert same(played.result(), rollout(env, [action] * 260))


def test_a_shallow_copy_cannot_step_past_the_end():
    env = make(**TINY)
    env.reset(seed=0)
    other = copy.copy(env)
    assert [env.step(np.ones(24))[3] for _ in range(6)][-1]
    with pytest.raises(ResetNeeded, match="ended"):
        other.step(np.ones(24))


def test_a_shallow_copy_of_a_batch_restarts_what_has_ended():
    env = gym.make_vec(PRIORITY, 2, **TINY)
    env.reset(seed=0)
    other = copy.copy(env)
    rollout(env, np.ones((6, 2, 24)))
    assert other.step(np.ones((2, 24)))[0]["slot"].tolist() == [[0], [0]]


@pytest.mark.parametrize("kind", ["single", "SameStep", "Disabled", "sb3"])
def test_ctrl_c_after_the_last_slot_leaves_the_episode_ended(kind, monkeypatch):
    if kind in ("single", "sb3"):
        env = make(**TINY) if kind == "single" else make_vec_env(PRIORITY, 1, **TINY)
    else:
        env = gym.make_vec(PRIORITY, 1, autoreset_mode=kind, **TINY)
    action, step = np.ones(24 if kind == "single" else (1, 24)), Batch.step

    def interrupted(*arguments):
        step(*arguments)
        raise KeyboardInterrupt

    env.reset()
    for _ in range(5):
        env.step(action)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Batch, "step", interrupted)
        env.step(action)
    with pytest.raises(ResetNeeded, match="ended"):
        env.step(action)


def test_ctrl_c_inside_a_step_calls_for_a_reset(monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    env = gym.make_vec(PRIORITY, 2, threads=2, **TINY)
    env.reset(seed=0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("dualmode_env.simulation.batch.run_together", interrupted)
        env.step(np.ones((2, 24)))
    with pytest.raises(ResetNeeded):
        env.step(np.ones((2, 24)))
    assert same(env.reset(seed=0), gym.make_vec(PRIORITY, 2, **TINY).reset(seed=0))


def error_of(code, **variables):
    command = [sys.executable, "-c", f"import gymnasium as gym, dualmode_env\n{code}"]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True).stderr.splitlines()[-1]


def test_without_the_compiler_the_error_says_so():
    assert "unset NUMBA_DISABLE_JIT" in error_of(f"gym.make({PRIORITY!r})", NUMBA_DISABLE_JIT="1")


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
@pytest.mark.parametrize(("limit", "gigabytes"), [("DATA", 1), ("AS", 4)])
@pytest.mark.slow_but("AS")
def test_a_batch_past_a_ulimit_is_refused(limit, gigabytes):
    code = f"import resource; resource.setrlimit(resource.RLIMIT_{limit}, [{gigabytes} * 10**9] * 2)\n"
    error = error_of(code + f"gym.make_vec({PRIORITY!r}, num_envs=2000, users=3000)")
    assert "InputError: a batch of 2,000 environments needs" in error


@pytest.mark.parametrize(
    ("line", "folder", "limit_file", "no_limit", "statistic"),
    [
        ("0::/job/step", "", "memory.max", "max", "anon"),
        ("4:memory:/job/step", "memory", "memory.limit_in_bytes", 2**63 - 4096, "total_rss"),
    ],
)
def test_a_limit_on_a_group_above_counts(line, folder, limit_file, no_limit, statistic, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(f"3:cpuset:/\n{line}\n")
    for group, limit in (("job", 900_000_000), ("job/step", no_limit)):
        (tmp_path / folder / group).mkdir(parents=True)
        (tmp_path / folder / group / limit_file).write_text(f"{limit}\n")
        (tmp_path / folder / group / "memory.stat").write_text(f"file 500000000\n{statistic} 200000000\n")
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(limits, "_CGROUP_ROOT", tmp_path)
    limits.require_memory(6e8, "this", "ask for less")
    with pytest.raises(InputError, match=r"0\.7 GB is free"):
        limits.require_memory(8e8, "this", "ask for less")


@pytest.mark.parametrize("variable", ["SLURM_CPUS_ON_NODE", "LOKY_MAX_CPU_COUNT"])
def test_a_limit_on_cores_counts(variable, monkeypatch):
    monkeypatch.setenv(variable, "1")
    assert limits.usable_cores() == 1

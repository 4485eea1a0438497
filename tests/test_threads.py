"""Threads, and the worlds that they draw ahead, change no result."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numba
import numpy as np
import pytest
from support import IDS, PRIORITY, QUEUES, TINY, rollout, same, sampled, small

from dualmode_env.slot import shares as shares_module
from dualmode_env.slot.shares import new_shares, renew, take_cells


@numba.njit
def take(shares, thread):
    return take_cells(shares, thread)


@pytest.mark.parametrize(("cells", "threads"), [(2, 2), (7, 3), (257, 2), (1000, 7)])
@pytest.mark.parametrize("working", ["all", "first", "last"])
def test_each_cell_is_taken_once_whichever_threads_come(cells, threads, working):
    shares, rng = new_shares(cells, threads), np.random.default_rng(0)
    coming = {"all": range(threads), "first": [0], "last": [threads - 1]}[working]
    for _ in range(2):
        renew(shares)
        taken = [cell for thread in rng.choice(coming, cells + 5) for cell in range(*take(shares, thread))]
        assert sorted(taken) == list(range(cells))


@pytest.mark.parametrize("env_id", IDS)
def test_a_large_batch_is_the_same_on_any_number_of_threads(env_id):
    envs = [gym.make_vec(env_id, 131, threads=threads, **TINY) for threads in (1, 2, 5)]
    actions = sampled(envs[0].action_space, 15)
    one, *others = ((env.reset(seed=1), rollout(env, actions)) for env in envs)
    assert all(same(one, other) for other in others)


def test_worlds_drawn_ahead_are_those_drawn_when_needed():
    """Through episodes that end, are cut short, are seeded anew and are pickled, in their first stretch or later."""
    street = small(users=2, episode_slots=300, traffic=QUEUES, placement="waypoint", path_loss="umi")
    mixture = [street, small(users=3, episode_slots=20)]
    actions = np.random.default_rng(0).uniform(-1, 1, (320, 6, 18)).astype(np.float32)
    some = {"reset_mask": np.arange(6) % 2 == 0}

    def results(ahead):
        env, seen = gym.make_vec(PRIORITY, 6, scenario=mixture), []
        for seed, options, steps in ((3, None, 320), (None, some, 9), (None, None, 270), (4, some, 30), (3, None, 2)):
            seen.append(env.reset(seed=seed, options=options))
            for action in actions[:steps]:
                batch = env._simulation.batch
                batch.supply.draw_ahead(lambda: ahead)
                assert len(batch.supply._drawn_ahead) == 6 * ahead
                seen.append((env.step(action), *(batch.positions_m(cell) for cell in range(6))))
            env = pickle.loads(pickle.dumps(env))
        return tuple(seen)

    assert same(results(ahead=True), results(ahead=False))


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
    assert not env._simulation.batch.draws_ahead
    assert callers == [threading.current_thread()] * 64


@pytest.mark.parametrize(("cores", "watches"), [(2, False), (3, True)])
def test_threads_watch_for_each_other_only_if_each_has_a_core(monkeypatch, cores, watches):
    monkeypatch.setattr(shares_module, "usable_cores", lambda: cores)
    envs = [gym.make_vec(PRIORITY, 9, threads=threads, **TINY) for threads in (1, 3)]
    assert bool(envs[1]._simulation.batch.shares[0, shares_module._LOOKS]) == watches
    actions = sampled(envs[0].action_space, 15)
    assert same(*((env.reset(seed=1), rollout(env, actions)) for env in envs))


def test_batches_that_share_the_workers_from_several_threads_keep_their_results():
    actions = sampled(gym.make_vec(PRIORITY, 40, **TINY).action_space, 200)

    def play(seed, threads=2):
        env = gym.make_vec(PRIORITY, 40, threads=threads, **TINY)
        return env.reset(seed=seed), rollout(env, actions)

    with ThreadPoolExecutor(3) as pool:
        assert same(tuple(pool.map(play, range(3))), tuple(play(seed, threads=1) for seed in range(3)))

"""What a seed fixes, and what a copy keeps."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from support import ALLOCATION, COMPACT, IDS, PRIORITY, QUEUES, TINY, make, rollout, row, same, sampled, small

from dualmode_env import InputError, load_scenario, record_episode

KINDS = {
    "paper": {},
    "markov, redrawn": {"blockage": {"kind": "markov", "redraw_ms": 700}},
    "street": {"placement": {"kind": "waypoint", "speed_m_per_s": 80}, "path_loss": "umi"},
    "queues": {"traffic": QUEUES},
    "trace": {"blockage": {"kind": "trace", "sample_ms": 10}},
    "own": {
        "placement": "own_placement:Hotspots",
        "path_loss": "own_path_loss:Indoors",
        "blockage": "own_blockage:PassersBy",
        "traffic": "own_traffic:WebPages",
    },
    "mixture": {},
}
SLOTS = 270  # More than one stretch.


@pytest.fixture(params=KINDS)
def scenario(request, tmp_path):
    settings = dict(KINDS[request.param])
    if request.param == "trace":
        (tmp_path / "link.csv").write_text("clear\n" + "\n".join("1110010111100"))
        settings["blockage.files"] = tmp_path / "link.csv"
    cell = small(users=3, episode_slots=SLOTS, **settings)
    return [cell, small(users=2, episode_slots=9, traffic=QUEUES)] if request.param == "mixture" else cell


def world(observation):
    keys = ("microwave_mbit", "mmwave_mbit", "delay_class", "los_probability")
    return tuple(observation[key] for key in keys)


def test_a_seed_fixes_later_episodes_whatever_was_done_in_earlier_ones(scenario):
    def second_episode(env_id, slots):
        env = make(env_id, scenario=scenario, reveal_los=True)
        env.reset(seed=7)
        for action in sampled(env.action_space, slots):
            if env.step(action)[3]:
                break
        return world(env.reset()[0]), rollout(env, sampled(env.action_space, 20))

    assert same(second_episode(PRIORITY, 0), second_episode(PRIORITY, SLOTS))
    assert same(second_episode(PRIORITY, 0)[0], second_episode(ALLOCATION, 5)[0])


def test_reseeding_repeats_and_other_seeds_and_episodes_differ(scenario):
    env = make(scenario=scenario)
    actions = sampled(env.action_space, 30)
    runs = [(env.reset(seed=seed), rollout(env, actions)) for seed in (1, None, 2, None, 1, None)]
    assert same(runs[:2], runs[4:])
    assert len({reset[0]["mmwave_mbit"].tobytes() for reset, _ in runs}) == 4


@pytest.mark.parametrize("threads", [1, 2])
def test_a_batchs_environment_is_a_single_one(scenario, threads):
    seeds = [5, 2**70, 0]
    batch = gym.make_vec(PRIORITY, 3, scenario=scenario, threads=threads)
    actions = np.random.default_rng(0).uniform(-1, 1, (SLOTS + 10, 3, 18))
    first, results = batch.reset(seed=seeds)[0], rollout(batch, actions)
    env, ended = make(scenario=scenario), False
    assert same(env.reset(seed=seeds[threads])[0], row(first, threads))
    for action, (observations, rewards, _, truncated, infos) in zip(actions, results, strict=True):
        if ended:
            (observation, info), reward, ended = env.reset(), 0, False
        else:
            observation, reward, _, ended, info = env.step(action[threads])
        assert all(values.tobytes() == observations[key][threads].tobytes() for key, values in observation.items())
        assert (reward, ended, info["outage"]) == (rewards[threads], truncated[threads], infos["outage"][threads])


@pytest.mark.parametrize("batched", [False, True])
def test_a_copy_goes_on_as_the_original_does(scenario, batched):
    options = {"scenario": scenario, "reveal_los": True}
    env = gym.make_vec(PRIORITY, 2, threads=2, **options) if batched else gym.make(PRIORITY, **options)
    actions = np.random.default_rng(0).uniform(-1, 1, (SLOTS + 5, *env.action_space.shape)).astype(np.float32)
    env.reset(seed=3)
    rollout(env, actions[:250])
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    expected = rollout(env, actions[250:])
    for other in copies:
        assert same(rollout(other, actions[250:]), expected)


@pytest.mark.parametrize("env_id", IDS)
def test_an_unseeded_copy_of_each_id_goes_on_alike(env_id):
    env = gym.make(env_id, **TINY)
    actions = sampled(env.action_space, 15)
    env.reset()
    env.step(actions[0])
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    expected = rollout(env, actions)
    assert all(same(rollout(other, actions), expected) for other in copies)


def test_actions_never_change_the_episode():
    scenario = small(traffic=QUEUES, blockage="markov")
    recording = record_episode(scenario, 4)
    assert same(vars(recording) | {"scenario": 0}, vars(record_episode(scenario, 4)) | {"scenario": 0})
    for env_id in (PRIORITY, ALLOCATION):
        env = make(env_id, scenario=scenario)
        env.reset(seed=4)
        for slot, action in enumerate(sampled(env.action_space, 39)):
            observation = env.step(action)[0]
            assert np.array_equal(observation["mmwave_mbit"], recording.mmwave_mbit[slot + 1])
            found = observation["los_history"][::8]
            assert np.array_equal(found[found != 0] > 0, recording.clear[slot][found != 0])


def test_every_action_form_plays_the_same_jobs():
    ended_jobs = set()
    for env_id in IDS:
        env = make(env_id, scenario=small(traffic=QUEUES))
        env.reset(seed=4)
        infos = [env.step(action)[4] for action in sampled(env.action_space, 40)]
        ended_jobs.add(tuple(sum(info["finished"] + info["missed"] for info in infos)))
    assert len(ended_jobs) == 1


def test_one_integer_is_spread_so_that_runs_share_no_episode():
    env = gym.make_vec(PRIORITY, 16, **TINY)
    starts = [env.reset(seed=seed)[0]["mmwave_mbit"] for seed in (1, None, 2, None, 1)]
    assert len(np.unique(np.concatenate(starts[:4]), axis=0)) == 64
    assert same(starts[0], starts[4])


def test_unseeded_environments_differ():
    assert not same(make().reset()[0], make().reset()[0])
    assert len(np.unique(gym.make_vec(PRIORITY, 4).reset()[0]["mmwave_mbit"], axis=0)) == 4


def test_numpy_integers_are_seeds():
    assert same(make(**TINY).reset(seed=np.int64(3)), make(**TINY).reset(seed=3))
    env = gym.make_vec(PRIORITY, 2, **TINY)
    assert same(env.reset(seed=np.array([3, 4])), env.reset(seed=(3, 4)))


@pytest.mark.parametrize("seed", [-1, 1.5, "1", [1, 2, 3], np.array(1.5)])
def test_bad_seed(seed):
    for reset in (make(**TINY).reset, gym.make_vec(PRIORITY, 2, **TINY).reset):
        with pytest.raises(InputError, match="seed"):
            reset(seed=seed)
    with pytest.raises(InputError, match="seed"):
        record_episode(load_scenario(**TINY), seed)


def scribble(value):
    if isinstance(value, np.ndarray) and value.dtype != object:
        value[...] = 1
    elif isinstance(value, dict | tuple | np.ndarray):
        for item in value.values() if isinstance(value, dict) else value:
            scribble(item)


@pytest.mark.parametrize("env_id", [PRIORITY, ALLOCATION, COMPACT])
@pytest.mark.parametrize("mode", [None, "NextStep", "SameStep"])
def test_returned_arrays_are_the_callers(env_id, mode):
    def new():
        return gym.make_vec(env_id, 2, autoreset_mode=mode, **TINY) if mode else make(env_id, **TINY)

    kept, scribbled = new(), new()
    actions = sampled(kept.action_space, 14)
    unused = copy.deepcopy(actions)
    results, snapshots = [kept.reset(seed=0)], []
    scribble(scribbled.reset(seed=0))
    for action in actions:
        snapshots.append(copy.deepcopy(results[-1]))
        results.append(rollout(kept, [action]))
        other = rollout(scribbled, [action])
        assert same(other, results[-1])
        scribble(other)
    assert same(results[:-1], snapshots)
    assert same(actions, unused)

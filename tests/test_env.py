"""One cell's interface: spaces, infos, rewards, mixtures, features and bad input."""

import copy
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from support import ALLOCATION, COMPACT, DISCRETE, IDS, PRIORITY, QUEUES, TINY, make, rollout, row, same, sampled, small

from dualmode_env import APP_FEATURES, PRESETS, DualModeSchedulingEnv, InputError, app_features, load_scenario

SHAPES = {
    **dict.fromkeys(("slot", "beam_training"), (1,)),
    **dict.fromkeys(("app_user", "delay_class", "slots_left", "residual_mbit", "queued_mbit"), (90,)),
    **dict.fromkeys(("microwave_mbit", "mmwave_mbit", "los_last", "los_age_slots", "los_clear", "los_blocked"), (30,)),
    "los_history": (240,),
}
INFO = {"finished", "missed", "sent_microwave_mbit", "sent_mmwave_mbit", "wasted_airtime", "outage"}


def shapes(env):
    return {key: box.shape for key, box in env.observation_space.items()}


def test_spaces():
    assert shapes(make()) == SHAPES
    assert shapes(make(reveal_los=True)) == SHAPES | {"los_probability": (30,)}
    assert shapes(make(ALLOCATION)) == SHAPES | {"block_mbit": (30, 55)}
    assert make().action_space == gym.spaces.Box(-1, 1, (180,), np.float32)
    assert make(ALLOCATION).action_space["blocks"] == gym.spaces.MultiDiscrete([91] * 55, start=[-1] * 55)
    assert make(ALLOCATION).action_space["airtime"].shape == (90,)
    assert make(actions="rule").action_space == make(DISCRETE).action_space
    assert isinstance(make(DISCRETE).action_space, gym.spaces.Discrete)


def test_bounds_and_flat_sizes_are_the_same_in_every_scenario():
    def bounds(**options):
        return {key: (box.low.min(), box.high.max()) for key, box in make(**options).observation_space.items()}

    assert bounds() == bounds(scenario="xr", users=3, episode_slots=7)
    for env_id in (COMPACT, DISCRETE):
        assert make(env_id).observation_space == make(env_id, scenario="xr", users=3).observation_space
        assert make(env_id).action_space == make(env_id, scenario="xr", users=3).action_space


@pytest.mark.parametrize("env_id", IDS)
def test_results_keep_their_types(env_id):
    env, kinds = make(env_id, **TINY), set()
    for result in (env.reset(seed=0), *rollout(env, sampled(env.action_space, 14))):
        assert env.observation_space.contains(result[0])
        assert [type(value) for value in result[1:-1]] in ([], [float, bool, bool])
        assert set(result[-1]) == INFO | ({"repaired"} if env_id == ALLOCATION else set())
        kinds.add(tuple((type(value), np.asarray(value).dtype, np.shape(value)) for value in result[-1].values()))
    assert len(kinds) == 1


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_plays(preset):
    env = gym.make(PRIORITY, scenario=preset, episode_slots=30)
    assert env.unwrapped.scenario == load_scenario(preset, episode_slots=30)
    env.reset(seed=0)
    infos = [env.step(np.ones(env.action_space.shape, np.float32))[4] for _ in range(30)]
    assert sum(info["finished"].sum() for info in infos) > 0


def test_the_last_observation_shows_the_next_slot_and_cannot_be_played():
    env = DualModeSchedulingEnv(users=4, episode_slots=5)
    first, _ = env.reset(seed=0)
    *_, before, last = (env.step(np.ones(24))[0] for _ in range(5))
    assert last["slot"] == 5
    assert same((last["slots_left"], last["residual_mbit"]), (first["slots_left"], first["residual_mbit"]))
    assert np.all(last["microwave_mbit"] != before["microwave_mbit"])
    assert np.allclose(last["mmwave_mbit"], before["mmwave_mbit"], rtol=0.05)
    with pytest.raises(ResetNeeded, match="ended"):
        env.step(np.ones(24))


def test_step_before_reset():
    with pytest.raises(ResetNeeded, match="reset"):
        DualModeSchedulingEnv().step(np.ones(180))


def allocation(blocks=0, airtime=0.1):
    return {"blocks": np.full(55, blocks), "airtime": np.full(12, airtime)}


@pytest.mark.parametrize(
    ("env_id", "action", "message"),
    [
        (PRIORITY, np.ones(23), "shape"),
        (PRIORITY, np.ones((2, 12)), "shape"),
        (PRIORITY, np.ones((1, 24)), "shape"),
        (PRIORITY, [1] * 23 + [np.nan], "NaN"),
        (PRIORITY, np.full(24, -np.inf, np.float32), "infinity"),
        (PRIORITY, np.full(24, 1e300), "infinity"),
        (PRIORITY, None, "numbers"),
        (PRIORITY, ["1"] * 24, "numbers"),
        (PRIORITY, [[1], [1, 2]], "shape"),
        (PRIORITY, (np.ones(24), None), "shape"),
        (PRIORITY, allocation(), "numbers"),
        (ALLOCATION, np.ones(24), "dictionary"),
        (ALLOCATION, {"blocks": np.zeros(55)}, "airtime"),
        (ALLOCATION, allocation(blocks=12), "out of range"),
        (ALLOCATION, allocation(blocks=-2), "out of range"),
        (ALLOCATION, allocation(blocks=0.5), "whole"),
        (ALLOCATION, allocation(blocks=2**32), "out of range"),
        (ALLOCATION, allocation(blocks=np.nan), "NaN"),
        (ALLOCATION, allocation(airtime=np.nan), "NaN"),
        (ALLOCATION, allocation(airtime=np.inf), "infinity"),
        (ALLOCATION, allocation() | {"airtime": np.zeros(13)}, "shape"),
        (COMPACT, np.ones(999), "shape"),
        (DISCRETE, 999, "out of range"),
        (DISCRETE, -1, "out of range"),
        (DISCRETE, 0.5, "whole"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(env_id, action, message):
    env = make(env_id, **TINY)
    env.reset(seed=0)
    untouched, actions = copy.deepcopy(env), sampled(env.action_space, 2)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert same(rollout(env, actions), rollout(untouched, actions))


def test_an_action_may_be_any_kind_of_array():
    scores, env = np.random.default_rng(0).integers(-3, 9, 24), make(**TINY)
    read_only = scores.astype(np.float32)
    read_only.setflags(write=False)
    results = []
    for action in (scores, scores.tolist(), read_only, scores.astype(">f4"), np.repeat(read_only, 2)[::2]):
        env.reset(seed=0)
        results.append(env.step(action))
    assert all(same(result, results[0]) for result in results)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"actions": "priorty"}, "did you mean 'priority'"),
        ({"action": "priority"}, "did you mean 'actions'"),
        ({"reveal_los": "no"}, "reveal_los"),
        ({"reward": 1}, "reward"),
        ({"render_mode": "rgb"}, "render_mode"),
        ({"threads": 2}, "make_vec"),
        ({"scenario": []}, "mixture"),
        ({"scenario": "cell_edge"}, "did you mean 'cell-edge'"),
        ({"usres": 3}, "did you mean 'users'"),
        ({"mmwave": {"bandwith_mhz": 3}}, "did you mean 'mmwave.bandwidth_mhz'"),
    ],
)
def test_bad_option(options, message):
    with pytest.raises(InputError, match=message):
        DualModeSchedulingEnv(**options)


def test_reset_options_are_not_ignored():
    env = gym.make(PRIORITY, **TINY)
    assert same(env.reset(seed=0, options={}), env.reset(seed=0))
    with pytest.raises(InputError, match="'users'"):
        env.reset(options={"users": 3})


def test_reset_options_must_be_a_dictionary():
    with pytest.raises(InputError, match="dictionary"):
        make(**TINY).reset(options=5)


@pytest.mark.parametrize("env_id", [PRIORITY, COMPACT])
@pytest.mark.parametrize("mode", [None, "NextStep", "SameStep"])
def test_own_reward_gets_the_batch_that_was_acted_on(env_id, mode):
    calls = []

    def reward(observation, info):
        calls.append(copy.deepcopy(observation))
        info["outage"][:] = -1  # Nothing that it does may reach the caller.
        return 1 + info["sent_mmwave_mbit"]

    options = {"reward": reward, **TINY}
    env = gym.make_vec(env_id, 2, autoreset_mode=mode, **options) if mode else make(env_id, **options)
    (observation, _), ended = env.reset(seed=0), False
    for action in sampled(env.action_space, 14 if mode else 6):
        calls.clear()
        acted_on, restarting = observation, mode == "NextStep" and ended
        observation, rewards, _, truncated, info = env.step(action)
        ended = np.any(truncated)
        info = info.get("final_info", info)
        assert len(calls) == 1
        assert same(calls[0] if mode else row(calls[0], 0), acted_on)
        assert np.all(rewards == (0 if restarting else 1 + info["sent_mmwave_mbit"]))
        assert np.all(info["outage"] >= 0)
        assert mode or type(rewards) is float


@pytest.mark.parametrize("result", [None, "1", [1, 2, 3], [np.nan, 1], 1.0, [[1], [1, 2]]])
def test_a_bad_reward_names_its_function(result):
    def my_reward(observation, info):
        return result

    env = gym.make_vec(PRIORITY, 2, reward=my_reward, **TINY)
    env.reset(seed=0)
    with pytest.raises(InputError, match="my_reward"):
        env.step(np.ones((2, 24)))


@pytest.mark.parametrize("env_id", IDS)
def test_an_episode_of_a_mixture_is_that_scenarios_own(env_id):
    mixture = [
        small(users=5, apps_per_user=1, episode_slots=6, microwave={"bandwidth_mhz": 1}, mmwave={"rician_k": 0}),
        small(users=2, apps_per_user=4, episode_slots=9, traffic=QUEUES, beam_training_ms=1),
        small(users=3, apps_per_user=2, episode_slots=4, bands="mmwave", placement="waypoint"),
    ]
    mixed, drawn = make(env_id, scenario=mixture, reveal_los=True), set()
    for seed in range(16):
        results = [mixed.reset(seed=seed)]
        actions = sampled(mixed.action_space, 9, seed)
        while not (len(results) > 1 and results[-1][3]):
            results.append(mixed.step(actions[len(results) - 1]))
        scenario = next(cell for cell in mixture if cell.episode_slots == len(results) - 1)
        drawn.add(scenario)
        alone, apps = make(env_id, scenario=scenario, reveal_los=True), scenario.apps
        assert_padded(results[0][0], alone.reset(seed=seed)[0])
        for action, result in zip(actions, results[1:], strict=False):
            if env_id == PRIORITY:
                action = action.reshape(2, -1)[:, :apps].ravel()
            elif env_id == ALLOCATION:
                blocks = action["blocks"][: scenario.microwave.blocks]
                action = {"blocks": np.where(blocks < apps, blocks, -1), "airtime": action["airtime"][:apps]}
            expected = alone.step(action)
            assert_padded(result[0], expected[0])
            assert_padded(result[4]["missed"], expected[4]["missed"])
            assert (result[1], result[4]["outage"]) == (expected[1], expected[4]["outage"])
    assert len(drawn) == 3


def assert_padded(padded, plain):
    for key in plain if isinstance(plain, dict) else ():
        assert_padded(padded[key], plain[key])
    if not isinstance(plain, dict):
        widths = [(0, wide - narrow) for wide, narrow in zip(padded.shape, plain.shape, strict=True)]
        assert np.allclose(padded, np.pad(plain, widths), rtol=1e-5, atol=1e-6)


def test_a_mixture_draws_evenly_and_takes_overrides():
    env = gym.make_vec(PRIORITY, 300, scenario=["cell-edge", "heavy-load"], users=2)
    assert [scenario.users for scenario in env.unwrapped.scenario] == [2, 2]
    heavy = np.array([env.reset(seed=seed)[0]["residual_mbit"][:, 0] == 5 for seed in (0, None)])
    assert heavy.mean() == pytest.approx(0.5, abs=0.09)
    assert np.mean(heavy[0] != heavy[1]) == pytest.approx(0.5, abs=0.13)


@pytest.mark.parametrize("reveal_los", [False, True])
def test_app_features(reveal_los):
    env = gym.make_vec(PRIORITY, 3, scenario=small(traffic=QUEUES), reveal_los=reveal_los)
    env.reset(seed=0)
    observation = rollout(env, sampled(env.action_space, 13))[-1][0]
    features = app_features(observation)
    assert (features.shape, features.dtype) == ((3, 18, len(APP_FEATURES)), np.float32)
    assert np.abs(features).max() <= 10
    assert np.array_equal(features.any(axis=-1), observation["slots_left"] > 0)
    assert same(app_features(row(observation, 1)), features[1])
    # Numbering the users backwards only reorders the rows.
    mirrored = {key: rows[:, ::-1] for key, rows in observation.items()}
    mirrored["app_user"] = observation["app_user"]
    mirrored["los_history"] = observation["los_history"].reshape(3, 6, 8)[:, ::-1].reshape(3, -1)
    assert np.allclose(app_features(mirrored), features[:, ::-1], atol=1e-4)
    with pytest.raises(InputError, match="residual_mbit"):
        app_features({key: rows for key, rows in observation.items() if key != "residual_mbit"})


def test_the_environment_needs_neither_torch_nor_the_other_packages():
    code = (
        "import sys, dualmode_env; dualmode_env.DualModeSchedulingEnv();"
        "print({'torch', 'agents', 'train', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"

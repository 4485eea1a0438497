"""A network station by station: the PettingZoo environment, agents, and commands."""

import json

import gymnasium as gym
import numpy as np
import pytest
import supersuit
from gymnasium.error import ResetNeeded
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3 import PPO
from support import NETWORK, PRIORITY, as_in_evaluation, make, play, same, sampled

import agents
import train
from agents.shipped import SHIPPED
from dualmode_env import InputError, load_scenario, parallel_env
from dualmode_env.sb3 import make_vec_env
from dualmode_env.spaces.actions import FORMS
from train import evaluate, qlearning, sb3, watch
from train.cli.command import run_command
from train.evaluation import controls, episodes
from train.evaluation.agent_groups import as_agent

SMALL_FRAMES = {"video": {"rate_mbit_per_s": 20}}  # The paper's schedulers only serve what fits in one slot.
TOWN = load_scenario(
    "city", users=12, apps_per_user=2, episode_slots=60, blockage={"mean_blocked_ms": 20}, traffic=SMALL_FRAMES
)
SEED = episodes.episode_seeds("test", 0, 1)[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("actions", FORMS)
def test_pettingzoos_own_tests(actions):
    parallel_api_test(parallel_env(TOWN, actions=actions, episode_slots=12))
    parallel_seed_test(lambda: parallel_env([TOWN, "xr"], actions=actions, episode_slots=12))


def test_the_stations_actions_joined_give_the_central_episode():
    central, stations = make(NETWORK, scenario=TOWN), parallel_env(TOWN, reward_scope="station")
    whole, views, apart = central.reset(seed=4)[0], stations.reset(seed=4)[0], 0
    for action in sampled(central.action_space, 60):
        assert same(stations.state(), gym.spaces.flatten(central.observation_space, whole))
        actions, user = {}, whole["app_user"].astype(int)
        for number, (name, view) in enumerate(views.items()):
            microwave, mmwave = (whole[f"{band}_station"] == number for band in ("microwave", "mmwave"))
            assert stations.observation_space(name).contains(view)
            assert same(view["microwave_mbit"], whole["microwave_mbit"] * microwave)
            assert same(view["mmwave_mbit"], whole["mmwave_mbit"] * mmwave)
            for key in ("app_user", "delay_class", "residual_mbit"):
                assert same(view[key], whole[key] * (microwave | mmwave)[user])
            for key, each in (("mmwave_station", 1), ("microwave_candidates", 3)):
                assert same(view[key], np.where((microwave | mmwave).repeat(each), whole[key], np.float32(-1)))
            own = np.concatenate([*[microwave[user], mmwave[user]] * 3, microwave.repeat(3), mmwave.repeat(3)])
            actions[name], apart = np.where(own, action, np.nan), apart + (microwave != mmwave).sum()
        whole, reward, _, truncated, info = central.step(action)
        views, rewards, _, truncations, infos = stations.step(actions)
        assert sum(rewards.values()) == pytest.approx(reward)
        assert set(truncations.values()) == {truncated}
        assert same(infos["station_3"], info | ({"TimeLimit.truncated": True} if truncated else {}))
    assert apart > 0 and info["outage"] < 1
    with pytest.raises(ResetNeeded):
        stations.step(actions)


def test_a_station_earns_the_jobs_that_it_finishes():
    env, earned = parallel_env(TOWN, actions="priority", reward_scope="station", bands="mmwave"), 0
    views = env.reset(seed=0)[0]
    while env.agents:
        rates = {name: view["mmwave_mbit"].repeat(2) for name, view in views.items()}
        views, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, np.ones(48)))
        assert rewards == {name: infos[name]["finished"][rates[name] > 0].sum() / 24 for name in rewards}
        earned += sum(rewards.values())
    assert earned > 0


def greedy(observation):
    need, user = observation["residual_mbit"], observation["app_user"].astype(int)
    return np.concatenate([np.minimum(observation[f"{band}_mbit"][user] / (need + 1e-3), 1) for band in BANDS])


class Greedy:
    """Someone's own scheduler for one cell."""

    def predict(self, observation, *more, **options):
        return {"blocks": np.zeros(observation["block_mbit"].shape[1], int), "airtime": np.zeros(24)}, None


BANDS = ("microwave", "mmwave")
PLAYERS = {
    **{name: agents.make(name) for name in agents.NAMES},
    "function": agents.from_function(greedy, actions="priority"),
    "small": agents.from_function(lambda summary: int(summary[0] > 0.3), actions="rule"),
}


@pytest.mark.parametrize("name", [name for name in PLAYERS if name not in ("standard", *SHIPPED)])
def test_an_agent_plays_in_a_command_as_it_does_at_each_station_alone(name):
    agent = PLAYERS[name]
    env = as_in_evaluation(parallel_env(TOWN, **agent.env_options))
    views, states = env.reset(seed=SEED)[0], dict.fromkeys(env.agents)
    while env.agents:
        actions = {}
        for station, view in views.items():
            actions[station], states[station] = agent.predict(view, states[station])
        views, _, _, _, infos = env.step(actions)
    central = agents.by_station(agent)
    outage = play(as_in_evaluation(make(scenario=TOWN, **central.env_options)), central, SEED, 60)[1]["outage"]
    assert train.compare([agent], TOWN, 3).episodes[0]["outage"] == infos["station_0"]["outage"] == outage < 1
    if agent.env_options == central.env_options:
        assert play(as_in_evaluation(make(scenario=TOWN, **agent.env_options)), agent, SEED, 60)[1]["outage"] == outage


def test_a_station_that_serves_every_user_is_still_one_station():
    lonely, paper = load_scenario(TOWN, users=1), agents.make("paper")
    env = parallel_env(lonely, actions="allocation")
    env.step({station: paper.predict(view)[0] for station, view in env.reset(seed=0)[0].items()})
    wrapped = agents.from_function(lambda seen: paper.predict(seen)[0], actions="allocation")
    assert train.compare([wrapped], lonely, 1)[0]["outage"] <= 1


def supersuits_batch(stations):
    return supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(stations), 2, 0, "stable_baselines3")


def test_through_supersuit_an_episode_ends_with_its_outage_and_is_bootstrapped():
    env = supersuits_batch(parallel_env(TOWN, actions="priority", episode_slots=30))
    env.reset()
    for _ in range(30):
        _, _, dones, infos = env.step(-np.ones((14, 48), np.float32))  # Nobody is served.
    assert dones.all()
    assert all(info["outage"] == 1 and info["TimeLimit.truncated"] and "terminal_observation" in info for info in infos)


def test_copies_after_a_seeded_reset_play_their_own_episodes_and_repeat():
    def first_observations():
        stations = parallel_env(TOWN, actions="weights")
        stations.reset(seed=3)
        return supersuits_batch(stations).reset()

    seen = first_observations()
    assert not np.array_equal(seen[:7], seen[7:])
    assert np.array_equal(seen, first_observations())


def test_supersuit_skips_frames():
    env = supersuit.frame_skip_v0(parallel_env(TOWN, actions="priority"), 4)
    env.reset(seed=0)
    assert env.step(dict.fromkeys(env.agents, np.ones(48)))[0]["station_0"]["slot"] == 4


def test_a_cells_control_action_plays_without_biases():
    def control(candidates):
        return lambda seen: np.concatenate(
            [greedy(seen), np.full(4 * 24, -0.1), np.full(24 * candidates, candidates == 1)]
        )

    short, full = (agents.from_function(control(candidates), actions="control") for candidates in (1, 3))
    assert train.compare([short, full], TOWN, 2)[1]["difference_interval"] == [0, 0]


def test_the_controls_take_the_better_view_and_tables_say_so(monkeypatch):
    monkeypatch.setattr(controls, "_outages", lambda _, rows, seeds, whole: np.arange(len(rows), 0, -1) - whole / 2)
    rule, weights = controls.best_constants(TOWN, 0)
    assert (rule.action, rule.sees_network, weights.sees_network) == (4, True, True)
    assert "see all of it: ours." in str(train.compare({"index": "index", "ours": rule}, TOWN, 2))
    assert not train.compare([rule], load_scenario(episode_slots=5), 1)[0]["sees_network"]


def test_an_agent_that_sees_the_network_is_asked_once():
    users_seen = set()

    def count(observation):
        users_seen.add(np.count_nonzero(observation["delay_class"]) // 2)
        return greedy(observation)

    train.compare([agents.from_function(count, sees_network=True)], TOWN, 1)
    assert users_seen == {12}


@pytest.mark.parametrize("scenario", [TOWN, load_scenario("xr-nr", episode_slots=60), load_scenario(episode_slots=60)])
def test_standard_asks_for_nothing_infeasible_and_leaves_no_block_idle(scenario):
    agent, env = agents.make("standard"), make(scenario=scenario, actions="allocation")
    observation, state = env.reset(seed=0)[0], None
    for _ in range(60):
        action, state = agent.predict(observation, state)
        user, blocks = observation["app_user"].astype(int), action["blocks"].reshape(scenario.stations, -1)
        waits = (observation["slots_left"] > 0) & (action["airtime"] == 0) & ~np.isin(range(len(user)), blocks)
        own_blocks = blocks[observation.get("microwave_station", np.zeros(scenario.users)).astype(int)[user[waits]]]
        assert not observation["block_mbit"][user[waits]][own_blocks < 0].any()
        observation, _, _, _, info = env.step(action)
        assert not info["repaired"]


@pytest.mark.parametrize(("band", "share"), [("microwave", "blocks"), ("mmwave", "airtime")])
def test_standard_gives_full_buffers_equal_time_whatever_their_rates(band, share):
    full = {"users": 4, "apps_per_user": 1, "delay_classes": 1000, "load_mbit": 1e6, "episode_slots": 50}
    env = make(**full, bands=band, fading="none", actions="allocation", details=True)
    agent, observation, state, used = agents.make("standard"), env.reset(seed=0)[0], None, 0
    assert observation[f"{band}_mbit"].max() > 1.5 * observation[f"{band}_mbit"].min()
    for _ in range(48):
        action, state = agent.predict(observation, state)
        observation, _, _, _, info = env.step(action)
        used += info[share]
    assert used / used.sum() == pytest.approx([0.25] * 4, abs=0.03)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda env: env.step({"station_0": 0}), "an action for each of station_0 to station_6"),
        (lambda env: env.step(dict.fromkeys(env.agents, np.zeros(3))), "the action of station_0 has shape"),
        (lambda env: env.step(dict.fromkeys(env.agents, np.full(216, np.nan))), "NaN"),
        (lambda env: agents.by_station(greedy), "use from_function"),
        (lambda env: play(make(scenario=TOWN, actions="allocation"), Greedy(), 0, 1), "by_station"),
        (lambda env: parallel_env(reward_scope="stations"), "did you mean 'station'"),
        (lambda env: parallel_env(actions="controls"), "did you mean 'control'"),
        (lambda env: parallel_env(reward=min, reward_scope="station"), "needs reward_scope='network'"),
        (lambda env: train.compare([lambda observation: np.zeros(5)], TOWN, 1), "the stations' action has shape"),
    ],
)
def test_mistakes_are_named(call, cause):
    env = parallel_env(TOWN)
    env.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        call(env)


def test_a_model_plays_on_the_view_that_it_was_trained_on():
    central = PPO(agents.SetPolicy, make_vec_env(PRIORITY, 2, scenario=TOWN), n_steps=4, batch_size=8).learn(8)
    lone = PPO(agents.SetPolicy, make_vec_env(PRIORITY, 2, scenario="xr-nr"), n_steps=4, batch_size=8).learn(8)
    lone.policy.load_state_dict(central.policy.state_dict())
    whole = agents.from_function(lambda seen: central.predict(seen, deterministic=True)[0], sees_network=True)
    apart = agents.from_function(lambda seen: central.predict(seen, deterministic=True)[0])
    scores = {}

    def note(name):
        return lambda step: scores.setdefault(name, []).append(step.action)

    for name, agent in {"central": central, "whole": whole, "lone": lone, "apart": apart}.items():
        episodes.play(as_agent(agent), TOWN, [0], note(name))
    assert np.allclose(scores["central"], scores["whole"], atol=1e-6)
    assert np.allclose(scores["lone"], scores["apart"], atol=1e-6)
    assert not np.allclose(scores["central"], scores["lone"], atol=1e-6)


def test_the_commands_take_a_network(tmp_path, capsys):
    def run(command, *words):
        town = ["--scenario", "city", "--set", "users=8", "episode_slots=25", "traffic.video.rate_mbit_per_s=15"]
        run_command(command.main, command.Flags, [*town, "--out", str(tmp_path / command.__name__), "--json", *words])
        return json.loads(capsys.readouterr().out)

    folder = run(sb3, "--steps", "80", "--settings", "n_envs=8", "--episodes", "2")["folder"]
    assert agents.make(folder).sees_network
    rows = run(evaluate, "--agents", "standard", folder, "--episodes", "2")["results"]
    assert 0 < rows[0]["airtime_used"] < 1 and all(row["blocks_used"] <= 1 for row in rows)
    assert run(watch, "--agents", "standard", "--slots", "2")["results"][0]["slots"] == 2
    run(qlearning, "--episodes", "2")
    assert np.load(next(tmp_path.rglob("*.npz")))["visits"].sum() > 0


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_a_frame_shows_each_handover_while_it_lasts(mode):
    briefly = {"network.handover_ms": 10}
    env, marked = make(scenario=TOWN, users=6, render_mode=mode, blockage={"mean_blocked_ms": 8}, **briefly), []
    env.reset(seed=2)
    handovers = []
    for _ in range(50):
        handovers.append(env.step(np.ones(24))[4]["handovers"])
        frame = env.render()
        if mode == "ansi":
            marked.append(frame.count(" 0 handing over") < 7)
        else:
            marked.append((frame[50:470] == (0x00, 0x9E, 0x73)).all(axis=2).any())
        assert marked[-1] == any(handovers[-10:])
    assert 0 < sum(marked) < 50

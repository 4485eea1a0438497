"""The apps form with many agents: an environment for each app, PettingZoo, and own rewards."""

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test
from support import APPS, make, same, small
from test_apps import CITY, explored, noise

from dualmode_env import InputError, load_scenario, parallel_env
from dualmode_env.sb3 import make_vec_env
from dualmode_env.spaces.apps.credit import Neighbours, with_neighbours


def by_definition(values, stations, coupling, served, hearing, of_candidates=0):
    """For one environment."""
    credit = np.array(values, float)
    for app, other, band in np.ndindex(len(values), len(values), 2):
        own, others = stations[app, band], stations[other, band]
        if own[0] >= 0 and others[0] >= 0:
            weight = served * (other != app and others[0] == own[0]) + of_candidates * (others[0] in own[1:])
            credit[app] += values[other] / 2 * (weight + hearing * coupling[other, band, 1:] @ (others[1:] == own[0]))
    return credit


@pytest.mark.bounds
def test_the_neighbours_credit_follows_its_definition():
    env, rng = gym.make_vec(APPS, 4, scenario=[CITY, small()]), np.random.default_rng(0)
    seen, values = env.reset(seed=1)[0], rng.normal(size=(4, 24))
    assert len(set(seen["stations"].max(axis=(1, 2, 3)))) > 1
    credit = with_neighbours(values, seen["stations"], seen["coupling"], Neighbours(0.7, 0.4, 0.2))
    for index in range(4):
        expected = by_definition(values[index], seen["stations"][index], seen["coupling"][index], 0.7, 0.4, 0.2)
        assert np.allclose(credit[index], expected, atol=1e-5)


def test_each_app_is_an_environment_whose_reward_counts_its_neighbours():
    rows, batch = make_vec_env(APPS, 2, agents="apps", scenario=CITY), gym.make_vec(APPS, 2, scenario=CITY)
    rows.seed(0)
    flat, seen, rng, total = rows.reset(), batch.reset(seed=0)[0], np.random.default_rng(0), 0
    assert (rows.num_envs, rows.action_space.shape, flat.shape[1:]) == (48, (14,), rows.observation_space.shape)
    assert rows.get_attr("scenario", 47) == [CITY] and rows.feature_names == batch.feature_names
    for _ in range(60):
        assert same(flat, seen["features"].reshape(48, -1)) and flat.base is not None
        action, acted_on = noise(batch, rng), seen
        flat, rewards, dones, infos = rows.step(action.reshape(48, 14))
        seen, reward, _, _, info = batch.step(action)
        expected = by_definition(info["finished"][1], acted_on["stations"][1], acted_on["coupling"][1], 0.6, 0.3)
        assert np.allclose(rewards[24:], expected, atol=1e-5)
        total += reward[1]
    assert dones.all() and infos[30]["TimeLimit.truncated"] and infos[30]["outage"] == info["outage"][1]
    assert same(infos[30]["terminal_observation"], seen["features"][1, 6])
    assert infos[30]["episode"]["r"] == pytest.approx(total)


@pytest.mark.parametrize("options", [{"agents": "apps"}, {"actions": "apps"}], ids=str)
def test_pettingzoos_own_test(options):
    parallel_api_test(parallel_env(load_scenario(CITY, episode_slots=8), **options), 20)


@pytest.mark.parametrize("options", [{"agents": "apps"}, {"actions": "apps"}], ids=str)
def test_the_agents_actions_give_the_central_episode(options):
    team, (env, seen, rng) = parallel_env(CITY, reward_scope="network", **options), explored(CITY, 0)
    views = team.reset(seed=0)[0]
    assert list(views)[:2] == (["app_0", "app_1"] if "agents" in options else ["station_0", "station_1"])
    for _ in range(40):
        action = noise(env, rng)
        if "agents" in options:
            assert same(np.array(list(views.values())), seen["features"])
            actions = dict(zip(views, action, strict=True))
        else:
            assert same(sum(view["reads"] for view in views.values()), seen["reads"])
            for station, view in enumerate(views.values()):
                is_own = (seen["stations"][:, :, 0] == station).any(axis=1)
                assert view in team.observation_space("station_0") and (view["stations"][~is_own] == -1).all()
                assert np.array_equal(view["features"], seen["features"] * is_own[:, None])
            actions = {name: np.where(view["reads"], action, -1) for name, view in views.items()}
        (views, rewards, *_), (seen, reward, *_) = team.step(actions), env.step(action)
        assert set(rewards.values()) == {reward}


def of_network(observation, info):
    return np.full(len(info["finished"]), 12.0)


def of_apps(observation, info):
    return np.ones_like(info["app_reward"]).cumsum(axis=1)


def of_stations(observation, info):
    return np.tile(np.arange(7.0), (len(info["finished"]), 1))


@pytest.mark.parametrize(("reward", "total"), [(of_network, 12), (of_apps, 300), (of_stations, 21)])
def test_an_own_reward_reaches_those_whom_it_is_for(reward, total):
    env, seen, _ = explored(CITY, 0, reward=reward)
    zeros, serving = np.zeros((24, 14)), seen["stations"][:, 1, 0]
    _, whole, _, _, info = env.step(zeros)
    apps = np.bincount(serving, minlength=7)
    unclaimed = np.arange(7)[apps == 0].sum()
    expected = {of_network: 0.5, of_apps: np.arange(1, 25), of_stations: serving / apps[serving] + unclaimed / 24}[
        reward
    ]
    assert whole == total and np.allclose(info["app_reward"], expected)

    rows = make_vec_env(APPS, agents="apps", scenario=CITY, reward=reward)
    rows.seed([0]), rows.reset()
    assert np.allclose(rows.step(zeros)[1], expected)
    by_station = np.arange(7) if reward is of_stations else np.bincount(serving, info["app_reward"], 7)
    for options, action, rewards in (
        ({"agents": "apps"}, zeros[0], expected),
        ({"actions": "apps"}, zeros, by_station),
    ):
        team = parallel_env(CITY, reward=reward, **options)
        views = team.reset(seed=0)[0]
        assert np.allclose(list(team.step(dict.fromkeys(views, action))[1].values()), rewards)


def test_padding_gets_no_share_of_an_own_reward():
    env = gym.make_vec(APPS, 4, scenario=[CITY, small()], reward=of_apps)
    is_padding = env.reset(seed=1)[0]["stations"][:, :, 0, 0] < 0
    _, reward, _, _, info = env.step(np.zeros((4, 24, 14)))
    assert is_padding.any() and not info["app_reward"][is_padding].any()
    assert np.allclose(info["app_reward"].sum(axis=1), reward)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: make_vec_env(agents="apps"), 'needs actions="apps"'),
        (lambda: make_vec_env(APPS, agents="stations"), "parallel_env has an agent for each station"),
        (lambda: make_vec_env(APPS, reward_scope="app"), "needs agents"),
        (lambda: parallel_env(agents="apps", actions="control"), 'needs actions="apps"'),
        (lambda: parallel_env(agents="users"), "kind of agents"),
        (lambda: parallel_env(agents="apps", reward_scope="station"), "reward_scope for apps"),
        (
            lambda: explored(CITY, 1, reward=lambda *_: np.ones((1, 5))),
            r"each app, \(1, 24\), or for each station, \(1, 7\)",
        ),
    ],
)
def test_mistakes_are_named(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt()


def test_other_forms_have_no_names_and_no_shares():
    env = make(scenario=small())
    assert not hasattr(env, "feature_names") and "app_reward" not in env.reset(seed=0)[1]

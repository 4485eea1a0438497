"""Mean outage against an independent simulation of the model: 1,000 episodes, standard error up to 0.0025."""

import gymnasium as gym
import numpy as np
import pytest
from support import CLASSICAL, PRIORITY, play

import agents

REFERENCE = {  # in the order of CLASSICAL
    "cell-edge": (0.159, 0.159, 0.155, 0.268, 0.580, 0.138),
    "all-clear": (0.010, 0.010, 0.010, 0.300, 0.843, 0.007),
    "heavy-load": (0.267, 0.267, 0.266, 0.447, 0.779, 0.257),
    "crowded": (0.234, 0.235, 0.231, 0.390, 0.858, 0.220),
    "overloaded": (0.460, 0.454, 0.520, 0.604, 0.993, 0.517),
    "half-blocked": (0.100, 0.100, 0.100, 0.231, 0.817, 0.065),
}


def assert_near_reference(outages, preset, name):
    standard_error = outages.std() * np.sqrt(1 / len(outages) + 1 / 1000)
    assert outages.mean() == pytest.approx(REFERENCE[preset][CLASSICAL.index(name)], abs=4 * standard_error + 0.0005)


@pytest.mark.parametrize("name", CLASSICAL[1:])
@pytest.mark.parametrize("preset", REFERENCE)
def test_agents_that_do_not_learn(preset, name):
    # Their frames are alike, so an episode's first has the mean outage of all.
    agent = agents.make(name)
    env = gym.make_vec(PRIORITY, 200, scenario=preset, episode_slots=5, **agent.env_options)
    assert_near_reference(play(env, agent, 0, 5)[1]["outage"], preset, name)


def test_learning_helps_when_overloaded():
    agent = agents.make("paper")
    env = gym.make_vec(PRIORITY, 64, scenario="overloaded", **agent.env_options)
    assert_near_reference(play(env, agent, 0, 200)[1]["outage"], "overloaded", "paper")


def test_95_percent_are_classified_rightly_at_the_cell_edge():
    agent = agents.make("paper")
    env = gym.make_vec(PRIORITY, 128, reveal_los=True, **agent.env_options)
    observation, info, state = play(env, agent, 0, 200)
    assert_near_reference(info["outage"], "cell-edge", "paper")
    likely_clear, _ = agent.learned(observation, state)
    assert np.mean(likely_clear == (observation["los_probability"] >= 17 / 19)) >= 0.95

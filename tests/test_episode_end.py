"""In evaluation, a scheduler gains nothing by knowing when the episode ends."""

import numpy as np
import pytest
from support import make, play

import agents
from dualmode_env import InputError, load_scenario
from train.evaluation import episodes

SCENARIO = load_scenario("xr-nr", episode_slots=80, mmwave={"bandwidth_mhz": 150})
SEEDS = list(range(12))


class Hiding:
    """`index`, blind to the jobs that are due after the last slot."""

    def __init__(self, episode_slots):
        self.index, self.episode_slots, self.env_options = agents.make("index"), episode_slots, {}

    def predict(self, observation, *more):
        scores, state = self.index.predict(observation, *more)
        counts = observation["slot"] + observation["slots_left"] <= self.episode_slots
        return np.where(np.concatenate([counts, counts], axis=-1), scores, -1), state


def test_hiding_the_jobs_that_do_not_count_gains_in_a_plain_loop_but_not_in_evaluation():
    both, env = (agents.make("index"), Hiding(SCENARIO.episode_slots)), make(scenario=SCENARIO)
    honest, hiding = ([play(env, one, seed, SCENARIO.episode_slots)[1]["outage"] for seed in SEEDS] for one in both)
    assert np.mean(hiding) < np.mean(honest)
    evaluated = [episodes.play(one, SCENARIO, SEEDS).outage.tolist() for one in both]
    tuned_on = [episodes.play_together(one, SCENARIO, SEEDS).tolist() for one in both]
    assert evaluated[0] == evaluated[1] == tuned_on[0] == tuned_on[1]


def test_the_first_try_of_an_agent_has_jobs():
    def failing(observation):
        raise InputError(f"it saw {np.count_nonzero(observation['slots_left'])} jobs")

    with pytest.raises(InputError, match=r"it saw [1-9]"):
        episodes.try_first_slots(agents.from_function(failing), load_scenario(SCENARIO, users=200), 1)

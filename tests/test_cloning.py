"""The set policy on another scheduler's actions, and torch's switches."""

import numpy as np
import pytest
import torch
from support import NETWORK

import agents
import train
from dualmode_env import load_scenario
from dualmode_env.sb3 import make_vec_env

SCENARIO = load_scenario("short-blockage", episode_slots=200)


@pytest.fixture(scope="module")
def recorded():
    tuned, env = agents.make("tuned", task="short-blockage"), make_vec_env(NETWORK, 8, scenario=SCENARIO, seed=0)
    observation, state, seen, actions = env.reset(), None, [], []
    for _ in range(200):
        action, state = tuned.predict(observation, state)
        seen.append(observation), actions.append(action)
        observation = env.step(action)[0]
    seen = {key: torch.tensor(np.concatenate([one[key] for one in seen])) for key in observation}
    return env, seen, torch.tensor(np.concatenate(actions))


def new_policy(env):
    torch.manual_seed(0)
    return agents.SetPolicy(env.observation_space, env.action_space, lambda _: 1e-2)


@pytest.mark.filterwarnings("ignore:.*we assumed", "ignore:There are too few")
def test_the_set_policy_clones_tuned_whose_actions_reach_the_edge(recorded):
    env, seen, actions = recorded
    policy = new_policy(env)
    assert (actions.abs() == 1).any()
    for rows in torch.randint(len(actions), (150, 64)):
        policy.optimizer.zero_grad()
        log_prob = policy.evaluate_actions({key: part[rows] for key, part in seen.items()}, actions[rows])[1]
        (-log_prob.mean()).backward()
        policy.optimizer.step()
    assert log_prob.min() > -1e5
    clone, untrained, tuned = train.compare([policy, new_policy(env), "tuned"], SCENARIO, 16)
    assert clone["outage"] < min(0.5 * untrained["outage"], 1.5 * tuned["outage"])


def test_the_set_policy_runs_under_deterministic_algorithms(recorded):
    env, seen, _ = recorded
    policy = new_policy(env)
    torch.use_deterministic_algorithms(True)
    try:
        actions, _, log_prob = policy(seen)
        values, again, _ = policy.evaluate_actions(seen, actions.detach())
        (again.sum() + values.sum()).backward()
    finally:
        torch.use_deterministic_algorithms(False)
    assert torch.equal(log_prob, again)


def test_making_an_agent_seeds_no_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "manual_seed_all", lambda seed: pytest.fail("it seeded the GPUs"))
    before = torch.get_rng_state()
    agents.make("untrained", seed=3)
    assert torch.equal(torch.get_rng_state(), before)

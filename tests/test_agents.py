"""The classical agents against their literal versions, and the promises of `predict`."""

import copy

import gymnasium as gym
import numpy as np
import oracle
import pytest
from scipy import stats
from support import ALLOCATION, CELLS, CLASSICAL, COMPACT, PRIORITY, make, play, row, same, small

import agents
from agents.paper import QLearning, match_blocks, pack_airtime
from dualmode_env import InputError, load_scenario, record_episode

SCENARIOS = {name: cell for name, cell in CELLS.items() if cell.episode_slots < 100} | {
    "one of everything": load_scenario(CELLS["one of everything"], episode_slots=20),
    "many apps and blocks": load_scenario(CELLS["many apps and blocks"], episode_slots=2),
    "overloaded": load_scenario("overloaded", episode_slots=5),
    "half-blocked": load_scenario("half-blocked", episode_slots=2, microwave={"bandwidth_mhz": 3}),
}
RULES = (*CLASSICAL, "random", "index")


def begin(scenario, agent, seed=3):
    env = make(scenario=scenario, **agent.env_options)
    return env, oracle.Cell(record_episode(scenario, seed)), env.reset(seed=seed)[0]


def assert_same_allocation(action, blocks, airtime):
    assert action["blocks"].tolist() == blocks
    assert np.allclose(action["airtime"], airtime, rtol=1e-5, atol=0)


def step_both(env, cell, action):
    blocks, airtime, repaired = cell.repair(action)
    observation, _, _, _, info = env.step(action)
    assert not repaired
    assert not info["repaired"]
    cell.step(blocks, airtime)
    return observation


def assert_paper_is_literal(scenario, **options):
    agent = agents.make("paper", **options)
    env, cell, observation = begin(scenario, agent)
    tables, state = [oracle.Table(**options) for _ in range(scenario.users)], None
    for _ in range(scenario.episode_slots):
        action, state = agent.predict(observation, state)
        blocks = oracle.matching(cell)
        assert_same_allocation(action, blocks, oracle.knapsack(cell, blocks, [t.likely_clear() for t in tables]))
        observation = step_both(env, cell, action)
        oracle.learn(cell, tables, blocks)
    likely_clear, learned = agent.learned(observation, state)
    assert np.allclose(learned["q"][0], [table.values() for table in tables])
    assert likely_clear[0].tolist() == [table.likely_clear() for table in tables]


@pytest.mark.parametrize("name", SCENARIOS)
def test_paper(name):
    assert_paper_is_literal(SCENARIOS[name])


def test_paper_with_options():
    options = {"alpha": 0.1, "gamma": 0.8, "reward_clear": 2, "reward_blocked": -3, "reward_microwave": 0.5}
    assert_paper_is_literal(small(), **options)


@pytest.mark.parametrize(("name", "threshold"), [("paper-known-los", 17 / 19), ("paper-no-learning", 0)])
def test_paper_without_learning(name, threshold):
    agent = agents.make(name)
    env, cell, observation = begin(small(users=12, blockage={"min_los_probability": 0.8}), agent)
    for slot in range(40):
        action, blocks = agent.predict(observation)[0], oracle.matching(cell)
        likely_clear = (cell.recording.los_probability[slot] >= threshold).tolist()
        assert_same_allocation(action, blocks, oracle.knapsack(cell, blocks, likely_clear))
        observation = step_both(env, cell, action)


@pytest.mark.parametrize("spill", [False, True])
@pytest.mark.parametrize(
    ("agent_name", "literal"), [("proportional-fair", oracle.proportional_fair), ("round-robin", oracle.round_robin)]
)
def test_baselines(agent_name, literal, spill):
    agent = agents.make(agent_name, spill=spill)
    for scenario in SCENARIOS.values():
        env, cell, observation = begin(scenario, agent)
        state = None
        for _ in range(scenario.episode_slots):
            action, state = agent.predict(observation, state)
            assert_same_allocation(action, *literal(cell, spill))
            observation = step_both(env, cell, action)


def test_proportional_fair_tells_apart_jobs_with_one_deadline():
    video = {"rate_mbit_per_s": 12, "frames_per_s": 200, "deadline_ms": 30, "size_sigma_share": 0.5}
    agent = agents.make("proportional-fair")
    env, cell, observation = begin(small(traffic={"kind": "video", "video": video}), agent)
    state = None
    for _ in range(40):
        action, state = agent.predict(observation, state)
        assert_same_allocation(action, *oracle.proportional_fair(cell))
        observation = step_both(env, cell, action)


@pytest.mark.parametrize("name", SCENARIOS)
def test_earliest_deadline(name):
    agent = agents.make("earliest-deadline")
    env, cell, observation = begin(SCENARIOS[name], agent)
    for _ in range(cell.scenario.episode_slots):
        scores, _ = agent.predict(observation)
        assert env.action_space.contains(scores)
        blocks, airtime = cell.priority(oracle.earliest_deadline(cell))
        assert cell.priority(scores) == (blocks, airtime)
        observation = env.step(scores)[0]
        cell.step(blocks, airtime)


@pytest.mark.parametrize("load_mbit", [0.02, 0.1, 0.3])
def test_matching_is_stable_and_covers_whom_it_admits(load_mbit):
    scenario, shared_slots = load_scenario(load_mbit=load_mbit, delay_classes=2, episode_slots=8), 0
    env, cell, observation = begin(scenario, agents.make("paper"))
    for _ in range(8):
        blocks = match_blocks(observation).blocks.tolist()
        admitted = set(blocks) - {-1}
        shared_slots += len(admitted) > 1
        for app in admitted:
            assert cell.covered(app, cell.held(app, blocks))
            worst_held = min(rate for rate, owner in zip(cell.rates[app], blocks, strict=True) if owner == app)
            for block, owner in enumerate(blocks):
                if owner != app and cell.rates[app][block] > worst_held:
                    assert owner >= 0
                    assert cell.rates[owner][block] >= cell.rates[app][block]
        observation = step_both(env, cell, {"blocks": blocks, "airtime": np.zeros(scenario.apps)})
    assert shared_slots


def test_the_parts_work_alone():
    _, cell, observation = begin(small(), agents.make("paper"))
    blocks, flags = match_blocks(observation).blocks, [True, False] * 3
    assert np.allclose(pack_airtime(observation, flags, blocks).airtime, oracle.knapsack(cell, blocks.tolist(), flags))
    assert np.allclose(pack_airtime(observation).airtime, oracle.knapsack(cell, [], [True] * 6))
    rule, literal = QLearning(), oracle.Table()
    tables = rule.new_tables(1)
    for entered in np.random.default_rng(0).choice(3, 600, p=[0.7, 0.1, 0.2]):
        rule.update(tables, [(rule.CLEAR, rule.BLOCKED, rule.MICROWAVE)[entered]])
        literal.move(literal.STATES[entered])
        assert rule.likely_clear(tables)[0] == literal.likely_clear()
    assert np.allclose(tables["q"][0], literal.values())


@pytest.mark.parametrize(("rho", "likely_clear"), [(0.8, False), (0.87, False), (0.92, True), (1.0, True)])
def test_q_learning_converges_on_the_threshold(rho, likely_clear):
    rule, rng = QLearning(alpha=0.004), np.random.default_rng(0)
    assert rule.threshold == pytest.approx(17 / 19)
    tables = rule.new_tables(100)
    for draws in rng.random((2500, 2, 100)):
        on_mmwave = np.where(draws[1] < rho, rule.CLEAR, rule.BLOCKED)
        rule.update(tables, np.where(draws[0] < 0.3, rule.MICROWAVE, on_mmwave))
    assert (np.mean(rule.likely_clear(tables)) > 0.5) == likely_clear


@pytest.mark.parametrize("name", RULES)
def test_a_batch_is_its_environments_and_nothing_outlives_an_episode(name):
    agent = agents.make(name)
    mixture = [small(episode_slots=7), small(users=3, episode_slots=4, microwave={"bandwidth_mhz": 1})]
    env = gym.make_vec(PRIORITY, 3, scenario=mixture, **agent.env_options)
    observation, _ = env.reset(seed=0)
    state, states = None, [None] * 3
    for _ in range(30):
        before = copy.deepcopy((observation, state))
        action, new_state = agent.predict(observation, state)
        assert same(agent.predict(observation, state)[0], action)
        assert same(before[0], observation)
        assert np.array_equal(before[1], state)
        for cell in range(3):
            own_state = states[cell] if observation["slot"][cell] else None
            own_action, states[cell] = agent.predict(row(observation, cell), own_state)
            assert same(own_action, row(action, cell))
            assert env.single_action_space.contains(own_action)
        observation, _, _, _, info = env.step(action)
        state = new_state
        assert not np.any(info.get("repaired", False))


def test_random_scores_are_uniform_and_follow_the_seed():
    observation, _ = gym.make_vec(PRIORITY, 20).reset(seed=0)
    first, again, other = (agents.make("random", seed=seed).predict(observation)[0] for seed in (1, 1, 2))
    assert same(first, again)
    assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.08
    assert len(np.unique(first[:, 0])) == 20
    assert stats.kstest(first.ravel(), stats.uniform(-1, 2).cdf).pvalue > 1e-5


def test_from_function_serves_one_environment_or_a_batch():
    reused = np.zeros(36, np.float32)

    def smallest_first(observation):
        reused[:] = np.tile(1 / (1 + observation["residual_mbit"] + observation["slots_left"]), 2)
        return reused

    agent = agents.from_function(smallest_first, reveal_los=True)
    assert agent.env_options == {"reveal_los": True}
    batch = play(gym.make_vec(PRIORITY, 2, scenario=small()), agent, [4, 5], 40)[1]["outage"]
    assert batch.tolist() == [play(make(scenario=small()), agent, seed, 40)[1]["outage"] for seed in (4, 5)]


@pytest.mark.parametrize(
    ("actions", "action"), [("rule", 0), ("allocation", {"blocks": [0] * 13, "airtime": [0] * 18})]
)
def test_from_function_takes_other_action_forms(actions, action):
    agent = agents.from_function(lambda _: action, actions=actions)
    batch = play(gym.make_vec(PRIORITY, 2, scenario=small(), **agent.env_options), agent, [4, 5], 10)[1]
    assert batch["outage"][1] == play(make(scenario=small(), **agent.env_options), agent, 5, 10)[1]["outage"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("papr", {}, "did you mean 'paper'"),
        ("round_robin", {}, "did you mean 'round-robin'"),
        ("paper", {"alhpa": 0.1}, "did you mean 'alpha'"),
        ("paper", {"alpha": 0}, "alpha"),
        ("paper", {"alpha": "0.1"}, "alpha"),
        ("paper", {"gamma": 1}, "gamma"),
        ("paper", {"reward_blocked": float("nan")}, "reward_blocked"),
        ("paper-no-learning", {"alpha": 0.1}, "alpha"),
        ("round-robin", {"spill": "no"}, "spill"),
        ("random", {"seed": -1}, "seed"),
    ],
)
def test_bad_agent_or_option(name, options, message):
    with pytest.raises(InputError, match=message):
        agents.make(name, **options)


@pytest.mark.parametrize(
    ("name", "env_id", "message"),
    [
        ("paper", PRIORITY, "allocation"),
        ("paper-known-los", ALLOCATION, "reveal_los"),
        ("earliest-deadline", COMPACT, "dictionary"),
    ],
)
def test_an_agent_says_which_environment_it_needs(name, env_id, message):
    with pytest.raises(InputError, match=message):
        agents.make(name).predict(make(env_id).reset(seed=0)[0])


@pytest.mark.parametrize("name", [*CLASSICAL, "index"])
def test_a_damaged_observation_is_refused(name):
    agent = agents.make(name)
    observation, _ = make(users=4, **agent.env_options).reset(seed=0)
    for key, value in (("app_user", observation["app_user"] + 1), ("residual_mbit", observation["residual_mbit"][1:])):
        with pytest.raises(InputError, match=key):
            agent.predict(observation | {key: value})


def test_another_batchs_state_is_refused():
    agent = agents.make("paper")
    observation, _, _ = play(make(ALLOCATION, users=4), agent, 0, 1)
    with pytest.raises(InputError, match="state"):
        agent.predict(observation, play(make(ALLOCATION, users=3), agent, 0, 1)[2])

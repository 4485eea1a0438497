"""What a slot does, against the oracle and against cases worked out by hand."""

import itertools

import numpy as np
import oracle
import pytest
from support import ALLOCATION, CELLS, make, small

import agents
from dualmode_env import load_scenario, record_episode


def begin(scenario, actions, seed=1):
    env = make(scenario=scenario, actions=actions, reveal_los=True)
    cell = oracle.Cell(record_episode(scenario, seed))
    oracle.assert_same_observation(env.reset(seed=seed)[0], cell)
    return env, cell


@pytest.mark.parametrize("name", [*CELLS, "cell-edge", "street", "xr"])
def test_priority_action_is_the_literal_one(name):
    scenario = CELLS.get(name) or load_scenario(name, episode_slots=25)
    env, cell = begin(scenario, "priority")
    rng = np.random.default_rng(0)
    for slot in range(scenario.episode_slots):
        scores = rng.uniform(-1, 2, 2 * scenario.apps)
        scores = (scores, np.round(scores), scores * 1e30, 1 + scores * 1e-9)[slot % 4]  # The last ties as float32.
        oracle.assert_same_step(env.step(scores), cell, *cell.priority(scores))


@pytest.mark.parametrize("name", CELLS)
def test_allocation_is_repaired_as_written(name):
    scenario = CELLS[name]
    env, cell = begin(scenario, "allocation")
    rng = np.random.default_rng(0)
    for slot in range(scenario.episode_slots):
        action = {
            "blocks": rng.choice(rng.integers(-1, scenario.apps, 3), len(cell.blocks)),
            "airtime": rng.uniform(-0.2, 1, scenario.apps) * rng.choice([0.01, 0.3, 5]),
        }
        if slot % 3 == 0:  # A feasible action, which must not count as repaired.
            action = dict(zip(action, cell.repair(action), strict=False))
        blocks, airtime, repaired = cell.repair(action)
        result = env.step(action)
        assert result[4]["repaired"] is repaired
        oracle.assert_same_step(result, cell, blocks, airtime)


@pytest.mark.parametrize("name", ["frames", "cut-off frame", "queues", "queues over stretches"])
def test_every_job_ends_exactly_once_whatever_the_scheduler(name):
    scenario = CELLS[name]
    jobs = record_episode(scenario, 2).jobs
    counted = np.bincount(jobs["app"][jobs["deadline_slot"] < scenario.episode_slots], minlength=scenario.apps)
    for score in (-1, 1):
        env = make(scenario=scenario)
        env.reset(seed=2)
        infos = [env.step(np.full(2 * scenario.apps, score))[4] for _ in range(scenario.episode_slots)]
        assert np.array_equal(sum(info["finished"] + info["missed"] for info in infos), counted)
        assert (infos[-1]["outage"] == 1) == (score < 0)


def test_data_is_conserved():
    env = make(scenario=small(delay_classes=30, episode_slots=30, load_mbit=0.9))
    before, _ = env.reset(seed=0)
    for _ in range(29):
        after, _, _, _, info = env.step(np.where(np.tile(before["slots_left"], 2) > 1, 1, -1))
        received = (before["residual_mbit"] - after["residual_mbit"])[info["missed"] == 0]
        assert received.min() >= 0
        assert received.sum() == pytest.approx(info["sent_microwave_mbit"] + info["sent_mmwave_mbit"], abs=1e-5)
        assert info["sent_mmwave_mbit"] <= before["mmwave_mbit"].max()
        before = after


def test_a_frames_rewards_add_up_to_one_less_its_outage():
    env = make()
    env.reset(seed=0)
    results = [env.step(np.ones(180)) for _ in range(5)]
    assert sum(result[1] for result in results) == pytest.approx(1 - results[-1][4]["outage"])


def toy(loads, actions="allocation", **overrides):
    """Two blocks of 1 Mbit and 10 Mbit of mmWave, as every rate is at its cap. Training takes a tenth of the slot."""
    band = {"block_khz": 1e4, "max_bits_per_s_per_hz": 1, "power_dbm": 100, "shadowing_db": 0}
    scenario = load_scenario(
        users=len(loads),
        apps_per_user=1,
        load_mbit=loads,
        delay_classes=1,
        episode_slots=3,
        slot_ms=100,
        beam_training_ms=10,
        radius_m=5,
        microwave=band | {"bandwidth_mhz": 20},
        mmwave=band | {"bandwidth_mhz": 100},
        blockage={"users": "none"},
    )
    env = make(scenario=scenario, actions=actions, **overrides)
    return env, env.reset(seed=0)[0]


def test_toy_cell_reaches_its_optimum_and_no_more():
    # The blocks finish the job of 1 Mbit or that of 2, never both, and no other. With training, a job of x Mbit takes
    # (x + 1) ÷ 10 of the airtime. The best chance of four is thus blocks for the 2 and airtime for the next three
    # smallest: 0.2 + 0.4 + 0.5 does not fit, and 0.2 + 0.4 + 0.4 fits exactly.
    for loads, best in (([1, 2, 3, 4, 8], 3), ([1, 2, 3, 3, 8], 4)):
        env, observation = toy(loads, "priority", episode_slots=1000)
        assert observation["microwave_mbit"] == pytest.approx(2)
        assert observation["mmwave_mbit"] == pytest.approx(10)
        orders = itertools.product(np.eye(5), itertools.permutations(range(1, 6)))
        assert max(env.step(np.concatenate(order))[1] for order in orders) == best / 5


def test_the_papers_scheduler_in_the_toy_cell():
    env, observation = toy([1, 2, 3, 3, 8])
    action, _ = agents.make("paper").predict(observation)
    assert sorted(action["blocks"]) == [-1, 0]  # It is greedy: the smallest job first, and then the 2 does not fit.
    assert action["airtime"] == pytest.approx([0, 0.2, 0.3, 0, 0])
    _, reward, _, _, info = env.step(action)
    assert (reward, info["outage"]) == (3 / 5, 2 / 5)
    assert (info["sent_microwave_mbit"], info["sent_mmwave_mbit"]) == pytest.approx((1, 5))


@pytest.mark.parametrize(
    ("blocks", "airtime", "repaired", "mmwave_mbit", "tried"),
    [
        ([-1, -1], [0.4, 0.4, 0], False, 8, [1, 1, 0]),
        ([-1, -1], [0.4, 0.4 + 9e-7, 0], False, 8, [1, 1, 0]),
        ([-1, -1], [0.4, 0.4 + 2e-6, 0], True, 8, [1, 1, 0]),
        ([-1, -1], [0.5, 0.7, 0.001], True, 8, [1, 1, 0]),
        ([-1, -1], [0.85, 0.1, 0], True, 8.5, [1, 0, 0]),
        ([-1, -1], [-0.5, 7, 0], True, 9, [0, 1, 0]),
        ([-1, -1], [0, 0, 1e-12], False, 0, [0, 0, 1]),
        ([0, -1], [0.5, 0.9, 0], True, 9, [0, 1, 0]),
    ],
)
def test_repairs_by_hand(blocks, airtime, repaired, mmwave_mbit, tried):
    env, _ = toy([20, 20, 20])
    observation, _, _, _, info = env.step({"blocks": blocks, "airtime": airtime})
    assert info["repaired"] is repaired
    assert info["sent_mmwave_mbit"] == pytest.approx(mmwave_mbit, abs=1e-4)
    assert observation["los_last"].tolist() == tried


@pytest.mark.parametrize(("short_by", "finished"), [(0, 1), (6e-7, 1), (2e-6, 0)])
def test_finished_holds_to_one_part_in_a_million(short_by, finished):
    env, observation = toy([5])
    airtime = 5 * (1 - short_by) / float(observation["mmwave_mbit"][0])
    assert env.step({"blocks": [-1, -1], "airtime": [airtime]})[4]["finished"].tolist() == [finished]


def test_a_band_that_is_off_gives_and_reveals_nothing():
    env = make(ALLOCATION, bands="microwave", users=2)
    observation, _ = env.reset(seed=0)
    assert not observation["mmwave_mbit"].any()
    observation, _, _, _, info = env.step({"blocks": np.full(55, -1), "airtime": np.full(6, 0.1)})
    assert (info["repaired"], info["wasted_airtime"], observation["los_history"].any()) == (True, 0, False)


def test_untried_blockage_leaves_no_trace():
    clear, blocked = (toy([1, 5], blockage={"users": users, "max_los_probability": 0})[0] for users in ("none", "all"))
    action = {"blocks": [0, 1], "airtime": [0, 0]}
    np.testing.assert_equal(clear.step(action), blocked.step(action))

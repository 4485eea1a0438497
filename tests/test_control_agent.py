"""The agent `tuned`, and the file that holds a rule."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import CELLS, NETWORK, play, row

import agents
import train
from agents.runs.rule_file import RULE_FILE, SavedNetwork, SavedRule, read_rule
from agents.shipped import SHIPPED_RULES, shipped_rule
from agents.tuned.agent import ControlAgent
from agents.tuned.constants import UNTUNED
from agents.tuned.correction import SHAPES
from dualmode_env import InputError, load_scenario, parallel_env
from dualmode_env.spaces.jobs.records import CHOICE, JOB
from train.evaluation.suite import TASKS

TOWN = load_scenario("city-indoor", users=40, episode_slots=80, blockage={"mean_blocked_ms": 20})


def random_weights(seed):
    rng = np.random.default_rng(seed)
    return {name: 0.02 * rng.standard_normal(shape.matrix) for name, shape in SHAPES.items()}


NETWORK_TABLE = SavedNetwork.of("job", random_weights(0)["job"]).model_dump()
ACTOR = shipped_rule("apps-ppo").model_dump()


def slots_of(agent, scenario=TOWN, envs=2, slots=80):
    """Each slot's observation, action and networks."""
    env, state = gym.make_vec(NETWORK, envs, scenario=scenario), None
    observation, _ = env.reset(seed=0)
    for _ in range(slots):
        action, state, networks = agent.decide(observation, state, None)
        yield observation, action, networks
        observation = env.step(action)[0]


@pytest.mark.bounds
@pytest.mark.parametrize("cell", CELLS)
def test_it_plays_any_cell_within_the_box(cell):
    for _, action, _ in slots_of(ControlAgent([UNTUNED], [random_weights(0)]), CELLS[cell], slots=12):
        assert np.abs(action).max() <= 1


def test_a_batch_plays_as_single_environments_each_with_its_own_constants_and_weights():
    constants = [UNTUNED, UNTUNED | {"mmwave.margin_db": 4.0, "mmwave.load_db": 9.0}]
    weights = [random_weights(1), random_weights(2)]
    alone, states = [ControlAgent([k], [w]) for k, w in zip(constants, weights, strict=True)], [None, None]
    for observation, action, _ in slots_of(ControlAgent(constants, weights)):
        for env, agent in enumerate(alone):
            own, states[env] = agent.predict(row(observation, env), states[env])
            assert np.array_equal(own, action[env])


@pytest.mark.parametrize("part", [TOWN, load_scenario("xr-nr", episode_slots=80), load_scenario("bursty")])
@pytest.mark.bounds
def test_a_mixtures_padding_changes_nothing(part):
    agent = ControlAgent([UNTUNED])
    larger = load_scenario(TOWN, users=45, apps_per_user=3, network={"sectors": 3, "candidates": 4})
    mixed = gym.make(NETWORK, scenario=[part, larger])
    seed = next(seed for seed in range(99) if mixed.reset(seed=seed)[0]["delay_class"][-1] == 0)
    alone = gym.make(NETWORK, scenario=part)
    assert play(mixed, agent, seed, 80)[1]["outage"] == play(alone, agent, seed, 80)[1]["outage"] > 0


def test_every_station_alone_knows_that_it_is_in_a_network():
    env, agent = parallel_env(TOWN, actions="control"), ControlAgent([UNTUNED | {"mmwave.stay_db": 5.0}])
    busy = [view for view in env.reset(seed=0)[0].values() if view["mmwave_mbit"].any()]
    assert not all(view["mmwave_mbit"][0] for view in busy)
    for view in busy:
        biases = [agent.predict(view | {"slot": view["slot"] + slot})[0][6 * TOWN.apps :] for slot in range(4)]
        assert np.any(biases)


def test_a_small_job_needs_its_beam_training_too():
    scenario = load_scenario("all-clear", load_mbit=0.01, beam_training_ms=2)
    observation, _, networks = next(slots_of(ControlAgent([UNTUNED]), scenario, envs=1))
    airtime = observation["residual_mbit"][0] / observation["mmwave_mbit"][0, observation["app_user"][0].astype(int)]
    assert 2 ** networks.job_rows.view(JOB)["mmwave"]["log_need"][:, 0] == pytest.approx(airtime + 0.2, abs=2e-3)


def test_the_networks_add_what_their_formula_says():
    weights, inputs, hidden = random_weights(3), len(SHAPES["job"].inputs), SHAPES["job"].hidden
    *_, (observation, _, _) = slots_of(ControlAgent([UNTUNED]), envs=1, slots=40)
    jobs = np.count_nonzero(observation["slots_left"])
    plain, corrected = (ControlAgent([UNTUNED], w).decide(observation, None, None)[2] for w in ([], [weights]))
    sums = plain.job_rows[:jobs] @ weights["job"][:inputs]
    expected = plain.choice_rows[:jobs] + sums[:, hidden:] + np.abs(sums[:, :hidden]) @ weights["job"][inputs:, hidden:]
    assert jobs > 3
    assert corrected.choice_rows[:jobs] == pytest.approx(expected, abs=1e-3)


def test_what_is_ahead_of_a_job_and_the_pressure_on_it_follow_their_definitions():
    for observation, _, networks in slots_of(ControlAgent([UNTUNED]), envs=1):
        apps = np.flatnonzero(observation["slots_left"][0])
        jobs, choices = networks.job_rows.view(JOB)[: len(apps), 0], networks.choice_rows.view(CHOICE)[: len(apps), 0]
        station = observation["mmwave_station"][0, observation["app_user"][0, apps].astype(int)]
        link, choice, same = jobs["mmwave"], choices["mmwave"], station[:, None] == station
        is_ahead = same & (choice["order"] > choice["order"][:, None]) & (choice["admission"] > 0)
        assert link["log_ahead"] == pytest.approx(np.log2(1 + is_ahead @ 2.0 ** link["log_need"]).clip(max=5), abs=1e-3)
        need, other = link["log_reported_need"] - jobs["log_clear_chance"], jobs["microwave"]["log_reported_need"]
        backlog = 2.0**need * (need <= other) * (need < jobs["log_slots_left"] + 1)
        due_before = same & (jobs["slots_left"] <= jobs["slots_left"][:, None])
        pressure = (due_before.T * (due_before @ backlog / jobs["slots_left"])).max(axis=1, initial=0)
        assert link["pressure"] == pytest.approx(np.log2(pressure.clip(1 / 8, 8)), abs=1e-3)


@pytest.mark.parametrize(
    ("without", "first", "stop"), [("margins", 2, 4), ("power", 4, 5), ("probes", 5, 6), ("biases", 6, 99)]
)
def test_each_freedom_is_used_and_can_be_taken_away(without, first, stop):
    whole, limited, part = (
        ControlAgent([UNTUNED]),
        ControlAgent([UNTUNED], without=without),
        np.s_[first * 40 : stop * 40],
    )
    is_used = False
    for observation, _, _ in slots_of(whole, envs=4):
        expected = whole.predict(observation)[0]
        is_used |= (expected[:, part] < 0).any()
        expected[:, part] = 0
        assert np.array_equal(limited.predict(observation)[0], expected)
    assert is_used


@pytest.mark.parametrize(("task", "episodes"), [("short-blockage", 16), ("fast-fading", 8), ("xr-nr", 16), ("city", 4)])
@pytest.mark.slow_but("fast-fading", "city")
def test_tuned_beats_the_simple_rules(task, episodes):
    rows = train.compare([f"tuned,task={task}", "index", "standard"], load_scenario(task, episode_slots=500), episodes)
    assert min(rows[1]["difference_interval"][0], rows[2]["difference_interval"][0]) > 0


def test_what_is_shipped_is_small_and_made_for_the_smaller_tasks():
    files = Path(agents.__file__).parent.glob("shipped/*/*.json")
    assert 0 < sum(file.stat().st_size for file in files) < 1.5e6
    for name in SHIPPED_RULES:
        rules = {task: shipped_rule(name, task) for task in (*TASKS, None)}
        start = read_rule(Path(agents.__file__).parent / "shipped/start/city/rule.json")
        assert rules.pop("city-large") == (start if name == "tuned" else rules["city"])
        assert len({rule.as_json() for rule in rules.values()}) == len(rules)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"task": "cty"}, "did you mean 'city'"),
        ({"task": ["city"]}, "unknown task"),
        ({"without": 3}, "Known: margins"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        agents.make("tuned", **options)


def test_a_stored_rule_goes_by_names_and_what_it_lacks_is_neutral():
    (inputs, hidden, outputs), matrix = SHAPES["job"], random_weights(0)["job"]
    rows = {name: row[:-1] for name, row in reversed(NETWORK_TABLE["from_inputs"].items()) if name != "urgency"}
    fewer = {"outputs": outputs[:-1], "from_inputs": rows, "from_hidden": matrix[len(inputs) :, hidden:-1].tolist()}
    agent = SavedRule(constants={"queue": 2.0}, networks={"job": fewer}).agent()
    matrix[inputs.index("urgency")] = matrix[:, -1] = matrix[len(inputs) :, :hidden] = 0
    assert agent.networks[0][0] == pytest.approx(matrix)
    assert not any(network.any() for network in agent.networks[1:])
    assert np.array_equal(agent.constants, ControlAgent([UNTUNED | {"queue": 2.0}]).constants)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"constants": UNTUNED | {"ofload": 1}}, "did you mean 'offload'"),
        ({"constants": UNTUNED | {"queue": "1"}}, "constants: queue: .*number"),
        ({"constants": UNTUNED | {"queue": float("nan")}}, "constants: queue"),
        ({"networks": {"job": NETWORK_TABLE | {"from_hidden": [[1]]}}}, "'job' must have"),
        ({"networks": {"job": NETWORK_TABLE | {"outputs": ["probe"] * 8}}}, "'job' must have"),
        ({"networks": {"job": NETWORK_TABLE | {"from_inputs": {"urgent": []}}}}, "did you mean 'urgency'"),
        ({"networks": {"jobs": NETWORK_TABLE}}, "did you mean 'job'"),
        ({"format": 1, "networks": {"job": [[1]]}}, "'job' must have"),
        ({"format": 1, "networks": 3}, "is damaged"),
        ({"actor": {"actor.job.head.bias": [1]}}, "only the rule 'apps' has an actor"),
        ({"rule": "apps", "constants": {}}, "the actor lacks"),
        (ACTOR | {"actor": ACTOR["actor"] | {"actor.job.head.weight": [[1], [1, 2]]}}, "must have 8 × 64 weights"),
        (ACTOR | {"actor": ACTOR["actor"] | {"actor.job.haed.bias": [1]}}, "did you mean 'actor.job.head.bias'"),
        ({"rule": "os"}, "module:name"),
        ({"rule": "mine:rule"}, "--allow-code"),
        ({"format": 9}, "newer release"),
    ],
)
def test_a_wrong_rule_file_is_named(change, message, tmp_path):
    (tmp_path / RULE_FILE).write_text(json.dumps(SavedRule(constants=UNTUNED).model_dump() | change))
    with pytest.raises(InputError, match=message):
        agents.make(tmp_path)

"""The evolution strategy, and train.tune."""

import json
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from commands import refusal, result_of
from rollouts import STORED

import agents
from agents.runs.rule_file import RULE_FILE, SavedRule, read_rule
from agents.shipped import shipped_rule
from agents.tuned.constants import TABLE, UNTUNED
from dualmode_env import InputError, load_scenario
from dualmode_env.spaces.apps.columns import Columns
from train.evaluation.episodes import episode_seeds
from train.tuning.actor import Actor
from train.tuning.networks import Networks
from train.tuning.search import search

QUICK = ("--generations", 2, "--episodes", 4, "--workers", 1)
TOWN = ("--scenario", "city", "--set", "users=30", "episode_slots=40")


class Bowl:
    """Each episode scales the outage and adds noise of its own. A scenario is here the bowl's centre."""

    groups, rate, curvature = np.arange(6), 1.0, np.array([10, 1, 1, 1, 0.3, 0.3])

    def __init__(self):
        self.seeds = set()

    def outages(self, points, centre, seeds):
        self.seeds.update(seeds)
        luck = np.array([np.random.default_rng(seed).uniform(0.5, 1.5) for seed in seeds])
        return luck * (5 + (points - centre) ** 2 @ self.curvature) * abs(centre) ** 9


def test_the_search_finds_the_least_on_training_episodes():
    bowl = Bowl()
    *_, last = search(bowl, [2.0], 60, seed=3)
    assert last.point == pytest.approx(2, abs=0.15)
    assert bowl.seeds <= set(episode_seeds("training", 3, 10_000))


def test_scenarios_count_alike_whatever_their_outage():
    *_, last = search(Bowl(), [1.0, 1.5], 60, seed=0)
    assert last.point == pytest.approx(1.25, abs=0.1)


def test_the_rate_scales_a_move_but_not_the_trials():
    (usual,), (gentle,) = (search(Bowl(), [2.0], 1, seed=0, rate=rate) for rate in (1.0, 0.25))
    assert gentle.point == pytest.approx(usual.point / 4)
    assert gentle.trial_outage == usual.trial_outage


def test_a_users_rule_is_improved_and_its_folder_plays(capsys, tmp_path):
    cell = ("--set", "users=12", "episode_slots=5", "load_mbit=2")
    rule = ("--rule", "tunable_rule:weighted,urgency=-2,doubt=2", "--steps", "doubt=0", "urgency=2")
    result = result_of(capsys, "tune", *rule, *cell, "--generations", 5, "--workers", 1, "--out", tmp_path / "run")
    assert result["results"][1]["difference_interval"][1] < 0
    assert (result["constants"]["doubt"], result["constants"]["urgency"] > -1) == (2, True)
    spelled = ",".join(["tunable_rule:weighted", *(f"{name}={value}" for name, value in result["constants"].items())])
    played = ("--agents", tmp_path / "run", spelled, *cell, "--episodes", 8, "--out", tmp_path / "played")
    assert "--allow-code" in refusal(capsys, "evaluate", *played)
    assert result_of(capsys, "evaluate", *played, "--allow-code")["results"][1]["difference_interval"] == [0, 0]


@dataclass(frozen=True)
class Picky:
    """It has no env_options, and takes no name."""

    level: float = 1.0

    def __post_init__(self):
        if self.level < 0:
            raise ValueError("below 0")

    def predict(self, observation, state, episode_start, deterministic):
        return np.tile(observation["slots_left"], 2), None


def test_a_trial_that_a_rule_refuses_is_named_and_a_bare_class_plays_from_its_folder(capsys, tmp_path):
    words = ("tune", "--rule", "test_tuning:Picky", "--set", "users=3", "episode_slots=5", *QUICK)
    assert "fails with level=-" in refusal(capsys, *words, "--steps", "level=5", "--out", tmp_path / "bold")
    result_of(capsys, *words, "--steps", "level=0.01", "--out", tmp_path / "run")
    played = ("--agents", tmp_path / "run", "--allow-code", "--episodes", 2, "--out", tmp_path / "played")
    assert 0 < result_of(capsys, "evaluate", *played)["results"][0]["outage"] < 1
    with pytest.raises(InputError, match="option of the built-in rule"):
        agents.make(tmp_path / "run", allow_code=True, without="power")


def test_constants_that_do_nothing_in_the_scenario_stay(capsys, tmp_path):
    found = result_of(capsys, "tune", "--set", "episode_slots=20", *QUICK, "--out", tmp_path)["constants"]
    assert {name for name in TABLE if found[name] != UNTUNED[name]} == {name for name in TABLE if not TABLE[name].needs}


def test_networks_start_as_the_rule_and_training_goes_on_from_them(capsys, tmp_path):
    scenario, start = load_scenario("city", users=30, episode_slots=40), SavedRule(constants=UNTUNED)
    space = Networks(start, [scenario], 0)
    for matrix in space.saved(np.zeros(len(space.groups))).weights()[0].values():
        assert matrix[:, 0].any()
        assert not matrix[:, -1].any()
    result_of(capsys, "tune", "--networks", *TOWN, *QUICK, "--out", tmp_path)
    trained = read_rule(tmp_path / RULE_FILE)
    assert trained.constants == UNTUNED
    assert all(matrix[:, -1].any() for matrix in trained.weights()[0].values())
    agent = agents.make(tmp_path, without="power")
    assert (len(agent.networks[0]), agent.unset) == (1, ["power"])
    space = Networks(trained, [scenario], 1)
    assert space.saved(np.zeros(len(space.groups))) == trained


def test_each_trial_of_an_actor_plays_as_the_rule_that_it_would_be_saved_as():
    scenario, start = load_scenario("city", users=30, episode_slots=40), shipped_rule("apps-ppo", "city")
    space = Actor(start, [scenario], 0)
    points = np.random.default_rng(0).standard_normal((3, len(space.groups)))
    assert space.saved(0 * points[0]) == start
    env, trials = gym.make_vec("DualModeApps-v0", 3, scenario=scenario), space.trials(points)
    alone, (seen, _), entries_that_differ = [space.saved(point).agent() for point in points], env.reset(seed=0), 0
    for _ in range(30):
        action = trials.predict(seen)[0]
        each = np.array([agent.predict(seen)[0] for agent in alone])
        assert action == pytest.approx(each[range(3), range(3)], abs=1e-4)
        entries_that_differ |= (each[0] != each[1]).any(axis=(0, 1))
        seen = env.step(action)[0]
    assert [name for name, differs in zip(Columns().entries, entries_that_differ, strict=True) if not differs] == [
        "microwave_stay",
        "mmwave_stay",
    ]


def test_a_run_of_ppo_is_tuned_in_its_last_layers_and_tuning_goes_on_from_that(capsys, tmp_path):
    result_of(capsys, "sb3", *TOWN, "--init", "learned", "--steps", 0, "--episodes", 2, "--out", tmp_path / "ppo")
    before = shipped_rule("learned", "city").actor
    for start, out in (("ppo", "once"), ("once", "twice")):
        result_of(capsys, "tune", "--rule", tmp_path / start, *TOWN, *QUICK, "--out", tmp_path / out)
        after = read_rule(tmp_path / out / RULE_FILE).actor
        assert all((after[name] == before[name]) == ("hidden" in name) for name in before)
        before = after
    assert agents.make(tmp_path / "twice").env_options == {"actions": "apps"}


def test_other_runs_are_refused(capsys, tmp_path):
    result_of(capsys, "sb3", *TOWN, "network.candidates=4", "--steps", 0, "--episodes", 2, "--out", tmp_path / "four")
    for folder in (STORED / "control", STORED / "evolved", tmp_path / "four"):
        assert "only an AppPolicy" in refusal(capsys, "tune", "--rule", folder, "--out", tmp_path / "run")


def test_the_result_does_not_depend_on_the_workers(capsys, tmp_path):
    for workers in (1, 2):
        result_of(capsys, "tune", *TOWN, *QUICK[:-1], workers, "--out", tmp_path / str(workers))
    one, two = (json.loads((tmp_path / name / RULE_FILE).read_text()) for name in "12")
    assert one == two
    assert one["constants"] != UNTUNED


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--rule", "tunde"), "did you mean 'tuned'"),
        (("--rule", "own_rule:cheapest_first"), "no constants to tune"),
        (("--rule", "tunable_rule:weighted,doubt=high"), "doubt must be a finite number"),
        (("--rule", "tunable_rule:weighted,dout=1"), "dout"),
        (("--rule", "tunable_rule:weighted", "--networks"), "takes no own rule"),
        (("--rule", "tuned,without=power"), "only your own rule takes options"),
        (("--rule", "apps-ppo", "--steps", "offload=1"), "a network that has none"),
        (("--steps", "ofload=1"), "did you mean 'offload'"),
        (("--steps", "offload=-1"), "from 0"),
        (("--generations", 0), "--generations"),
        (("--rate", 0), "--rate must be a finite number above 0"),
        (("--workers", 0), "--workers"),
    ],
)
def test_a_mistake_is_named_before_a_folder_is_made(words, message, capsys, tmp_path):
    assert message in refusal(capsys, "tune", *words, "--out", tmp_path / "run")
    assert not (tmp_path / "run").exists()

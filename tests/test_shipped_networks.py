"""The shipped agents apps-ppo and learned."""

import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from commands import result_of

import agents
import train
from agents.shipped import shipped_rule, shipped_weights
from dualmode_env import InputError, load_scenario
from dualmode_env.spaces.apps.columns import Columns
from train.evaluation.suite import TASKS
from train.evaluation.tasks import fitted

pytestmark = pytest.mark.filterwarnings("ignore:There are too few episodes")


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.slow_but("fast-fading", "city$")
def test_ppo_is_near_tuned_or_better(task):
    """A change to what a feature or an entry means would show here, and would spoil users' weights too."""
    rows = train.compare(["tuned", "apps-ppo"], task, max(TASKS[task] // 32, 2))
    assert rows[1]["outage"] < {"fast-fading": 0.9, "crowd": 1.6, "city-beams": 1.6}.get(task, 1.25) * rows[0]["outage"]


@pytest.mark.parametrize(("task", "episodes"), [("fast-fading", 8), pytest.param("city", 16, marks=pytest.mark.slow)])
def test_learned_beats_tuned(task, episodes):
    assert train.compare(["learned", "tuned"], task, episodes)[1]["difference_interval"][0] > 0


def test_learned_gains_by_its_picks_of_beams():
    assert train.compare(["learned", "learned,without=beams"], "crowd", 12)[1]["difference_interval"][0] > 0


@pytest.mark.parametrize("task", [*(task for task in TASKS if not load_scenario(task).has_beams), None])
def test_learned_is_ppos_network_with_other_last_layers(task):
    learned, ppo = (shipped_rule(name, task).actor for name in ("learned", "apps-ppo"))
    assert all(learned[name] == ppo[name] for name in ppo if "hidden" in name)
    assert learned["actor.job.head.weight"] != ppo["actor.job.head.weight"]


@pytest.mark.parametrize(
    ("without", "words"),
    [("margins", ["margin"]), (["power", "probes"], ["power", "probe"]), ("biases", ["handover", "stay"])],
)
def test_without_sets_only_its_entries_to_0(without, words):
    whole, limited = agents.make("learned", task="city"), agents.make("learned", task="city", without=without)
    env, is_unset = gym.make("DualModeApps-v0"), [any(word in name for word in words) for name in Columns().entries]
    (seen, _), was_used = env.reset(seed=0), False
    for _ in range(25):
        action = whole.predict(seen)[0]
        was_used |= action[:, is_unset].any()
        assert np.array_equal(limited.predict(seen)[0], np.where(is_unset, 0, action))
        seen = env.step(action)[0]
    assert was_used


def test_each_task_has_weights_of_its_own_but_city_large():
    contents = {task: shipped_weights(task).read_bytes() for task in (*TASKS, None)}
    assert contents.pop("city-large") == contents["city"]
    assert len(set(contents.values())) == len(contents)


def test_it_takes_the_scenarios_task_unless_it_is_told_one():
    general, scenario = pickle.loads(pickle.dumps(agents.make("apps-ppo"))), load_scenario("city-large")
    players = general, fitted(general, scenario), fitted(agents.make("apps-ppo", task="xr-nr"), scenario)
    assert [player.made_for for player in players] == ["all tasks together", "city", "xr-nr"]


@pytest.mark.parametrize(
    ("options", "message"), [({"task": "cty"}, "did you mean 'city'"), ({"without": "power"}, "unknown option")]
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        agents.make("apps-ppo", **options)


def test_both_play_without_torch():
    program = (
        "import sys, train; train.compare(['apps-ppo', 'learned'], 'cell-edge', 2); assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", program], check=True)


def test_training_goes_on_from_it(capsys, tmp_path):
    where = ("--scenario", "fast-fading", "--set", "episode_slots=100", "--episodes", 4, "--out", tmp_path / "run")
    result = result_of(capsys, "sb3", *where, "--init", "apps-ppo", "--agents", "apps-ppo", "--steps", 0)
    outages = {row["agent"]: row["outage"] for row in result["results"]}
    assert outages["start"] == pytest.approx(outages["apps-ppo"], rel=0.02)

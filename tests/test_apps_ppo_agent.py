"""The shipped agent apps-ppo."""

import pickle
import subprocess
import sys

import pytest
from commands import refusal, result_of

import agents
import train
from agents.shipped import shipped_weights
from dualmode_env import InputError, load_scenario
from train.evaluation.suite import TASKS
from train.evaluation.tasks import fitted

pytestmark = pytest.mark.filterwarnings("ignore:There are too few episodes")


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.slow_but("fast-fading", "city$")
def test_it_is_near_tuned_or_better(task):
    """A change to what a feature or an entry means would show here, and would spoil users' weights too."""
    rows = train.compare(["tuned", "apps-ppo"], task, max(TASKS[task] // 32, 2))
    assert rows[1]["outage"] < (0.9 if task == "fast-fading" else 1.25) * rows[0]["outage"]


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


def test_it_plays_without_torch():
    program = "import sys, train; train.compare(['apps-ppo'], 'cell-edge', 2); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-W", "ignore", "-c", program], check=True)


def test_training_goes_on_from_it_and_the_tuner_does_not(capsys, tmp_path):
    where = ("--scenario", "fast-fading", "--set", "episode_slots=100", "--episodes", 4, "--out", tmp_path / "run")
    assert "unknown rule" in refusal(capsys, "tune", "--rule", "apps-ppo", *where)
    result = result_of(capsys, "sb3", *where, "--init", "apps-ppo", "--agents", "apps-ppo", "--steps", 0)
    assert result["results"][0]["outage"] == pytest.approx(result["results"][1]["outage"], rel=0.02)

"""What the commands choose when they are not told, and what they say of it."""

import json
import shutil
from pathlib import Path

import pytest
from commands import result_of, run
from stable_baselines3 import PPO

import agents
import train
from agents.runs.budget import share_of_budget
from agents.shipped import MADE_FOR
from dualmode_env import PRESETS, InputError, load_scenario
from dualmode_env.sb3 import make_vec_env
from train import tune
from train.evaluation.tasks import task_of
from train.learning.trainer import Trainer
from train.sweep.grid import make_grid
from train.sweep.sweep_file import read_sweep

FIXTURES = Path(__file__).parent / "fixtures"
SHORT = ("--set", "episode_slots=40", "users=6", "--episodes", 2)
QUICK = (*SHORT, "--actions", "weights", "--settings", "n_envs=4")
pytestmark = pytest.mark.filterwarnings("ignore:There are too few episodes", "ignore:An outage of 0")


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_scenario_based_on_a_task_has_that_task(preset):
    changed = load_scenario(preset, users=11, episode_slots=50, mmwave={"bandwidth_mhz": 200})
    assert task_of(load_scenario(preset)) == task_of(changed) == (preset if preset in MADE_FOR else None)


@pytest.mark.parametrize(("preset", "share"), [("city-indoor", 0.5), ("city-indoor", 0), ("city", 0.3)])
def test_indoor_users_decide_between_the_cities(preset, share):
    assert task_of(load_scenario(preset, placement={"indoor_share": share})) == "city" + "-indoor" * (share > 0)


@pytest.mark.parametrize(("plain", "beamed"), [("xr-nr", "crowd"), ("city", "city-beams")])
def test_beams_decide_between_a_preset_and_its_variant(plain, beamed):
    assert task_of(load_scenario(plain, beams="grid")) == beamed
    assert task_of(load_scenario(beamed, beams="none")) == task_of(load_scenario(plain, blockage="screens")) == plain


def test_tuned_takes_the_scenarios_constants_unless_it_is_told_a_task():
    players = ["tuned,task=city", "tuned", "ref=tuned", agents.make("tuned"), "tuned,task=None", "tuned,task=xr-nr"]
    rows = train.compare(players, load_scenario("city", episode_slots=60), 2)
    assert [row["made_for"] for row in rows] == ["city"] * 4 + ["all tasks together", "xr-nr"]
    assert [row["outage"] == rows[0]["outage"] for row in rows] == [True] * 4 + [False] * 2
    assert "ref is the one made for city." in str(rows)


@pytest.mark.parametrize(("scenario", "reference"), [("cell-edge", "paper"), ("xr-nr", "tuned")])
def test_baselines_and_the_closing_hint_follow_the_scenario(scenario, reference, capsys):
    assert result_of(capsys, "evaluate", "--scenario", scenario, *SHORT)["results"][0]["agent"] == reference
    run("sb3", "--scenario", scenario, *QUICK, "--steps", 80, "--out", "run")
    assert f"--agents {reference} run" in capsys.readouterr().out
    assert json.loads(Path("run/results.json").read_text())["results"][2]["agent"] == reference
    env = make_vec_env("DualModeSchedulingCompact-v0", 2, scenario=scenario, episode_slots=40, users=6)
    callback = train.ValidationCallback(episodes=1)
    PPO("MlpPolicy", env, n_steps=4, batch_size=8).learn(8, callback)
    assert callback.results["results"][2]["agent"] == reference


def test_indoor_users_are_only_dropped_on_request():
    with pytest.raises(InputError, match=r"only 'umi' has indoor users.*indoor_share to 0"):
        load_scenario("city-indoor", path_loss="log-distance")
    assert load_scenario("city-indoor", path_loss="log-distance", placement={"indoor_share": 0}).path_loss.kind != "umi"


def test_a_run_that_was_stopped_is_marked_until_it_is_finished(capsys, monkeypatch):
    def stop(trainer, share):
        if share > 0.2:
            raise KeyboardInterrupt
        return between_updates(trainer, share)

    between_updates = Trainer._between_updates
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Trainer, "_between_updates", stop)
        run("sb3", *QUICK, "--steps", 800, "--agents", "--out", "seed1")
    shutil.copytree("seed1", "seed0")
    run("sb3", "--resume", "seed0")
    with pytest.warns(UserWarning, match=r"ours stopped short of its training budget: seed1 at [23]\d%"):
        rows = train.compare(["seed0", "ours=seed*"], load_scenario(episode_slots=20), 2)
    assert [bool(row["unfinished"]) for row in rows] == [False, True]
    assert "ours (2 runs) (unfinished)" in str(rows)
    Path("sweep.toml").write_text("scenarios = ['cell-edge']\nagents = ['seed0', 'seed1']")
    assert [bool(one.unfinished) for one in make_grid(read_sweep(Path("sweep.toml"))).runs] == [False, True]


def test_a_stored_run_tells_how_far_it_came():
    shares = {path.parent.name: share_of_budget(path.parent) for path in FIXTURES.glob("*/*/checkpoint.safetensors")}
    assert min(shares.values()) >= 1
    rule = Path(shutil.copytree(FIXTURES / "format-2/networks", "rule"))
    config = json.loads((rule / "config.json").read_text())
    assert share_of_budget(rule) == 1
    config["flags"]["generations"] *= 4
    (rule / "config.json").write_text(json.dumps(config))
    assert agents.make(rule).unfinished == "rule at 25%"


def test_seeds_share_their_validation_episodes(capsys):
    choices = (("--seed", 1), ("--seed", 2), ("--validation-seed", 1))
    results = [result_of(capsys, "sb3", *QUICK, "--steps", 0, "--agents", "random", *words) for words in choices]
    first, second, other = (result["results"][-1]["mean_reward"] for result in results)
    assert first == second != other


def test_going_on_from_a_tuned_rule_meets_new_episodes(monkeypatch):
    def noting(space, scenarios, generations, seed, *more):
        seeds.append(seed)
        return search(space, scenarios, generations, seed, *more)

    seeds, search = [], tune.search
    monkeypatch.setattr(tune, "search", noting)
    for rule, out in (("untuned", "first"), ("first", "second"), ("second", "third"), ("first", "again")):
        run(
            "tune",
            "--scenario",
            "xr",
            *SHORT,
            "--generations",
            1,
            "--workers",
            1,
            "--rule",
            rule,
            "--out",
            out,
        )
    assert len(set(seeds)) == 3
    assert seeds[1] == seeds[3]

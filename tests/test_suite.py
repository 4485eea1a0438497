"""The benchmark's tasks, its score and train.suite."""

import hashlib
import json

import numpy as np
import pytest
from commands import refusal, result_of, run

import train
from agents.runs.rule_file import RULE_FILE, SavedRule
from agents.shipped import shipped_rule
from agents.tuned.constants import UNTUNED
from dualmode_env import load_scenario
from dualmode_env.core import EnvCore
from dualmode_env.nr import CQI_DB
from train.evaluation.episodes import episode_seeds, play_together
from train.evaluation.floor import floor_of_episodes
from train.evaluation.statistics import over_runs
from train.evaluation.suite import TASKS, group_for, score_fields
from train.evaluation.tasks import fitted
from train.output.suite import SuiteReport

TWO = ("short-blockage", "xr-nr")


def save_runs(folder, task, count):
    for seed in range(count):
        (run_folder := folder / f"{task}-seed{seed}").mkdir()
        (run_folder / RULE_FILE).write_text(SavedRule(constants=UNTUNED | {"offload": float(seed)}).as_json())


def digest(tables):
    return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()[:12]


def test_the_tasks_are_frozen():
    """Published scores rest on them. A change needs a new `VERSION`."""
    tables = {
        task: (count, load_scenario(task).model_dump(mode="json", exclude_defaults=True))
        for task, count in TASKS.items()
    }
    assert digest(tables) == "fb961f2e2c61"


def test_on_city_large_a_shipped_agent_says_whose_constants_it_has():
    specs = ("tuned,task={task}", "mine=tuned,task={task},without=power", "learned,task={task}")
    assert [group_for(spec, "city-large", False).members[0].made_for for spec in specs] == [*["city-large"] * 2, "city"]


def test_the_reference_is_frozen():
    """Every score is relative to it. A change needs a new `VERSION`."""
    assert digest({task: shipped_rule("tuned", task).constants for task in TASKS}) == "505484a7d718"


@pytest.mark.slow
@pytest.mark.parametrize("task", TASKS)
def test_a_task_leaves_room_to_gain_and_is_the_same_over_ten_seconds(task):
    seeds, tuned = episode_seeds("test", 0, TASKS[task] // 8), shipped_rule("tuned", task).agent()
    short, long = (play_together(tuned, load_scenario(task, episode_slots=slots), seeds) for slots in (1000, 10_000))
    assert 0.02 < short.mean() < 0.2
    assert floor_of_episodes(load_scenario(task), seeds)[0].mean() < short.mean() / 3
    assert abs(long.mean() - short.mean()) < over_runs(short[None]).half_width


@pytest.mark.parametrize("task", TASKS)
def test_nearly_every_user_is_covered(task):
    episodes = TASKS[task] // 4
    core = EnvCore(episodes, scenario=task, episode_slots=1)
    core.reset(range(episodes), episode_seeds("test", 0, episodes))
    best_snr_db = np.array([core.batch.true_links(env)[0].max(axis=(0, 2)) for env in range(episodes)])
    assert np.mean(best_snr_db < CQI_DB[1]) < 0.02


@pytest.mark.parametrize("runs", [1, 4])
def test_the_scores_interval_covers_the_truth(runs):
    """With tasks of unequal length whose episodes are alike, and runs that are good or bad in all tasks."""
    rng, ratios, counts, covered = np.random.default_rng(0), np.array([0.5, 0.9, 2.0]), (200, 100, 40), []
    for _ in range(400):
        shared, skill = rng.normal(0, 0.2, 200), 1 + rng.normal(0, 0.05, (runs, 1)) * (runs > 1)
        references = [rng.gamma(9, 0.01, (1, count)) for count in counts]
        outages = [
            ratio * skill * reference * (1 + shared[:count] + rng.normal(0, 0.1, (runs, count)))
            for ratio, reference, count in zip(ratios, references, counts, strict=True)
        ]
        low, high = score_fields(outages, references)["score_interval"]
        covered.append(low < ratios.prod() ** (1 / 3) < high)
    assert 0.92 < np.mean(covered) < 0.99


def test_an_outage_of_zero_has_no_score():
    assert score_fields([np.zeros((1, 3))], [np.ones((1, 3))]) == {"score": None, "score_interval": None}


@pytest.mark.parametrize(
    ("spec", "label", "task"),
    [
        ("tuned", "tuned", "city"),
        ("ours=tuned,without=[power,probes]", "ours", "city"),
        ("tuned,task=xr-nr", "tuned,task=xr-nr", "xr-nr"),
        ("all=tuned,without=power,task=None", "all", None),
    ],
)
def test_a_shipped_agent_is_told_the_task_unless_it_names_one(spec, label, task):
    group = group_for(spec, "city", False)
    assert group.label == label
    assert np.array_equal(
        fitted(group.members[0], load_scenario("city")).constants, shipped_rule("tuned", task).agent().constants
    )


def test_city_large_takes_the_runs_of_city(tmp_path):
    save_runs(tmp_path, "city", 2)
    assert len(group_for(f"{tmp_path}/{{task}}-seed*", "city-large", False).members) == 2


@pytest.mark.parametrize("worst", [1.05, 3, 9, 40, 300, 1e5])
def test_the_charts_tick_labels_stay_apart(worst):
    def row(agent, ratio):
        result = {"agent": agent, "scenario": "city", "knows_los": False, "blocks_used": 1, "airtime_used": 1}
        return result | {"ratio": ratio, "ratio_interval": None, "score": ratio, "score_interval": None}

    rows = [row("tuned", 1), row("good", 0.9), row("a run with a long name, as folders have", worst)]
    figure = SuiteReport(2, rows, rows, {}, {}, True).chart()
    figure.draw_without_rendering()
    axes = figure.axes[0]
    low, high = axes.get_xlim()
    labels = [
        one for one in axes.get_xticklabels(which="both") if one.get_text() and low <= one.get_position()[0] <= high
    ]
    ends = sorted(tuple(label.get_window_extent().intervalx) for label in labels)
    assert len(ends) > 1
    assert (np.diff(np.ravel(ends)) > 0).all()


@pytest.mark.filterwarnings("ignore:There are too few episodes")
@pytest.mark.parametrize("workers", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_the_score_is_the_geometric_mean_on_the_test_episodes(workers, capsys, tmp_path):
    for task in TWO:
        save_runs(tmp_path, task, 2)
    words = ("--agents", "index", "tuned", f"a_$b$={tmp_path}/{{task}}-seed*", "--tasks", *TWO, "--episodes", 3)
    result = result_of(capsys, "suite", *words, "--workers", workers, "--out", tmp_path / "out")
    compared = [train.compare([f"tuned,task={task}", "index", f"{tmp_path}/{task}-seed*"], task, 3) for task in TWO]
    outages = np.array([[row["outage"] for row in rows] for rows in compared])
    assert [row["outage"] for row in result["results"]] == outages.ravel().tolist()
    assert [row["agent"] for row in result["scores"]] == ["tuned", "index", "a_$b$"]
    assert [row["score"] for row in result["scores"]] == pytest.approx(
        np.sqrt((outages.T / outages[:, 0]).prod(axis=1))
    )
    assert [row["ratio"] for row in result["results"]] == pytest.approx((outages / outages[:, :1]).ravel())
    assert not result["whole_suite"]
    assert result["version"] == result["scores"][0]["version"] == 2
    assert result["floor"] == {task: train.compare(["index"], task, 3, floor=True)[1]["outage"] for task in TWO}
    table = (tmp_path / "out/table.tex").read_text()
    assert r"a\_\$b\$ (2 runs) & $" in table
    assert all(words in table for words in ("this is not its score", "version 2", "floor (clairvoyant) & $0.0"))
    assert (tmp_path / "out/suite.png").read_bytes().startswith(b"\x89PNG")


def test_the_tables_show_the_version_the_floor_handovers_and_a_band_left_unused(capsys, tmp_path):
    run("suite", "--agents", "paper", "--tasks", "city", "--episodes", 1, "--workers", 1, "--out", tmp_path)
    printed, rows = capsys.readouterr().out, json.loads((tmp_path / "results.json").read_text())["results"]
    for words in ("version 2", "floor (clairvoyant)", "paper uses under 1% of microwave on city."):
        assert words in printed
    for text in (printed, (tmp_path / "table.tex").read_text()):
        assert f"{rows[0]['handovers_per_user_per_s']:.2f}" in text.partition("andovers a user and second")[2]


def test_a_mistake_is_named_before_a_folder_is_made(capsys, tmp_path):
    save_runs(tmp_path, TWO[0], 2)
    save_runs(tmp_path, TWO[1], 1)
    group = ("--agents", f"{tmp_path}/{{task}}-seed*")
    for words, message in (
        (("--tasks", "cty"), "did you mean 'city'"),
        (("--episodes", 0), "--episodes"),
        ((*group, "--tasks", *TWO), "2 for short-blockage, 1 for xr-nr"),
        (("--agents", "floor=index"), "taken by the floor"),
        (group, "no run folder matches"),
    ):
        assert message in refusal(capsys, "suite", *words, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()

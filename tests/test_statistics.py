"""Means and intervals: which episodes count, and how often an interval holds the truth."""

import csv
import time

import numpy as np
import pytest
from commands import refusal, result_of
from scipy import stats

import agents
import train
from dualmode_env import InputError, load_scenario
from train.evaluation.episodes import episode_seeds, play
from train.evaluation.statistics import estimate, over_runs, paired_difference

RARE_JOBS = (
    *("--set", "users=5", "apps_per_user=1", "traffic=files"),
    *("traffic.files.arrivals_per_s=0.02", "traffic.files.size_mbit=1e5"),
)
NO_JOBS = ("--set", "users=2", "episode_slots=5", "traffic=files")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_episodes_without_a_job_are_left_out_and_counted(capsys, tmp_path):
    words = ("--agents", "paper", "index", "--floor", "--episodes", 40, "--out", "out")
    rows = result_of(capsys, "evaluate", *RARE_JOBS, *words)["results"]
    with (tmp_path / "out/episodes.csv").open() as file:
        empty = sum(row["outage"] == "" for row in csv.DictReader(file) if row["agent"] == "paper")
    assert 20 < empty < 40
    assert [(row["outage"], row["episodes_without_jobs"]) for row in rows] == [(1, empty)] * 3
    assert rows[1]["difference"] == 0
    learning = result_of(capsys, "qlearning", *RARE_JOBS, "--episodes", 40, "--agents", "paper")
    assert learning["results"][0]["outage"] == 1
    validation = result_of(capsys, "sb3", *RARE_JOBS, "--episodes", 40, "--steps", 0, "--agents", "paper")
    assert [row["outage"] for row in validation["results"]] == [1, 1]


@pytest.mark.parametrize("command", ["evaluate", "qlearning", "sb3"])
def test_without_any_job_there_is_no_outage(capsys, command):
    assert "no job has its deadline inside" in refusal(capsys, command, *NO_JOBS, "--episodes", 3, "--agents", "paper")


def test_compare_says_what_it_left_out():
    cell = load_scenario(users=1, episode_slots=20, traffic={"kind": "files", "files": {"arrivals_per_s": 2}})
    with pytest.warns(UserWarning, match=r"\d+ of 30 episodes are left out"):
        assert "of 30 episodes are left out" in str(train.compare(["paper"], cell, 30))
    with pytest.raises(InputError, match="no outage"):
        train.compare(["paper"], load_scenario(cell, episode_slots=5), 3)


def test_equal_policies_have_the_interval_of_one():
    one = np.random.default_rng(0).random((1, 50))
    expected = stats.ttest_1samp(one[0], 0).confidence_interval()
    assert over_runs(one).interval == pytest.approx(expected)
    assert over_runs(one.repeat(3, axis=0)).interval == pytest.approx(expected)


def test_without_noise_in_the_episodes_the_interval_is_that_of_the_runs():
    group, other = (np.random.default_rng(runs).random((runs, 1)).repeat(20, axis=1) for runs in (3, 4))
    assert over_runs(group).interval == pytest.approx(stats.ttest_1samp(group[:, 0], 0).confidence_interval())
    welch = stats.ttest_ind(group[:, 0], other[:, 0], equal_var=False).confidence_interval()
    assert paired_difference(group, other).interval == pytest.approx(welch)


@pytest.mark.parametrize("spreads", [(0, 1, 0), (0, 1, 1), (0.2, 0, 1), (0.2, 1, 0.2), (1, 1, 1)])
@pytest.mark.slow_but("[02]$")
def test_a_groups_interval_covers_the_truth(spreads):
    rng, (of_runs, of_episodes, of_both) = np.random.default_rng(0), spreads
    alone, between = [], []
    for _ in range(1000):
        luck = of_episodes * rng.normal(size=60)
        group, other = luck + of_runs * rng.normal(size=(2, 3, 1)) + of_both * rng.normal(size=(2, 3, 60))
        for hits, result in ((alone, over_runs(group)), (between, paired_difference(group, other + 0.5 * luck))):
            hits.append(abs(result.mean) <= result.half_width)
    assert 0.935 < np.mean(alone) < 0.99
    assert 0.935 < np.mean(between) < 0.99


def test_an_interval_that_comes_without_a_warning_covers_the_truth():
    outage = play(
        agents.make("paper"), load_scenario("all-clear", episode_slots=10), episode_seeds("test", 0, 2000)
    ).outage
    rng = np.random.default_rng(0)
    few, many = ([estimate(rng.choice(outage, count)) for _ in range(1000)] for count in (8, 1000))
    assert np.mean([abs(one.mean - outage.mean()) <= one.half_width for one in few]) < 0.93
    assert all(one.samples_needed for one in few)
    assert np.mean([abs(one.mean - outage.mean()) <= one.half_width for one in many if not one.samples_needed]) > 0.93
    with pytest.warns(UserWarning, match="too few episodes"):
        assert "too few episodes" in str(train.compare(["paper"], "all-clear", 8))


def test_an_outage_of_0_comes_with_its_bound():
    with pytest.warns(UserWarning, match=r"up to 10.0% of episodes"):
        train.compare(["index"], load_scenario("all-clear", users=2, episode_slots=5), 30)


def test_the_time_to_decide_leaves_out_the_first_call(monkeypatch):
    clock_s = [0.0]

    def compiles_first(observation):
        clock_s[0] += 2e-6 if clock_s[0] else 5.0
        return np.ones(12)

    monkeypatch.setattr(time, "perf_counter", lambda: clock_s[0])
    row = train.compare([compiles_first], load_scenario(users=2, episode_slots=10), 3)[0]
    assert row["decision_us"] == pytest.approx(2)

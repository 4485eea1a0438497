"""train.qlearning, train.evaluate and train.bench, and the flags and folders that all commands share."""

import csv
import errno
import gc
import io
import json
import os
import subprocess
import sys
from contextlib import suppress

import gymnasium as gym
import numpy as np
import pytest
from commands import SMALL, refusal, result_of, run, scalars
from PIL import Image
from scipy import stats
from tensorboard.backend.event_processing.event_multiplexer import EventMultiplexer

import agents
import train
from dualmode_env import InputError, load_scenario
from dualmode_env.scenario.naming import describe
from dualmode_env.spaces.compact import RULE_WEIGHTS
from train.evaluation.controls import Constant, best_constants
from train.evaluation.episodes import episode_seeds, play
from train.evaluation.specs import load_scenarios, parse_value
from train.output.runs import RunFolder
from train.output.shell import as_typed


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def by_hand(name, seed, **overrides):
    """One episode through gym.make: its return, and its finished and missed jobs by slot and app."""
    agent = agents.make(name)
    env = gym.make("DualModeScheduling-v0", **overrides, **agent.env_options)
    observation, _ = env.reset(seed=seed)
    state, truncated, total, steps = None, False, 0, []
    while not truncated:
        action, state = agent.predict(observation, state)
        slots_left = observation["slots_left"]
        observation, reward, _, truncated, info = env.step(action)
        total += reward
        steps.append((info["finished"], info["missed"], slots_left))
    return total, *np.array(steps).transpose(1, 0, 2), observation


def test_qlearning_saves_and_logs_what_it_prints(capsys, tmp_path):
    result = result_of(capsys, "qlearning", *SMALL, "--episodes", 6, "--out", "é run")
    folder = tmp_path / "é run"
    assert json.loads((folder / "results.json").read_text()) == result
    assert [row["scenario"] for row in result["results"]] == ["cell-edge"] * 7 + ["overloaded"] * 7
    assert load_scenario(folder / "scenarios/overloaded.toml") == load_scenario("overloaded", users=5, episode_slots=20)
    for row in result["results"]:
        board = folder / "tensorboard" / row["scenario"] / row["agent"]
        for key in ("outage", "mean_reward"):
            assert scalars(board, f"eval/{key}") == [(step, pytest.approx(row[key])) for step in (0, 120)]
        steps, outages = zip(*scalars(board, "frame/outage"), strict=True)
        assert steps == (30, 60, 90, 120)
        assert np.mean(outages) == pytest.approx(row["outage"])
        assert sum(value for _, value in scalars(board, "frame/reward")) == pytest.approx(row["mean_reward"])
        assert row["knows_los"] == (row["agent"] == "paper-known-los")
    paper, no_learning = result["results"][7:9]
    learning = result["learning"][1]
    assert learning["gain"] == pytest.approx(no_learning["outage"] - paper["outage"])
    with np.load(folder / "q-tables-overloaded.npz") as tables:
        assert tables["q"].shape == (6, 5, 3, 2)
        assert ((tables["los_probability"] < 1).sum(axis=1) == 2).all()
        right = (tables["likely_clear"] == (tables["los_probability"] >= 17 / 19)).mean()
    assert learning["classified_rightly"] == pytest.approx(right)
    assert scalars(folder / "tensorboard/overloaded/paper", "frame/classified_rightly")[-1][1] == pytest.approx(right)


def test_qlearning_flags_reach_the_tables_and_it_ends_with_the_tensorboard_command(capsys):
    flags = ("--gamma", 0, "--alpha", 1, "--reward-clear", 5, "--reward-blocked", -7, "--reward-microwave", 2)
    run("qlearning", *SMALL, "--scenario", "overloaded", "--episodes", 4, "--agents", "paper", *flags, "--out", "a b")
    assert capsys.readouterr().out.rstrip().endswith("tensorboard --logdir 'a b'")
    with np.load("a b/q-tables-overloaded.npz") as tables:
        assert set(tables["q"].flat) == {5, -7, 2}


def test_every_metric_equals_a_count_by_hand(capsys):
    cell = {"users": 5, "episode_slots": 20, "load_mbit": 15}
    words = ("--set", *(f"{key}={value}" for key, value in cell.items()), "--episodes", 7, "--seed", 3)
    first, row = result_of(capsys, "evaluate", *words, "--agents", "random", "paper")["results"]
    seeds = episode_seeds("test", 3, 7)
    returns, finished, missed, _, last = zip(*(by_hand("paper", seed, **cell) for seed in seeds), strict=True)
    finished, missed = np.array(finished), np.array(missed)
    outage = missed.sum(axis=(1, 2)) / 60
    assert row["outage"] == pytest.approx(outage.mean())
    assert row["mean_reward"] == pytest.approx(np.mean(returns))
    assert row["outage_interval"] == pytest.approx(stats.ttest_1samp(outage, 0).confidence_interval())
    reference = [by_hand("random", seed, **cell)[2].sum() / 60 for seed in seeds]
    assert row["difference_interval"] == pytest.approx(stats.ttest_rel(outage, reference).confidence_interval())
    assert first["difference"] is None
    assert row["frame_outage_p95"] == pytest.approx(np.quantile(missed.reshape(28, -1).sum(axis=1) / 15, 0.95))
    classes = np.array([observation["delay_class"] for observation in last])
    by_class = {str(j): missed.sum(axis=1)[classes == j].mean() / 4 for j in range(1, 6)}
    assert row["outage_by_delay_class"] == pytest.approx(by_class)
    shares = finished.sum(axis=1).reshape(7, 5, 3).sum(axis=2)
    assert row["fairness"] == pytest.approx(np.mean(shares.sum(axis=1) ** 2 / (5 * (shares**2).sum(axis=1))))
    assert 0 < row["wasted_airtime"] < row["airtime_used"] <= 1


def test_a_streamed_job_counts_in_the_frame_of_its_deadline():
    cell = {"scenario": "xr", "users": 3, "episode_slots": 103}
    _, finished, missed, slots_left, _ = by_hand("index", 5, **cell)
    expected = np.zeros(21)
    for slot, app in np.argwhere(finished):
        expected[int(slot + slots_left[slot, app] - 1) // 5] += 1
    played = play(agents.make("index"), load_scenario(**cell), [5])
    assert expected.sum() > 0
    assert played.frame_finished[0].tolist() == expected.tolist()
    assert played.frame_missed.sum() == missed.sum()


def test_an_episode_is_the_same_whatever_the_count_and_no_stream_meets_another():
    cell = load_scenario(users=3, episode_slots=5, load_mbit=30)
    few, many = (play(agents.make("random"), cell, episode_seeds("test", 0, count)).outage for count in (9, 300))
    assert few.tolist() == many[:9].tolist()
    streams = [episode_seeds(stream, seed, 500) for stream in ("training", "validation", "test") for seed in (0, 1)]
    assert len(set().union(*streams)) == 3000


def test_evaluate_writes_every_output_and_keeps_names_as_text(capsys, tmp_path):
    label = "=a_b&[red]$x^$"
    words = ("--agents", f"{label}=paper,alpha=0.1", "paper-known-los", "own_rule:cheapest_first", "--floor", "--latex")
    run("evaluate", *SMALL, *words, "--episodes", 3, "--out", "out")
    printed = capsys.readouterr().out
    assert printed.count(label) == printed.count("paper-known-los *") == 5
    assert "floor (clairvoyant)" in printed
    assert "changed by: users=5 episode_slots=20" in printed
    results = json.loads((tmp_path / "out/results.json").read_text())["results"]
    with (tmp_path / "out/episodes.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["agent"] for row in rows[::3]] == ["'" + label, "paper-known-los", "own_rule:cheapest_first", "floor"]
    assert np.mean([float(row["outage"]) for row in rows[:3]]) == pytest.approx(results[0]["outage"])
    assert results[-1]["outage"] <= min(row["outage"] for row in results)
    latex = (tmp_path / "out/table.tex").read_text()
    assert r"=a\_b\&{[}red{]}\$x\textasciicircum{}\$ & " + f"${results[0]['outage']:.4f}" in latex
    assert "paper-known-los {*}" in latex
    assert f"& ${results[0]['delay_ms']['p99']:g}$ & ${results[0]['goodput_mbit_per_s']:.1f}$ &" in latex
    assert f"& ${results[0]['energy_j']:.1f}$" in latex
    with Image.open(tmp_path / "out/outage.png") as picture:
        assert np.ptp(np.array(picture)) == 255


def test_the_best_constants_are_no_worse_than_any_rule():
    cell = load_scenario("overloaded", users=8, load_mbit=12, episode_slots=10)
    rule, weights = (constant.action for constant in best_constants(cell, 0))
    seeds = episode_seeds("validation", 0, 64)
    rules = [play(Constant("rule", number), cell, seeds).outage.mean() for number in range(len(RULE_WEIGHTS))]
    assert rules[rule] == min(rules) < max(rules)
    assert play(Constant("weights", weights), cell, seeds).outage.mean() <= min(rules)


def test_compare_takes_names_agents_and_functions():
    def idle(observation):
        return -np.ones(2 * len(observation["app_user"]))

    cell = load_scenario(users=4, episode_slots=10)
    comparison = train.compare(["paper", agents.make("paper"), idle], cell, 3, 0)
    assert [row["agent"] for row in comparison.results] == ["paper", "paper (2)", "idle"]
    assert comparison.results[1]["difference"] == 0
    assert comparison.results[2]["outage"] == 1
    assert "1.0000 ± 0.0000" in str(comparison)
    assert list(comparison) == comparison["results"] == [comparison[row] for row in range(len(comparison))]
    with pytest.raises(InputError, match="taken by the floor"):
        train.compare({"floor": "paper"}, cell, 1, floor=True)
    with pytest.raises(InputError, match="same cell"):
        train.compare([agents.from_function(idle, users=2)], cell, 1)


@pytest.mark.parametrize(
    ("command", "words", "cause"),
    [
        ("qlearning", "--set usres=3", "did you mean 'users'"),
        ("qlearning", "--set load_mbit=-1", "load_mbit"),
        ("qlearning", "--set beam_training_ms=10", "beam_training_ms"),
        ("qlearning", "--set users", "KEY=VALUE"),
        ("qlearning", "--set users=0 --set load_mbit=2", "users"),
        ("qlearning", "--agents papre", "did you mean 'paper'"),
        ("qlearning", "--gamma 1", "gamma"),
        ("qlearning", "--alpha nan", "alpha"),
        ("qlearning", "--episodes 0", "episodes"),
        ("qlearning", "--seed -1", "seed"),
        ("evaluate", "--scenario celledge", "did you mean 'cell-edge'"),
        ("evaluate", "--agents paper,alpah=0.1", "did you mean 'alpha'"),
        ("evaluate", "--agents ours=runs/none*", "no run folder matches"),
        ("evaluate", "--agents nowhere:agent", "No module named 'nowhere'"),
        ("evaluate", "--agents numpy:ndim", "shape"),
        ("evaluate", "--agents floor=paper --floor", "taken by the floor"),
        ("sb3", "--settings gae_lambda=0.5", "twins=false"),
        ("sb3", "--settings learning_rate=3e4", "learning_rate"),
        ("sb3", "--algo dqn --settings exploration_fraction=0", "exploration_fraction"),
        ("evaluate", "--agents .", "no trained policy"),
        ("evaluate", "--agents paper --episodes 100000000000", "memory"),
        ("evaluate", "--agents paper --set blockage=trace blockage.files=no.csv blockage.sample_ms=1", "no.csv"),
        ("sb3", "--algo dqn --actions priority", "it takes rule"),
        ("sb3", "--steps 1 --minutes 1", "not both"),
        ("sb3", "--settings learning_rat=1", "did you mean 'learning_rate'"),
        ("sb3", "--settings n_envs=3", "even"),
        ("sb3", "--settings gamma=high", "gamma"),
        ("sb3", "--resume nowhere", "config.json"),
        ("bench.__main__", "stesp", "did you mean 'steps'"),
    ],
)
def test_bad_input_exits_2_names_the_cause_and_leaves_nothing(capsys, tmp_path, command, words, cause):
    assert cause in refusal(capsys, command, *words.split())
    assert not list(tmp_path.iterdir())


def test_the_real_process_has_no_traceback():
    done = subprocess.run(
        [sys.executable, "-m", "train.qlearning", "--agents", "papre"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: unknown agent 'papre'")
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("text", "value"),
    [("3", 3), (".5", 0.5), ("1e-3", 0.001), ("True", True), ("None", None), ("[1, 2]", [1, 2]), ("[a,b]", ["a", "b"])],
)
def test_values_as_people_type_them(text, value):
    assert parse_value(text) == value


def test_folders_are_never_shared_or_overwritten(tmp_path):
    runs = [RunFolder.create(None, "evaluate") for _ in range(3)]
    assert len({run.path for run in runs}) == 3
    with pytest.raises(InputError, match="in use"):
        RunFolder.create(runs[0].path, "evaluate")
    runs[0].write_text("results.json", "kept")
    runs[0].close()
    with pytest.raises(InputError, match="never overwritten"):
        RunFolder.create(runs[0].path, "evaluate")


def test_a_folder_without_a_result_can_be_used_again(capsys, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    words = (*SMALL, "--agents", "paper", "--episodes", 2, "--out", "out")
    for name in ("bursty", "crowded"):
        with monkeypatch.context() as patch, suppress(SystemExit):
            patch.setattr("train.evaluate.play_on_workers", interrupt)
            run("evaluate", *words, "--scenario", name)
        gc.collect()  # As the process's end would, this frees the lock.
    (left,) = (tmp_path / "out/scenarios").iterdir()
    saved = left.read_text()
    left.write_text(saved + "# edited")
    assert "never overwritten" in refusal(capsys, "evaluate", *words)
    left.write_text(saved)
    run("evaluate", *words)
    assert [file.name for file in left.parent.iterdir()] == ["cell-edge.toml"]


def test_scenarios_are_named_by_what_they_set():
    cells = [load_scenario(users=4, episode_slots=5), load_scenario("bursty", episode_slots=5), {"base": "xr"}]
    assert list(load_scenarios(cells)) == ["cell-edge users=4 episode_slots=5", "bursty episode_slots=5", "xr"]
    long_ones = [describe(load_scenario(load_mbit=[1.0] * 89 + [last])) for last in (1.0, 2.0)]
    assert len(set(long_ones)) == 2
    assert max(map(len, long_ones)) <= 60


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_comparison_prints_on_any_stream(monkeypatch, encoding):
    comparison = train.compare({"α": "paper-known-los"}, load_scenario(users=3, episode_slots=5), 2)
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print(comparison, flush=True)
    assert b"\\u03b1 *" in stream.buffer.getvalue()


def test_printed_commands_are_quoted_for_the_system(monkeypatch):
    assert as_typed(["a", "runs/my run"]) == "a 'runs/my run'"
    monkeypatch.setattr(sys, "platform", "win32")
    assert as_typed([r"runs\mine", r"runs\my run"]) == r'runs\mine "runs\my run"'


def test_tensorboard_opens_on_a_chart_a_scenario_whose_smoothed_lines_end_at_the_printed_figures(capsys, tmp_path):
    learning = ("--episodes", 4, "--validations", 2, "--steps", 640, "--settings", "n_envs=16", "batch_size=80")
    trained = result_of(capsys, "sb3", *SMALL, *learning, "--out", "runs/a")["results"]
    agents_and_scenarios = ("--agents", "paper", "untrained", "--scenario", "cell-edge", "bursty")
    played = result_of(capsys, "evaluate", *SMALL, *agents_and_scenarios, "--episodes", 4, "--out", "runs/b")["results"]
    board = EventMultiplexer().AddRunsFromDirectory("runs").Reload()
    tags = sorted({tag for contents in board.Runs().values() for tag in contents["scalars"]})
    assert [tag.partition("/")[2] for tag in tags[:2]] == [
        f"{n} users=5 episode_slots=20" for n in ("bursty", "cell-edge")
    ]
    assert tags[2:4] == ["eval/mean_reward", "eval/outage"]
    ends = {}
    for name, contents in board.Runs().items():
        if tags[1] in contents["scalars"]:
            values = [event.value for event in board.Scalars(name, tags[1])]
            ends[name] = np.average(values[::-1], weights=0.6 ** np.arange(len(values)))
    expected = {f"a/{row['agent']}": row["outage"] for row in trained if row["agent"] != "untrained"}
    assert ends == pytest.approx(expected | {"b/paper": played[0]["outage"]}, abs=1e-5)


def test_a_full_disk_leaves_the_earlier_file_whole(monkeypatch):
    folder = RunFolder.create(None, "evaluate")
    path = folder.write_text("results.json", "earlier")

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"results\.json: No space left"):
        folder.write_text("results.json", "later")
    assert path.read_text() == "earlier"
    assert not list(folder.path.glob("*.partial"))


def test_the_benchmark_replays_the_files_that_it_makes(capsys):
    rows = result_of(capsys, "bench.__main__", "replay", "--cells", 1, "--repeats", 1)["results"]
    assert len({row["what"] for row in rows if 0 < row["median"] < 100}) == 8


def test_the_benchmark_times_decisions_on_every_task(capsys):
    rows = result_of(capsys, "bench.__main__", "decisions", "--cells", 1, "--repeats", 1)["results"]
    assert len({row["what"] for row in rows if 0 < row["median"] < 100}) == 8


def test_the_benchmark_reports_its_figures_and_start_up_stays_light(capsys):
    words = ("steps", "parts", "start", "--cells", 2, "--repeats", 1, "--scenario", "cell-edge", *SMALL)
    rows = {row["what"]: row["median"] for row in result_of(capsys, "bench.__main__", *words)["results"]}
    assert sum(value for what, value in rows.items() if what.startswith("share:")) == pytest.approx(1)
    assert rows["of torch and matplotlib, imported by that"] == 0
    assert {
        "two threads, over one",
        "two processes, over one",
        "one cell through gym.make, over CartPole",
    } <= rows.keys()

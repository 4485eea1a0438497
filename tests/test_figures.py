"""The figures command: its files, the values in them, its flags and its refusals."""

import contextlib
import csv
import dataclasses
import io
import json

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

import agents
from dualmode_env import load_scenario, record_episode
from train import compare
from train.cli.command import run_command
from train.evaluation.episodes import episode_seeds
from train.evaluation.specs import load_groups
from train.figures.__main__ import Flags, main
from train.figures.captions import caption
from train.figures.catalogue import EXPERIMENTS
from train.figures.gain import ratio_of_means
from train.figures.plan import Plan, Request
from train.figures.redraw import RunningAverage

ODD_LABEL = r"=_$\bad{$"


def figures(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        run_command(main, Flags, [str(word) for word in words])
    return printed.getvalue()


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def first_point(name, **request):
    return next(Plan(EXPERIMENTS[name], Request(**request)).rows_by_point())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    flags = ["--episodes", 3, "--seed", 7, "--set", "users=8", "episode_slots=10", "--out", folder, "--json"]
    added = ["paper", f"{ODD_LABEL}=paper-known-los"]
    return folder, json.loads(figures("outage-vs-load", "satisfied-apps", *flags, "--agents", *added))


def test_each_experiment_has_a_png_a_pdf_and_a_csv_with_the_jsons_rows(run):
    folder, result = run
    assert [figure["name"] for figure in result["figures"]] == ["outage-vs-load", "satisfied-apps"]
    for figure in result["figures"]:
        table, png, pdf = (folder / name for name in figure["files"])
        with Image.open(png) as picture:
            assert picture.width >= 700 and np.asarray(picture.convert("L")).std() > 10
        assert pdf.read_bytes().startswith(b"%PDF") and b"/Type3" not in pdf.read_bytes()
        written = [row | {"agent": row["agent"].removeprefix("'")} for row in read_csv(table)]
        assert written == [
            {key: "" if value is None else str(value) for key, value in row.items()} for row in figure["rows"]
        ]
        assert figure["caption"].startswith("8 users") and "* is told the true ρ" in figure["caption"]


def test_the_csv_holds_what_an_evaluation_of_the_same_episodes_gives(run):
    rows = [row for row in read_csv(run[0] / "outage-vs-load.csv") if row["load_mbit"] == "5"]
    assert [row["agent"] for row in rows] == ["paper", "proportional-fair", "round-robin", f"'{ODD_LABEL}"]
    assert [row["knows_los"] for row in rows] == ["False", "False", "False", "True"]
    scenario = load_scenario("all-clear", users=8, load_mbit=5, episode_slots=10)
    expected = compare(["paper", "proportional-fair", "round-robin", "paper-known-los"], scenario, 3, 7)
    assert expected[2]["outage"] > 0
    for row, result in zip(rows, expected, strict=True):
        written = [float(row[key]) for key in ("outage", "outage_low", "outage_high")]
        assert written == pytest.approx(np.clip([result["outage"], *result["outage_interval"]], 0, 1))


def test_the_map_shows_the_first_episodes_last_frame(run):
    rows = [row for row in read_csv(run[0] / "satisfied-apps.csv") if row["agent"] == "proportional-fair"]
    scenario, (seed,) = load_scenario("heavy-load", users=8, episode_slots=10), episode_seeds("test", 7, 1)
    agent, state, finished = agents.make("proportional-fair"), None, []
    env = gym.make("DualModeScheduling-v0", scenario=scenario, **agent.env_options)
    observation, _ = env.reset(seed=seed)
    for _ in range(10):
        action, state = agent.predict(observation, state)
        observation, *_, info = env.step(action)
        finished.append(info["finished"])
    assert [int(row["satisfied_apps"]) for row in rows] == np.reshape(finished[5:], (5, 8, 3)).sum((0, 2)).tolist()
    recording = record_episode(scenario, seed)
    written = np.array([[row[key] for key in ("x_m", "y_m", "los_probability")] for row in rows], float)
    assert written == pytest.approx(np.column_stack([recording.positions_m[5], recording.los_probability[5]]))


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_experiment_draws_one_episode_and_names_its_agents(name):
    added = load_groups(["told=paper-known-los"])
    plan = Plan(EXPERIMENTS[name], Request(episodes=1, quick=True, settings={"episode_slots": 6}, added=added))
    rows = [row for point in plan.rows_by_point() for row in point]
    json.dumps(rows, allow_nan=False)
    assert {value for row in rows for key, value in row.items() if key.endswith(("_low", "_high"))} <= {None}
    figure = plan.experiment.draw(rows)
    titles = [axes.get_title() for axes in figure.axes]
    shown = " ".join(titles + [text.get_text() for text in figure.legends[0].get_texts()])
    assert ("told *" in shown) == plan.experiment.compares
    assert ("true ρ" in caption(plan, rows)) == any(row.get("knows_los") for row in rows)
    assert any(axes.get_xlabel() for axes in figure.axes) and any(axes.get_ylabel() for axes in figure.axes)


def test_only_schedulers_that_cannot_learn_play_single_frames():
    def lengths(name, **settings):
        rows = first_point(name, episodes=1, settings={"load_mbit": 1} | settings, added=load_groups(["index"]))
        return [row["episode_slots"] for row in rows]

    assert lengths("outage-vs-users") == [5, 5, 5, 200]
    assert lengths("bands") == [200, 5, 5, 5, 200]
    assert lengths("outage-vs-users", placement="waypoint") == [200] * 4


def test_the_distribution_has_the_mean_of_an_evaluation():
    settings = {"users": 25, "apps_per_user": 4, "episode_slots": 10}  # 100 jobs a frame, so no outage is rounded.
    rows = first_point("beam-training", episodes=4, settings=settings)
    (expected,) = compare("paper-known-los", load_scenario(beam_training_ms=0, **settings), 4)
    assert sum(1 - row["share_at_most"] for row in rows) / 100 == pytest.approx(expected["outage"])
    assert [row["share_below"] for row in rows[1:]] == [row["share_at_most"] for row in rows[:-1]]


def test_the_gain_is_the_ratio_of_finished_jobs():
    settings = {"episode_slots": 30, "mmwave.bandwidth_mhz": 200}
    (row,) = first_point("qlearning-gain", episodes=3, settings=settings)
    learning, without = compare(["paper", "paper-no-learning"], load_scenario(users=20, **settings), 3)
    assert row["gain"] == pytest.approx(learning["mean_reward"] / without["mean_reward"])
    assert row["gain"] != 1


def test_a_ratios_interval_covers_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    reference = rng.normal(100, 15, (1000, 1, 32))
    values = 1.1 * reference + rng.normal(0, 5, reference.shape)
    intervals = [ratio_of_means(*pair).interval for pair in zip(values, reference, strict=True)]
    assert np.mean([low < 1.1 < high for low, high in intervals]) == pytest.approx(0.95, abs=0.025)


def test_iterations_count_each_app_once_where_microwave_serves_all_at_once():
    (row,) = first_point("iterations", episodes=3, settings={"load_mbit": 1e-6, "episode_slots": 10})
    assert (row["matching_apps_tried"], row["knapsack_apps_tried"], row["iterations"]) == (5, 0, 5)


def test_the_running_average_compares_all_findings_with_the_threshold():
    findings = {"los_clear": np.float32([0, 0, 8, 9, 17]), "los_blocked": np.float32([0, 1, 1, 1, 2])}
    assert RunningAverage().likely_clear(*findings.values()).tolist() == [True, False, False, True, True]


def test_quick_plays_fewer_episodes_and_an_experiment_keeps_the_key_it_varies():
    request = Request(settings={"users": 3})
    full, quick = (Plan(EXPERIMENTS["bands"], dataclasses.replace(request, quick=q)) for q in (False, True))
    assert list(quick.trials[0].one_frame_seeds) == full.trials[0].one_frame_seeds[:20]
    assert {trial.scenario.users for trial in quick.trials} == {20, 60, 100}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["outage-vs-user"], "did you mean 'outage-vs-users'"),
        (["--episodes", "0"], "episodes"),
        (["--seed", "-1"], "seed"),
        (["--set", "userz=3"], "did you mean 'users'"),
        (["--set", "scenario=xr"], "its own scenario"),
        (["--set", "slot_ms=0.5"], "beam-training: beam_training_ms"),
        (["--agents", "papr"], "did you mean 'paper'"),
        (["outage-vs-users", "--set", "users=3"], "--set users has no effect"),
        (["iterations", "--agents", "index"], "--agents has no effect"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(words, message, tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        figures(*words, "--out", tmp_path / "new")
    assert stop.value.code == 2 and message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()

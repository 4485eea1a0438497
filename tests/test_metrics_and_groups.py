"""A sweep's metrics, groups of own agents, and train.evaluate's workers and episodes."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import SMALL, refusal, result_of, run

import agents
import train
from dualmode_env import InputError, load_scenario
from train.evaluation.episodes import episode_seeds
from train.evaluation.metrics import metric_names, metrics_by_episode
from train.evaluation.service import serve
from train.evaluation.specs import load_group
from train.evaluation.suite import TASKS, group_for, usual_episodes

LOAD = "test_metrics_and_groups:load"
SWEEP = """
scenarios = ["xr"]
agents = ["index", "standard"]
seeds = [0, 1]
episodes = 3
metrics = ["episode_delay_p99_ms", "busy=test_metrics_and_groups:airtime"]
against = "energy_j"
set = { users = [3, 9], episode_slots = 70 }
"""


def load(path, more=None):
    return agents.make(Path(path).read_text())


def airtime(observation, info):
    return info["airtime"].sum(axis=1)


@pytest.fixture
def models(tmp_path):
    for seed, name in enumerate(("index", "standard", "round-robin")):
        (tmp_path / f"xr-nr-seed{seed}.pt").write_text(name)
    return tmp_path


def test_a_pattern_of_files_is_one_row_with_an_interval_over_seeds(models, capsys):
    spec = f"ours={LOAD},path={models}/xr-nr-seed*.pt"
    (row,) = result_of(capsys, "evaluate", *SMALL, "--agents", spec, "--episodes", 4, "--out", models / "out")[
        "results"
    ]
    (expected,) = train.compare([["index", "standard", "round-robin"]], load_scenario(users=5, episode_slots=20), 4)
    assert (row["agent"], row["runs"], row["outage_interval"]) == ("ours", 3, expected["outage_interval"])
    assert len(group_for(spec.replace("xr-nr", "{task}"), "xr-nr", False).members) == 3


def test_a_sweep_takes_such_a_group_along_and_keeps_lists_in_its_csv(models, capsys):
    sweep = f'scenarios = ["xr"]\nagents = ["ours={LOAD},path=*.pt"]\nepisodes = 2\n[set]\nepisode_slots = 40\n'
    (models / "sweep.toml").write_text(sweep + 'traffic.kind = [["video", "files"], "video"]')
    words = models / "sweep.toml", "--workers", 1, "--out", models / "out"
    assert [row["seeds"] for row in result_of(capsys, "sweep", *words)["results"]] == [3, 3]
    assert ",\"['video', 'files']\"," in (models / "out/results.csv").read_text()
    (models / "xr-nr-seed2.pt").unlink()
    assert [row["seeds"] for row in result_of(capsys, "sweep", *words)["results"]] == [2, 2]


def test_patterns_are_paired_and_other_text_is_left_alone(models):
    paired = load_group(f"{LOAD},path={models}/*[01].pt,more={models}/*[12].pt")
    assert [[one[-4] for one in make.args[2].values()] for make in paired.makers] == [["0", "1"], ["1", "2"]]
    assert load_group(f"{LOAD},path={models}/xr-nr-seed0.pt,more=a*b/c").makers[0].args[2]["more"] == "a*b/c"
    for options, message in (
        (f"{models}/*.zip", "no file matches path="),
        (f"{models}/*,more={models}/*0.pt", "3 and"),
    ):
        with pytest.raises(InputError, match=message):
            load_group(f"{LOAD},path={options}")


def test_workers_change_no_result(models, capsys):
    words = (
        "--scenario",
        "cell-edge",
        "bursty",
        *SMALL,
        "--episodes",
        3,
        "--floor",
        "--metrics",
        "test_metrics_and_groups:airtime",
    )
    words += "--agents", "paper", "--agents", "random", f"{LOAD},path={models}/*.pt"
    one, two = (result_of(capsys, "evaluate", *words, "--workers", n, "--out", models / str(n)) for n in (1, 2))
    assert len(one["results"]) == 8
    assert [row | {"decision_us": 0} for row in one["results"]] == [row | {"decision_us": 0} for row in two["results"]]


def test_the_usual_episodes_suit_the_scenario():
    assert {task: usual_episodes(load_scenario(task)) for task in TASKS} == TASKS
    assert {usual_episodes(load_scenario(name)) for name in ("cell-edge", "half-blocked", "street", "xr")} == {1000}
    assert [usual_episodes(load_scenario("city", episode_slots=slots)) for slots in (10_000, 10**6)] == [42, 32]


def test_each_metric_of_an_episode_is_evaluations_on_that_episode_alone():
    scenario, agent = load_scenario("city", users=12, episode_slots=90), agents.make("standard")
    found = metrics_by_episode(serve(agent, scenario, episode_seeds("test", 0, 2)))
    (row,) = train.compare([agent], scenario, 1)
    row |= {f"delay_{key}_ms": delay_ms for key, delay_ms in row["delay_ms"].items()}
    row |= {f"outage_by_class.{name}": own["outage"] for name, own in row["outage_by_class"].items()}
    assert list(found) == metric_names(scenario)
    for name, values in found.items():
        assert values[0] == pytest.approx(np.array(row[name.removeprefix("episode_")], float), nan_ok=True), name


def test_a_sweep_tabulates_and_plots_any_metric(capsys, tmp_path):
    (tmp_path / "sweep.toml").write_text(SWEEP)
    words = tmp_path / "sweep.toml", "--out", tmp_path / "out", "--workers", 1
    run("sweep", *words)
    printed, row = capsys.readouterr().out, json.loads((tmp_path / "out/results.json").read_text())["results"][-1]
    scenario, seeds = (
        load_scenario("xr", users=9, episode_slots=70),
        [*episode_seeds("test", 0, 3), *episode_seeds("test", 1, 3)],
    )
    served = serve(agents.make("standard"), scenario, seeds, {"busy": airtime})
    for name, values in (("energy_j", served.totals["energy_j"]), ("metrics.busy", served.metrics["busy"])):
        half_width = 2.5706 * values.std(ddof=1) / 6**0.5
        assert row[f"{name}_interval"] == pytest.approx([values.mean() - half_width, values.mean() + half_width], 1e-4)
        assert f"{row[name]:.4g} ±" in printed
    assert "outage of video" in printed
    assert "outage_by_class.files.outage_low" in (tmp_path / "out/results.csv").read_text()
    assert len(list((tmp_path / "out/metric-charts").glob("*-against-energy_j.png"))) == 3

    (tmp_path / "sweep.toml").write_text(
        SWEEP.replace('against = "energy_j"', "").replace("episode_delay_p99_ms", "outage")
    )
    run("sweep", *words)
    assert "0 of 8 runs to do" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "out/metric-charts").iterdir()] == ["metrics.busy.png"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("energy_j", "energy", "line 7: unknown metric 'energy'; did you mean 'energy_j'"),
        ("episode_delay_p99_ms", "handovers_per_user_per_s", "line 6: unknown metric"),
        ('"energy_j"', '["energy_j"]', "line 7: against: must be one metric's name"),
        (":airtime", ":nothing", "line 6"),
    ],
)
def test_a_wrong_metric_is_named_before_anything_runs(old, new, message, capsys, tmp_path):
    (tmp_path / "sweep.toml").write_text(SWEEP.replace(old, new))
    assert message in refusal(capsys, "sweep", tmp_path / "sweep.toml", "--dry-run")

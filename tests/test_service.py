"""Delay, goodput, satisfied users, energy and own metrics, against a plain loop."""

import csv

import numpy as np
import pytest
from commands import refusal, result_of, run
from support import as_in_evaluation, make

import agents
import train
from dualmode_env import InputError, load_scenario, record_episode
from train.evaluation.episodes import episode_seeds
from train.output.charts import delay_chart

SCENARIOS = {
    "frames": load_scenario(users=6, load_mbit=[4, 9, 14] * 6, episode_slots=23),
    "streams": load_scenario("xr", users=5, episode_slots=300, mmwave={"bandwidth_mhz": 100}),
    "network": load_scenario("city", users=14, episode_slots=300, blockage={"mean_blocked_ms": 30}),
}


def backlog(observation, info):
    return observation["residual_mbit"].sum(axis=1) + info["blocks"].sum(axis=1)


def by_hand(scenario, seed):
    """A finished job is found in the recording by its app and its delay."""
    agent = agents.by_station(agents.make("index"))
    env, jobs = as_in_evaluation(make(scenario=scenario, details=True)), record_episode(scenario, seed).jobs
    observation, infos, delays_ms, mbit, own = env.reset(seed=seed)[0], [], [], np.zeros(scenario.users), 0
    user = observation["app_user"].astype(int)
    for slot in range(scenario.episode_slots):
        own += observation["residual_mbit"].sum()
        observation, _, _, _, info = env.step(agent.predict(observation)[0])
        own += info["blocks"].sum()
        infos.append(info)
        for app in info["finished"].nonzero()[0]:
            arrived = (jobs["app"] == app) & (jobs["arrival_slot"] == slot + 1 - info["delay_slots"][app])
            mbit[user[app]] += jobs["size_mbit"][arrived][0]
            delays_ms.append(info["delay_slots"][app] * scenario.slot_ms)
    return {key: np.sum([info[key] for info in infos], axis=0) for key in info}, delays_ms, mbit, own / len(infos)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_figures_are_those_of_a_plain_loop(name):
    scenario = SCENARIOS[name]
    row = train.compare(["index"], scenario, 3, metrics={"backlog": backlog})[0]
    sums, delays_ms, mbit, own = zip(*(by_hand(scenario, seed) for seed in episode_seeds("test", 0, 3)), strict=True)
    total, seconds = (
        {key: np.array([one[key] for one in sums]) for key in sums[0]},
        scenario.episode_slots * scenario.slot_ms / 1000,
    )
    percentiles = np.percentile(np.concatenate(delays_ms), [50, 95, 99], method="inverted_cdf")
    assert list(row["delay_ms"].values()) == percentiles.tolist()
    assert row["delay_distribution"]["missed_jobs"] == total["missed"].sum() > 0
    assert row["goodput_mbit_per_s"] == pytest.approx(np.sum(mbit) / 3 / seconds)
    had_jobs = (total["finished"] + total["missed"]).reshape(3, scenario.users, -1).any(axis=2)
    assert row["user_goodput_p5_mbit_per_s"] == pytest.approx(np.percentile(np.array(mbit)[had_jobs] / seconds, 5))
    assert row["energy_j"] == pytest.approx(total["energy_j"].mean())
    assert row["metrics"] == {"backlog": pytest.approx(np.mean(own))}
    assert row["satisfied_users"] is None
    assert row["episode_slots_needed"] == (None if name == "frames" else 10_000)
    if name == "network":
        assert row["first_try_error_rate"] == total["first_try_errors"].sum() / total["first_tries"].sum()
        assert row["handovers_per_user_per_s"] == pytest.approx(total["handovers"].mean() / 14 / 0.3)
    else:
        assert row["first_try_error_rate"] is row["handovers_per_user_per_s"] is None


@pytest.mark.parametrize(("frames", "satisfied"), [(499, None), (500, 0), (501, 1)])
def test_a_user_is_satisfied_above_99_percent_of_enough_frames(frames, satisfied):
    video = {"frames_per_s": 100, "jitter_sigma_ms": 0, "deadline_ms": 10, "rate_mbit_per_s": 0.1}
    scenario = load_scenario(
        users=1,
        apps_per_user=1,
        episode_slots=frames,
        blockage={"users": "none"},
        traffic={"kind": "video", "video": video},
    )
    row = train.compare([lambda seen: np.full(2, seen["slot"][0] >= 5)], scenario, 1)[0]
    assert (row["video_frames_per_user"], row["satisfied_users"]) == (frames, satisfied)


def test_satisfied_users_are_a_share_of_those_with_video():
    scenario = load_scenario("xr", users=8, apps_per_user=1, slot_ms=2, traffic={"video": {"frames_per_s": 300}})
    scenario = load_scenario(scenario, blockage={"users": "random"}, microwave={"bandwidth_mhz": 1})
    missed = [by_hand(scenario, seed)[0]["missed"][::2] for seed in episode_seeds("test", 0, 3)]
    satisfied = train.compare(["index"], scenario, 3)[0]["satisfied_users"]
    assert 0 < satisfied == np.mean(np.less_equal(missed, 5)) < 1  # of about 595 frames


def test_the_command_writes_them_everywhere(capsys, tmp_path):
    words = (
        "--scenario",
        "xr-nr",
        "--set",
        "users=3",
        "episode_slots=100",
        "--episodes",
        2,
        "--agents",
        "index",
        "paper",
    )
    run("evaluate", *words, "--metrics", "=asleep=energy:microwave_asleep", "--out", tmp_path / "text")
    printed = capsys.readouterr().out
    assert all(
        part in printed for part in ("delay p99", "first transmissions", "=asleep", "To get it, set episode_slots=")
    )
    assert "handovers" not in printed

    rows = result_of(capsys, "evaluate", *words, "--out", tmp_path / "run")["results"]
    users, episodes, results = (
        list(csv.DictReader((tmp_path / "run" / name).read_text().splitlines()))
        for name in ("users.csv", "episodes.csv", "results.csv")
    )
    assert (len(users), len(episodes)) == (12, 4)
    for table in (users[:6], episodes[:2]):
        assert sum(float(one["goodput_mbit_per_s"]) for one in table) / 2 == pytest.approx(
            rows[0]["goodput_mbit_per_s"]
        )
    assert float(results[1]["delay_ms.p95"]) == rows[1]["delay_ms"]["p95"]
    assert (tmp_path / "run/delay.png").exists()


def test_the_delay_picture_ends_at_the_missed_jobs():
    rows = train.compare(["index", lambda seen: -np.ones(36)], SCENARIOS["frames"], 1).results
    assert [line.get_ydata()[-1] for line in delay_chart(rows).axes[0].lines] == pytest.approx([rows[0]["outage"], 1])
    assert rows[1]["delay_ms"] == dict.fromkeys(("p50", "p95", "p99"))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("backlog", "module:name"),
        ("energy:JOBS_PER_JOULE", "must be a function"),
        ("own_parts:by_job", "one number for each environment"),
        ("own_parts:one_argument", "fails on a batch"),
    ],
)
def test_a_wrong_metric_is_refused_before_a_folder_is_made(capsys, tmp_path, name, cause):
    assert cause in refusal(capsys, "evaluate", "--agents", "index", "--metrics", name, "--out", tmp_path / "run")
    assert not (tmp_path / "run").exists()
    with pytest.raises(InputError, match="dictionary"):
        train.compare(["index"], metrics=[backlog])

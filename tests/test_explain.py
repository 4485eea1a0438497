"""train.explain: each job's row, and each miss's cause."""

import csv

import numpy as np
import pytest
from commands import refusal, result_of, run
from PIL import Image

import agents
import train
from dualmode_env import load_scenario
from dualmode_env.nr import CQI_DB
from dualmode_env.recording import RECORDED_JOB
from dualmode_env.spaces.terms import MICROWAVE, MMWAVE
from train.evaluation.episodes import episode_seeds
from train.evaluation.service import serve
from train.explanation.account import account_of
from train.explanation.causes import CAUSES, FINISHED, fates
from train.explanation.episode import Episode, episodes_of
from train.explanation.log import TRANSMISSION, USER_SLOT, Log

BURSTS = {"kind": "files", "files": {"size_mbit": 0.1, "arrivals_per_s": 500, "deadline_ms": 9}}
CELL = load_scenario("xr-nr", users=8, episode_slots=120, blockage={"users": "all", "mean_blocked_ms": 20})
SCENARIOS = {
    "paper": load_scenario("overloaded", users=20, episode_slots=23),
    "queues": load_scenario("short-blockage", users=6, episode_slots=80, traffic=BURSTS, blockage={"loss_db": 20}),
    "queues on nr": load_scenario(CELL, traffic=BURSTS, mmwave={"bandwidth_mhz": 100}, link={"feedback_ms": 1}),
    "network": load_scenario("city-indoor", users=40, episode_slots=120),
    "beams": load_scenario("city-beams", episode_slots=70),
    "screens on the ideal link": load_scenario("crowd", beams="none", link="ideal", episode_slots=270),
}


def explained(scenario, agent="standard", episodes=3):
    seeds = episode_seeds("test", 0, episodes)
    found = list(episodes_of(scenario, seeds))
    return found, account_of(agents.make(agent), scenario, seeds, found, 0)


def causes_in(scenario):
    return {CAUSES[cause] for one in explained(scenario)[1].fates for cause in one["cause"] if cause != FINISHED}


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.slow_but("paper", "queues", "network")
def test_the_jobs_rows_add_up_to_what_evaluation_counts(name):
    scenario, (episodes, account) = SCENARIOS[name], explained(SCENARIOS[name])
    served = serve(agents.make("standard"), scenario, episode_seeds("test", 0, 3))
    for number, ((jobs, is_hopeless, *_), found) in enumerate(zip(episodes, account.fates, strict=True)):
        is_finished, arrived_mbit = found["cause"] == FINISHED, found["microwave_mbit"] + found["mmwave_mbit"]
        for counts, chosen in ((served.played.finished, is_finished), (served.played.missed, ~is_finished)):
            assert np.array_equal(counts[number], np.bincount(jobs["app"], chosen, scenario.apps))
        assert arrived_mbit[is_finished] == pytest.approx(jobs["size_mbit"][is_finished], rel=1e-4)
        assert (arrived_mbit < jobs["size_mbit"])[~is_finished].all()
        delays = served.jobs_by_delay[number].sum(axis=0)
        assert np.array_equal(np.bincount(found["delay_slots"][is_finished], minlength=len(delays)), delays)
        assert np.array_equal(found["cause"] == CAUSES.index("coverage"), is_hopeless)
    assert 0 < served.played.outage.mean() < 1


CITY = load_scenario("city-indoor", episode_slots=300)
STILL = load_scenario("xr-nr", users=6, radius_m=300, episode_slots=300, fading="none", blockage={"users": "none"})


@pytest.mark.parametrize(
    ("scenario", "has", "lacks"),
    [
        (CITY, set(CAUSES), set()),
        (load_scenario(CITY, blockage={"users": "none"}), {"handover"}, {"blockage"}),
        (load_scenario("fast-fading", episode_slots=300), {"blockage", "interference_or_fading"}, {"handover"}),
        (STILL, {"coverage", "weak_signal"}, {"blockage", "handover", "interference_or_fading"}),
        (load_scenario(SCENARIOS["paper"], blockage={"users": "none"}), {"too_few_grants"}, set(CAUSES[1:-1])),
    ],
    ids=["network", "without blockage", "one station", "without fading", "ideal link without blockage"],
)
def test_only_what_a_scenario_has_is_a_cause(scenario, has, lacks):
    found = causes_in(scenario)
    assert (has - found, lacks & found) == (set(), set())


def cause_of(lost=(), hopeless=False, band=MMWAVE, **slots):
    """Of a job of 1 Mbit with ten slots. `lost` has each failed transmission's data, blockage and drop."""
    users, sent = np.zeros((10, 1), USER_SLOT), np.zeros(len(lost), TRANSMISSION)
    users["reported_mbit"], users["below_mean_db"] = slots.pop("reported_mbit", 1), slots.pop("below_mean_db", 0)
    for name, count in slots.items():
        users[name][:count] = (False, True) if name == "in_handover" else True
    sent["deadline_slot"], (sent["lost_mbit"], sent["met_blockage"], sent["drop_db"]) = 9, np.reshape(lost, (-1, 3)).T
    jobs, zero = np.array([(0, 0, 9, 1.0)], RECORDED_JOB), np.zeros(1, int)
    return CAUSES[
        fates(Episode(jobs, np.array([hopeless]), zero, zero, np.array([[band]])), Log(users, sent))["cause"][0]
    ]


@pytest.mark.parametrize(
    ("story", "cause"),
    [
        ({"hopeless": True, "is_blocked": 10}, "coverage"),
        ({"is_blocked": 5}, "blockage"),
        ({"seems_blocked": 5}, "blockage"),
        ({"is_blocked": 4}, "too_few_grants"),
        ({"is_blocked": 10, "band": MICROWAVE}, "too_few_grants"),
        ({"is_blocked": 1, "reported_mbit": 0.09}, "blockage"),
        ({"in_handover": 5, "seems_blocked": 9}, "handover"),
        ({"in_handover": 10, "band": MICROWAVE}, "too_few_grants"),
        ({"reported_mbit": 0.09, "below_mean_db": 3}, "interference_or_fading"),
        ({"reported_mbit": 0.09, "below_mean_db": 2.9}, "weak_signal"),
        ({"below_mean_db": 20}, "too_few_grants"),
        ({"lost": [(0.6, True, 15), (0.4, False, 0)]}, "blockage"),
        ({"lost": [(0.6, False, 3), (0.4, False, 0)]}, "interference_or_fading"),
        ({"lost": [(0.4, False, 3), (0.6, False, 2.9)]}, "failed_transmissions"),
        ({"lost": [(0.9, True, 15)]}, "too_few_grants"),
    ],
)
def test_the_rule(story, cause):
    assert cause_of(**story) == cause


def test_a_report_is_the_true_sinr_of_its_slot_rounded_down():
    link = {"report_period_ms": 1, "report_delay_ms": 2}
    users = explained(load_scenario(SCENARIOS["network"], link=link, network={"hysteresis_db": 300}))[1].log.users
    true_db, reported_db = users["true_db"][:-2], users["reported_db"][2:]
    gaps_db = (true_db - reported_db)[..., MMWAVE][abs(true_db[..., MMWAVE] - 10) < 8]
    assert len(gaps_db) > 300
    assert -1e-3 < gaps_db.min() < gaps_db.max() < np.diff(CQI_DB[1:]).max()
    assert 0.5 < np.median((true_db - reported_db)[..., MICROWAVE][abs(true_db[..., MICROWAVE] - 10) < 5]) < 1.5


def test_the_causes_add_up_to_the_outage_in_every_file(capsys, tmp_path):
    cell = "--scenario", "city-indoor", "--set", "users=20", "episode_slots=80", "--episodes", 3
    rows = result_of(capsys, "explain", *cell, "--agents", "standard", "=$a$=index", "--out", tmp_path)["results"]
    compared = train.compare(["standard", "index"], load_scenario("city-indoor", users=20, episode_slots=80), 3)
    with (tmp_path / "jobs.csv").open() as file:
        jobs = list(csv.DictReader(file))
    for row, expected, label in zip(rows, compared, ("standard", "'=$a$"), strict=True):
        assert sum(row["causes"].values()) == pytest.approx(row["outage"]) == expected["outage"]
        assert sum(sum(group["causes"].values()) for group in row["misses"]) == pytest.approx(row["outage"])
        own = [[job for job in jobs if (job["agent"], job["episode"]) == (label, str(number))] for number in range(3)]
        for cause, share in row["causes"].items():
            assert np.mean([np.mean([job["cause"] == cause for job in one]) for one in own]) == pytest.approx(share)
    assert {(job["class"], job["indoors"]) for job in jobs} == {
        (a, b) for a in ("video", "files") for b in ("True", "False")
    }
    assert all((job["outcome"] == "missed") == bool(job["cause"]) != bool(job["delay_slots"]) for job in jobs)
    assert all(Image.open(tmp_path / name).width > 1000 for name in ("causes.png", "time-line.png"))


@pytest.mark.slow
def test_it_prints_tables_for_one_band_and_for_no_misses(capsys, tmp_path):
    cell = "--set", "users=2", "episode_slots=10", "load_mbit=1e-5", "bands=microwave", "--episodes", 2
    run("explain", "--scenario", "cell-edge", "street", *cell, "--user", 1, "--first-slot", 9, "--out", tmp_path)
    assert "street: the outage by cause" in capsys.readouterr().out
    assert (tmp_path / "time-line-street.png").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--user", 30), "--user must be from 0 to 29 in cell-edge"),
        (("--first-slot", 200), "--first-slot must be from 0 to 199"),
        (("--episode", 32), "--episode must be from 0 to 31"),
        (("--episodes", 10**6), "a row for each of"),
    ],
)
def test_a_mistake_is_named_before_a_folder_is_made(words, message, capsys, tmp_path):
    assert message in refusal(capsys, "explain", *words, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()

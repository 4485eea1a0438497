"""train.capacity, and its search."""

import math

import pytest
from commands import refusal, result_of, run

import train
from dualmode_env import load_scenario
from train.evaluation.capacity import capacity_of, long_enough, measured_curve, rises, video_users_per_cell
from train.evaluation.statistics import Estimate

QUICK = "traffic.kind=video", "apps_per_user=1", "traffic.video.frames_per_s=500", "traffic.video.rate_mbit_per_s=150"


@pytest.mark.parametrize(("first", "step"), [(2, 1), (14, 2), (300, 1)])
def test_the_search_finds_each_crossing_from_either_side(first, step):
    curve = measured_curve(lambda users: Estimate(1 - users / 405, 0.02), first, step, 500)
    assert capacity_of(curve) == pytest.approx((32.4, 40.5, 48.6))
    assert len(curve) < 16
    assert not any(users % step for users in curve)


def test_a_curve_that_first_rises_is_followed():
    curve = measured_curve(lambda users: Estimate(min(0.1 + users / 10, 1.4 - users / 40, 1), 0.01), 2, 1, 500)
    assert (capacity_of(curve).mean, rises(curve)) == (pytest.approx(20), True)


def test_a_cliff_is_found_to_one_user():
    assert capacity_of(measured_curve(lambda users: Estimate(float(users <= 101), 0), 2, 1, 500)).mean == 101.1


@pytest.mark.parametrize(("share", "expected"), [(0.5, (0, 0, 0)), (0.91, (0, math.inf, math.inf))])
def test_a_curve_that_never_crosses_ends_at_the_limits(share, expected):
    curve = measured_curve(lambda users: Estimate(share, 0.02), 4, 1, 50)
    assert (capacity_of(curve), min(curve), max(curve)) == (expected, 1, 50 if share > 0.9 else 4)


def test_episodes_are_made_long_enough_and_only_users_with_video_count():
    assert long_enough(load_scenario("city")).episode_slots == 10_000
    assert long_enough(load_scenario("city", episode_slots=20_000)).episode_slots == 20_000
    assert [video_users_per_cell(load_scenario(name)) for name in ("city", "xr-nr")] == [1 / 14, 1]


def test_its_curve_is_the_satisfied_share_of_evaluation(capsys, tmp_path):
    words = (
        "--scenario",
        "xr",
        "--set",
        *QUICK,
        "blockage.users=none",
        "radius_m=40",
        "--agents",
        "standard",
        "--episodes",
        4,
    )
    (row,) = result_of(capsys, "capacity", *words, "--out", tmp_path)["results"]
    low, high = row["users_per_cell_interval"]
    assert low <= row["users_per_cell"] <= high
    below = [point for point in row["curve"] if point["users"] <= row["users_per_cell"]][-1]
    above = next(point for point in row["curve"] if point["users"] > row["users_per_cell"])
    assert below["satisfied_users"] >= 0.9 > above["satisfied_users"]
    scenario = load_scenario(tmp_path / "scenarios/xr.toml", users=above["users"])
    assert train.compare("standard", scenario, 4)[0]["satisfied_users"] == pytest.approx(above["satisfied_users"])
    assert (tmp_path / "capacity.png").exists()


@pytest.mark.slow
def test_it_says_when_it_stops_at_the_limit(capsys, tmp_path):
    words = "--scenario", "xr", "--set", *QUICK[:3], "blockage.users=none", "--episodes", 2, "--max-users", 1
    run("capacity", *words, "--workers", 2, "--out", tmp_path)
    printed = capsys.readouterr().out
    assert "1.00 or more" in printed
    assert "raise --max-users" in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--scenario", "cell-edge"), "this scenario has none"),
        (("--set", "users=2", "apps_per_user=[1,2]"), "apps_per_user must be one number"),
        (("--episodes", 1), "2 or more"),
    ],
)
def test_a_mistake_is_named_before_a_folder_is_made(words, message, capsys, tmp_path):
    assert message in refusal(capsys, "capacity", *words, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()

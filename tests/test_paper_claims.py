"""The claims that docs/paper.md finds to hold, on fewer episodes, and Proposition 1 against its definition."""

import dataclasses
import itertools
import math

import numpy as np
import pytest

from agents.paper import exact_outage_cdf, poisson_outage_cdf
from dualmode_env import InputError
from train.figures.catalogue import EXPERIMENTS
from train.figures.experiment import BASELINES, grid
from train.figures.plan import Plan, Request

LONE_LEARNER = ("qlearning-exploration", "qlearning-policy")


def measure(name, episodes, points=None, **changes):
    if points:
        changes["points"] = grid(points)
    plan = Plan(dataclasses.replace(EXPERIMENTS[name], **changes), Request(episodes=episodes))
    return [row for rows in plan.rows_by_point() for row in rows]


def only(rows, **columns):
    (row,) = (row for row in rows if columns.items() <= row.items())
    return row


def assert_near(row, key, expected, rounding):
    """Within four standard errors, which is twice the half width."""
    assert row[key] == pytest.approx(expected, abs=2 * (row[f"{key}_high"] - row[key]) + rounding)


def test_the_papers_scheduler_satisfies_the_most_apps():
    rows = measure("satisfied-apps", 12)
    paper, *baselines = (only(rows, agent=agent, user=0) for agent in ("paper", *BASELINES))
    assert all(paper["mean_satisfied_apps_low"] > row["mean_satisfied_apps_high"] for row in baselines)


def test_outage_against_users():
    rows = measure("outage-vs-users", 100, {"users": (10, 60, 70, 100)})
    for users, simulated in ((10, 0), (60, 0.001), (70, 0.010), (100, 0.205)):
        assert_near(only(rows, agent="paper", users=users), "outage", simulated, 0.0005)
    for agent, simulated in zip(BASELINES, (0.08, 0.20), strict=True):
        assert_near(only(rows, agent=agent, users=10), "outage", simulated, 0.005)
    assert all(row["outage_low"] > 0.04 for row in rows if row["agent"] != "paper")


def test_an_outage_of_one_percent_is_held_up_to_2_mbit_and_not_by_the_baselines():
    rows = measure("outage-vs-load", 100, {"load_mbit": (0.1, 2, 3)})
    assert only(rows, agent="paper", load_mbit=2)["outage_high"] < 0.01
    assert_near(only(rows, agent="paper", load_mbit=3), "outage", 0.014, 0.0005)
    assert all(row["outage_low"] > 0.01 for row in rows if row["agent"] != "paper")


def test_the_gain_from_learning_grows_with_users_and_load():
    points = [{"blockage.users": "random", "users": m, "load_mbit": b} for m, b in ((20, 5), (60, 1), (60, 5))]
    plan = Plan(dataclasses.replace(EXPERIMENTS["qlearning-gain"], points=points), Request(episodes=8))
    (few_users,), (light_load,), (both,) = plan.rows_by_point()
    assert both["gain_low"] > max(1, few_users["gain_high"], light_load["gain_high"])


def test_a_lone_learner_settles_and_its_policy_beats_random_decisions():
    exploring, following = (measure(name, 200, {"los_probability": (0.8, 0.2)}) for name in LONE_LEARNER)
    assert only(exploring, los_probability=0.8, step=110)["verdict_settled"] > 0.85
    assert only(exploring, los_probability=0.2, step=190)["policy_settled"] > 0.95
    for rho in (0.8, 0.2):
        random_reward = (1 + 3 * rho - 16 * (1 - rho)) / 2
        assert_near(only(exploring, los_probability=rho, step=500), "running_reward", random_reward, 0)
        assert only(following, los_probability=rho, step=200)["running_reward"] == pytest.approx(1, abs=0.05)


def test_most_frames_have_an_outage_of_a_fifth_or_less():
    rows = measure("outage-distribution", 400, agents=("paper-known-los", "proportional-fair"))
    paper, fair = (row for row in rows if row["outage"] == 0.2)
    assert_near(paper, "share_at_most", 0.80, 0.005)
    assert_near(paper, "share_below", 0.74, 0.005)
    assert fair["share_at_most_high"] < 0.30


def test_both_bands_beat_either_alone():
    points = {"bands": ("both", "microwave", "mmwave"), "users": (20, 60)}
    rows = measure("bands", 100, points, agents=("paper-known-los",))
    assert only(rows, bands="both", users=20)["outage_high"] < 0.01
    assert only(rows, bands="mmwave", users=20)["outage_low"] > 0.10
    assert_near(only(rows, bands="microwave", users=20), "outage", 0.05, 0.005)
    assert_near(only(rows, bands="microwave", users=60), "outage", 0.57, 0.005)
    both, *alone = (row for row in rows if row["users"] == 60)
    assert all(both["outage_high"] < row["outage_low"] for row in alone)


def test_mmwave_carries_most_data_early_in_the_frame_and_less_with_blockage():
    rows = measure("data-per-slot", 60)
    mmwave, microwave = (
        np.reshape([row[key] for row in rows], (4, 5)) for key in ("sent_mmwave_mbit", "sent_microwave_mbit")
    )
    assert (mmwave.sum(axis=1) > 5 * microwave.sum(axis=1)).all()
    assert (np.diff(mmwave + microwave, axis=1) <= 0).all()
    assert (np.diff(mmwave.sum(axis=1)) < 0).all()
    assert (mmwave + microwave)[0].sum() == pytest.approx(90, abs=0.05)  # With no blockage all 90 jobs arrive.


def test_beam_training_raises_outage():
    rows = measure("beam-training", 400, {"beam_training_ms": (0, 0.8)})
    assert only(rows, beam_training_ms=0, outage=0.35)["share_below"] > 0.99
    assert only(rows, beam_training_ms=0.8, outage=0.55)["share_below"] > 0.98
    assert only(rows, beam_training_ms=0.8, outage=0.35)["share_below"] < 0.2


def test_iterations_grow_almost_linearly_and_stay_within_205():
    rows = measure("iterations", 30, {"apps_per_user": (2,), "users": range(5, 31, 5)})
    users, iterations = ([row[key] for row in rows] for key in ("users", "iterations"))
    assert np.corrcoef(users, iterations)[0, 1] > 0.99
    assert 60 < iterations[-1] < 205


def test_the_exact_distribution_fits_the_simulation_and_the_poisson_form_does_not():
    rows = measure("proposition-1", 1000, {"blockage.users": ("edge",)})
    exact, poisson = (max(abs(row[form] - row["simulated"]) for row in rows) for form in ("exact", "poisson"))
    assert exact < 0.04
    assert poisson > 0.1


def test_q_learning_is_no_better_than_a_running_average():
    average, learner, known = measure(
        "changing-blockage",
        6,
        {"blockage.redraw_ms": (500,)},
        fixed={"episode_slots": 300},
        agents=[agent for agent in EXPERIMENTS["changing-blockage"].agents if "alpha" not in agent],
    )
    assert abs(learner["outage_difference"]) < 0.003
    assert learner["outage_difference"] == pytest.approx(learner["outage"] - average["outage"])
    assert learner["classified_rightly"] == pytest.approx(average["classified_rightly"], abs=0.01)
    assert 0.9 < average["classified_rightly"] < 0.97
    assert known["outage_difference_high"] < 0
    assert "classified_rightly" not in known


@pytest.mark.parametrize("seed", range(5))
def test_both_forms_of_proposition_1_follow_their_definitions(seed):
    rng = np.random.default_rng(seed)
    jobs, rho, microwave = rng.integers(0, 4, (3, 5)), rng.random((3, 5)).round(1), rng.integers(0, 3, 3)
    percents, due = range(0, 101, 5), 20
    exact, poisson = np.zeros((2, 3, len(percents)))
    for slot, (place, percent) in itertools.product(range(3), enumerate(percents)):
        for clear in itertools.product((0, 1), repeat=5):
            if 100 * (due - microwave[slot] - jobs[slot] @ clear) <= percent * due:
                exact[slot, place] += np.where(clear, rho[slot], 1 - rho[slot]).prod()
        mean, last = jobs[slot] @ rho[slot], (100 - percent) * due // 100 - microwave[slot]
        poisson[slot, place] = 1 - sum(mean**k * math.exp(-mean) / math.factorial(k) for k in range(last + 1))
    thresholds = np.array(percents) / 100
    for form, expected in ((exact_outage_cdf, exact), (poisson_outage_cdf, poisson)):
        assert form(thresholds, due, microwave, jobs, rho) == pytest.approx(expected, abs=1e-12)
        assert form(0.7, due, microwave[1], jobs[1], rho[1]) == pytest.approx(expected[1, 14], abs=1e-12)


def test_the_poisson_error_bound_holds_only_where_no_two_apps_share_a_user():
    def error(jobs):
        slot = ((np.arange(10) + 0.5) / 10, 10, 0, jobs, 0.05)
        return np.abs(poisson_outage_cdf(*slot) - exact_outage_cdf(*slot)).max()

    assert error([1, 1, 1]) < 2 * 3 * 0.05**2 < error([3])


@pytest.mark.parametrize("form", [exact_outage_cdf, poisson_outage_cdf])
@pytest.mark.parametrize(
    ("slot", "message"),
    [
        ((20, 5, 1, [1], [0.5]), "threshold must lie between"),
        ((0.2, 0, 0, [0], [0.5]), "no due job"),
        ((0.2, 2, 1, [2], [0.5]), "more than due_jobs"),
        ((0.2, 5, 1, [0.5], [0.5]), "mmwave_jobs must hold whole numbers"),
        ((0.2, 5, 1, [1], [np.nan]), "los_probability must lie between"),
        ((0.2, 5, 1, [1, 1], [0.5] * 3), "shapes"),
        ((0.2, "five", 1, [1], [0.5]), "due_jobs must be a number"),
    ],
)
def test_proposition_1_refuses_an_impossible_slot(form, slot, message):
    with pytest.raises(InputError, match=message):
        form(*slot)

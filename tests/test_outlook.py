"""What is known of a user's beams and of coming blockage, and the rules of `tuned` that go by it."""

import numpy as np
import pytest
from support import make

import agents
import train
from agents.tuned.agent import ControlAgent
from agents.tuned.constants import TABLE, UNTUNED
from dualmode_env import load_scenario, record_episode
from dualmode_env.spaces.apps.columns import Columns, columns_of
from dualmode_env.spaces.apps.layout import NEARBY_BEAMS
from dualmode_env.spaces.terms import NOBODY

CROWD = load_scenario("crowd", episode_slots=200)
SENSED = load_scenario(CROWD, blockage={"lookahead_ms": 20})


def test_widths_tell_every_layout_from_the_others():
    for layout in np.ndindex(8, 9, 2):
        columns = Columns(3 + layout[0], layout[1], bool(layout[2]))
        assert columns_of(len(columns.features), len(columns.entries)) == columns


def test_the_guess_at_unmeasured_beams_finds_stronger_ones():
    gains_db, cell = [], load_scenario(CROWD, episode_slots=1)
    for seed in range(100, 110):
        rows, plain = (make(scenario=cell, actions=actions) for actions in ("apps", "control"))
        features, strongest = rows.reset(seed=seed)[0]["features"], plain.reset(seed=seed)[0]["beam"].astype(int)
        true_db = record_episode(cell, seed).beam_gains_db(0)[:, 0]
        guessed = features[:, [rows.feature_names.index(f"beam_{name}_expected_db") for name in NEARBY_BEAMS[:5]]]
        picked = (strongest + np.array([4, -4, -1, 1, 0])[guessed.argmax(axis=1)]) % 96
        gains_db.append(true_db[range(cell.users), picked] - true_db[range(cell.users), strongest])
    assert np.mean(gains_db) > 0.5


def test_a_trial_tells_how_much_stronger_a_beam_is():
    cell = load_scenario(CROWD, placement="uniform", blockage={"people": {"per_m2": 0}, "buses": {"per_m2": 0}})
    cell = load_scenario(cell, fading="none", mmwave={"power_dbm": 10}, link={"report_period_ms": 1})
    env, true_db = make(scenario=cell, actions="apps"), record_episode(cell, 0).beam_gains_db(0)[:, 0]
    reports = make(scenario=cell, actions="control").reset(seed=0)[0]
    (first, second), snr_db = (
        reports["reported_beams"].reshape(-1, 4).T[:2].astype(int),
        reports["reported_beam_snr_db"],
    )
    env.reset(seed=0)
    action = np.zeros(env.action_space.shape)
    action[:, env.action_names.index("beam_reported_1")] = 1
    for _ in range(23):  # until a report arrives, which shows every row
        features = dict(zip(env.feature_names, env.step(action)[0]["features"].T, strict=True))
    lags_db = true_db[range(cell.users), second] - true_db[range(cell.users), first]
    is_told = (snr_db[::4] < 18) & (snr_db[1::4] > -3) & (features["beam_of_cqi_tried"] > 0.8)
    told_db = 3 * features["beam_of_cqi_tried_db"][is_told] / features["beam_of_cqi_tried"][is_told]
    assert is_told.sum() > 5
    assert np.median(abs(told_db + 1 - lags_db[is_told])) < 1.5  # A CQI is rounded down, by 1 dB in the mean.


def test_tuned_gains_by_its_picks():
    assert train.compare(["tuned", "tuned,without=beams"], "crowd", 12)[1]["difference_interval"][0] > 0


@pytest.mark.parametrize("group", ["beams", "sensor", "screens"])
def test_each_constant_acts_where_its_scenario_has_what_it_needs(group):
    names = [name for name, constant in TABLE.items() if constant.needs == group]
    changed = [UNTUNED | {name: UNTUNED[name] + 3 * TABLE[name].step} for name in names]
    for scenario in (SENSED, load_scenario("xr-nr", episode_slots=200))[: 1 + (group != "screens")]:
        env, rule, differs = make(scenario=scenario, actions="control"), ControlAgent([UNTUNED, *changed]), False
        seen, state = env.reset(seed=0)[0], None
        for _ in range(200):
            actions, state = rule.predict({key: np.stack([one] * (1 + len(names))) for key, one in seen.items()}, state)
            differs |= (actions[1:] != actions[0]).any(axis=1)
            seen = env.step(actions[0])[0]
        assert dict(zip(names, differs, strict=True)) == {name: TABLE[name].matters_in(scenario) for name in names}


@pytest.mark.bounds
def test_tuned_forgets_the_episode_before_and_picks_nothing_in_a_handover():
    scenario = load_scenario("city-beams", episode_slots=60, blockage={"lookahead_ms": 5})
    env, rule, state, played, handovers = make(scenario=scenario, actions="control"), agents.make("tuned"), None, [], 0
    for seed in (0, 1, 0):
        seen = env.reset(seed=seed)[0]
        for _ in range(60):
            action, state = rule.predict(seen, state)
            assert not action[-70 * 8 :].reshape(70, 8)[seen["beam"] == NOBODY].any()
            handovers += (seen["beam"] == NOBODY).sum()
            played.append(action)
            seen = env.step(action)[0]
    assert handovers > 0
    assert np.array_equal(played[:60], played[120:])

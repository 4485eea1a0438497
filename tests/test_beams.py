"""Beams, against published values and the literal oracle; and what learners get of them."""

from contextlib import suppress

import beam_oracle
import gymnasium as gym
import link_oracle
import numpy as np
import oracle
import pytest
from commands import result_of, run
from gymnasium.utils.env_checker import check_env
from support import APPS, NETWORK, THRONG, assert_mean, make, rollout, row, same, sampled
from test_network import TOWN
from test_screens import literal_loss_db

import agents
import train
from dualmode_env import InputError, beam_gain_db, load_scenario, record_episode
from dualmode_env.render.beams import beam_wedges_m
from dualmode_env.sb3 import make_vec_env
from dualmode_env.scenario.tables import Beams
from dualmode_env.spaces.beams import in_sweep
from dualmode_env.world.antenna import sweep_strides
from dualmode_env.world.world import World, WorldModels
from train.export.onnx_graph import graph_of

GRID, HANDSET = {"kind": "grid", "period_ms": 6}, {"antenna_gain_dbi": 3}
CELL = load_scenario("xr-nr", users=4, episode_slots=60, fading="none", beams=GRID, mmwave=HANDSET)
NET = load_scenario(TOWN, users=5, beams=GRID | {"azimuths": 4, "zeniths": 2, "columns": 4}, mmwave=HANDSET)
SCENARIOS = {
    "cell": CELL,
    "cell over stretches": load_scenario(
        CELL,
        users=2,
        episode_slots=270,
        radius_m=30,
        blockage=THRONG | {"body": True},
        placement={"speed_m_per_s": 9},
        beams={"measured": 8, "reported": 2, "period_ms": 2},
        link={"report_delay_ms": 5},
    ),
    "standing, one path": load_scenario(CELL, placement="uniform", beams={"reflections": 0, "reported": 1}),
    "network": NET,
    "sectors among screens": load_scenario(
        NET, users=3, episode_slots=270, blockage=THRONG, network={"sites": 1, "sectors": 3}, beams={"measured": 4}
    ),
    "total blockage": load_scenario(NET, blockage={"loss_db": None}, placement={"speed_m_per_s": 30}),
}


def test_a_panels_gains():
    towards = [90, 90, 90, 100, 105], [0, 7.18, 21.07, 30, 40]
    found_db = beam_gain_db(*towards, [90, 90, 90, 100, 95], [0, 0, 0, 30, 35], 4, 8)
    assert found_db == pytest.approx([23.05, 19.04, 8.99, 20.21, 15.66], abs=0.01)
    zenith_deg, azimuth_deg = np.random.default_rng(0).uniform([0, -180], [180, 180], (300, 2)).T
    expected = beam_oracle.panel_gain(zenith_deg, azimuth_deg, 110, -40, 3, 16)
    assert 10 ** (beam_gain_db(zenith_deg, azimuth_deg + 360, 110, -40, 3, 16) / 10) == pytest.approx(expected)
    for wrong in ((90, 0, 90, 0, 0, 8), (90, 0, 90, 0, 4, 1.5), (-5, 0, 90, 0, 4, 8), (90, np.nan, 90, 0, 4, 8)):
        with pytest.raises(InputError):
            beam_gain_db(*wrong)


def agrees_with_oracle(scenario, actions, seed):
    env, rng = make(scenario=scenario, actions=actions, details=True), np.random.default_rng(seed)
    with suppress(link_oracle.TooCloseToCall):
        literal = (beam_oracle.BeamNetwork if scenario.stations > 1 else beam_oracle.BeamCell)(scenario, seed)
        oracle.assert_same_observation(env.reset(seed=seed)[0], literal, slack=2e-3)
        for _ in range(scenario.episode_slots):
            shape = env.action_space.shape
            action = rng.uniform(-0.8, 1.2, shape) * rng.choice([0, 0.3, 1], shape)
            action[2 * scenario.apps :] *= rng.random() < 0.3
            grants = literal.control(action) if actions == "control" else literal.priority(action)
            result = env.step(action)
            oracle.assert_same_step(result, literal, *grants, slack=2e-3)
            assert env.observation_space.contains(result[0])
        return literal.finished > 0
    return False


@pytest.mark.parametrize("actions", ["priority", "control"])
@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.slow_but("control", "^network")
def test_the_beams_are_the_literal_ones(name, actions):
    assert any(agrees_with_oracle(SCENARIOS[name], actions, seed) for seed in range(12))


def test_paths_lead_to_the_user_and_to_points_that_stay():
    scenario = load_scenario(
        CELL, users=60, episode_slots=300, blockage={"users": "all"}, placement={"speed_m_per_s": 60}
    )
    recording = record_episode(scenario)
    x_m, y_m = np.moveaxis(recording.positions_m, -1, 0)
    zenith_deg, azimuth_deg, gain_db = (
        getattr(recording, f"path_{name}")[:, :, 0] for name in ("zenith_deg", "azimuth_deg", "gain_db")
    )
    assert azimuth_deg[..., 0] == pytest.approx(np.degrees(np.arctan2(y_m, x_m)), abs=1e-3)
    assert zenith_deg[..., 0] == pytest.approx(90 + np.degrees(np.arctan(8.5 / np.hypot(x_m, y_m))), abs=1e-3)
    assert (gain_db[..., 0] == np.where(recording.clear, 0, -15)).all()
    for reflected in (zenith_deg, azimuth_deg, gain_db):
        assert (reflected[..., 1:] == reflected[0, :, 1:]).all()
    assert -15 <= gain_db[..., 1:].min() < gain_db[..., 1:].max() <= -8
    assert_mean(gain_db[0, :, 1:], -11.5)
    assert np.cos(np.radians(azimuth_deg[0, :, 1:] - azimuth_deg[0, :, :1])).min() >= 0
    assert 10 ** (recording.beam_gains_db(7) / 10) == pytest.approx(
        beam_oracle.beam_gains(recording, recording.path_gain_db)[7], rel=1e-3, abs=1e-5
    )


def test_screens_act_on_both_legs_of_a_reflection():
    buses = {"kind": "screens", "people": {"per_m2": 0}, "buses": {"per_m2": 0.002}}
    scenario = load_scenario(CELL, users=20, episode_slots=4, blockage=buses, path_loss={"station_height_m": 3})
    recording, world = record_episode(scenario), World(WorldModels(scenario), "0/0")
    world.draw()
    centres, legs_db = world.crowds["buses"].within(0, -200 - 200j, 200 + 200j)[0], []
    for user, _, path in np.ndindex(20, 1, 2):
        *point, weaker_db = (values[user, 0, path] for values in world.path_model.reflectors)
        legs = ((complex(*recording.positions_m[0, user]), 1.5), point), (point, (0, 3))
        legs_db.append([sum(literal_loss_db(*leg, (bus, 1.6), 12, 3.2, 28, 12) for bus in centres) for leg in legs])
        assert recording.path_gain_db[0, user, 0, 1 + path] == pytest.approx(-weaker_db - sum(legs_db[-1]), abs=0.05)
    assert np.min(np.max(legs_db, axis=0)) > 6


def test_a_panel_takes_the_place_of_a_sectors_column():
    sectors = load_scenario(TOWN, network={"sectors": 3}, episode_slots=1)
    plain, omni, panels = (
        record_episode(load_scenario(sectors, **changes)).coupling_loss_db[0]
        for changes in ({}, {"network": {"sectors": 1}}, {"beams": "grid"})
    )
    assert same(panels[0], plain[0])
    assert np.ptp(panels[1].reshape(-1, 3), axis=1).max() == 0
    assert panels[1].mean() == pytest.approx(omni[1].mean(), abs=6)


@pytest.mark.parametrize(("measured", "sweep_ms"), [(None, 96 * 0.0357), (8, 24 * 0.0357)])
def test_a_sweep_costs_airtime(measured, sweep_ms):
    strong = load_scenario("xr-nr", mmwave={"power_dbm": 90}, blockage={"users": "none"})
    plain, swept = (
        make(scenario=strong, beams=beams).reset(seed=0)[0]["mmwave_mbit"]
        for beams in ("none", {"kind": "grid", "measured": measured})
    )
    assert swept == pytest.approx(plain * (1 - sweep_ms / 20), rel=1e-3)


@pytest.mark.parametrize(("azimuths", "zeniths"), [(8, 4), (16, 4), (6, 3), (5, 1)])
def test_any_part_of_the_grid_is_spread_evenly_round_the_top_zenith(azimuths, zeniths):
    for count in (count for count in range(1, 65) if azimuths * zeniths % count == 0):
        grid = azimuths, zeniths, 3, *sweep_strides(Beams(azimuths=azimuths, zeniths=zeniths, measured=count))
        measured = np.flatnonzero(in_sweep(grid, np.arange(3 * azimuths * zeniths)))
        top = measured[measured % zeniths == 0] // zeniths
        assert len(measured) == 3 * count
        assert len(set(np.diff(top, append=top[0] + 3 * azimuths))) == 1
        assert len(top) >= len(measured) / zeniths


def test_a_user_on_a_reflection_finds_no_blockage():
    never_clear = {"users": "all", "min_los_probability": 0, "max_los_probability": 0, "loss_db": 60}
    env = make(scenario=CELL, users=20, blockage=never_clear, episode_slots=200)
    env.reset(seed=0)
    seen = rollout(env, [[0] * 40 + [1] * 40] * 199)[-1][0]
    assert seen["los_clear"].sum() > seen["los_blocked"].sum() > 0


def test_a_report_has_a_decibel_of_noise():
    scenario = load_scenario(CELL, users=400, beams={"measured": 1, "reported": 3})
    seen, recording = make(scenario=scenario).reset(seed=0)[0], record_episode(scenario)
    gains_db = np.take_along_axis(
        recording.beam_gains_db(0)[:, 0], seen["reported_beams"].reshape(-1, 3).astype(int), 1
    )
    snr_db = oracle.link_budget_db(scenario, scenario.mmwave) - 3 - recording.coupling_loss_db[0, 1] + gains_db
    errors_db = seen["reported_beam_snr_db"] - snr_db.ravel()
    assert_mean(errors_db, 0)
    assert_mean(errors_db**2, 1)


@pytest.mark.bounds
def test_a_mixture_plays_each_scenario_as_it_is_alone():
    mixture = [SCENARIOS[name] for name in ("cell over stretches", "network", "sectors among screens")] + [TOWN]
    batch = gym.make_vec(NETWORK, 12, scenario=mixture)
    batch.reset(seed=list(range(12)))
    action = np.zeros(batch.action_space.shape)
    action[:, : 2 * TOWN.apps] = 1
    last, played = rollout(batch, [action] * 50)[-1], set()
    assert batch.observation_space.contains(last[0])
    for index in range(12):
        alone = make(scenario=(scenario := batch._core.batch.world(index).models.scenario))
        alone.reset(seed=index)
        seen = rollout(alone, [np.ones(2 * scenario.apps)] * 50)[-1][0]
        for key in {"beam", "cqi_beam", "mmwave_sinr_db"} & seen.keys():
            assert same(seen[key], row(last[0], index)[key][: scenario.users])
        played.add(scenario)
    assert len(played) == 4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("actions", ["control", "apps"])
def test_gymnasiums_checker(actions):
    check_env(make(scenario=NET, actions=actions), skip_render_check=True)


def test_rows_show_the_reports_and_pick_as_control_does():
    scenario = load_scenario(NET, blockage=THRONG | {"lookahead_ms": 5}, apps_per_user=1, users=12)
    ours, plain = (make(scenario=scenario, actions=actions) for actions in ("apps", "control"))
    rows, seen, picks = ours.reset(seed=0)[0], plain.reset(seed=0)[0], 0
    for action in sampled(ours.action_space, 40):
        named, in_use = dict(zip(ours.feature_names, rows["features"].T, strict=True)), rows["features"][:, 0] > 0
        snr_db, has_beam = seen["reported_beam_snr_db"].reshape(12, 4), in_use & (seen["beam"] >= 0)
        expected = {
            "beam_snr_db": (snr_db[:, 0] - 20) / 12,
            "beam_reported_3_lag_db": (snr_db[:, 0] - snr_db[:, 3]) / 5,
            "beam_reported_1_down_steps": seen["reported_beams"][1::4] % 2 - seen["beam"] % 2,
            "beam_reported_1_left_steps": ((seen["reported_beams"][1::4] // 2 - seen["beam"] // 2 + 6) % 12 - 6) / 2,
            "beam_is_of_cqi": seen["beam"] == seen["cqi_beam"],
            "lookahead_candidate_2_db": seen["mmwave_lookahead_db"][2::3] / 5,
        }
        for name, values in expected.items():
            assert named[name][has_beam] == pytest.approx(np.clip(values, -4, 4)[has_beam], abs=1e-5), name
        assert in_use[(seen["beam"] >= 0) & (seen["beam_report_age_slots"] <= 3) & (seen["slot"] % 6 == 3)].all()
        action[:, :14], control = 0, np.zeros(plain.action_space.shape)
        control[:24], control[-96:] = 1, (action * rows["reads"])[:, 14:].ravel()
        rows, _, _, _, info = ours.step(action)
        seen, _, _, _, expected_info = plain.step(control)
        assert same({key: info[key] for key in expected_info}, expected_info)
        picks += np.sum(seen["beam"] != seen["reported_beams"][::4])
    assert picks > 50


@pytest.mark.filterwarnings("ignore:An outage of 0")
@pytest.mark.parametrize("scenario", [CELL, NET], ids=["cell", "network"])
def test_every_kind_of_agent_plays_and_stays_above_the_floor(scenario):
    *rows, floor = train.compare(["tuned", "learned", "index", "standard", "paper"], scenario, episodes=2, floor=True)
    assert floor["outage"] <= min(one["outage"] for one in rows) < 0.9


def test_a_policy_reads_other_layouts_by_name():
    scenario = load_scenario(NET, blockage=THRONG | {"lookahead_ms": 5}, network={"candidates": 5})
    env = make_vec_env(APPS, n_envs=4, scenario=scenario)
    model, shipped = agents.AppPPO("AppPolicy", env, seed=0), agents.make("apps-ppo", task="city")
    model.policy.take_weights(shipped)
    names, seen = env.get_attr("action_names")[0], env.reset()
    for _ in range(15):
        action = shipped.predict(seen)[0]
        assert model.predict(seen, deterministic=True)[0][..., :14] == pytest.approx(action[..., :14], abs=1e-5)
        assert not action[..., 14:].any()
        seen = env.step(action)[0]
    model.learn(300)
    assert model.policy.actor.job.head.bias[8:].abs().min() > 0
    assert names[-8:-4] == ("beam_left", "beam_right", "beam_up", "beam_down")
    assert train.compare([model], [CELL, TOWN], episodes=1)[1]["outage"] < 1


@pytest.mark.parametrize("start", ["apps-ppo", pytest.param("tuned", marks=pytest.mark.slow)])
def test_a_run_with_beams_and_the_sensor_trains_tunes_and_exports(start, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = (
        "users=4",
        "episode_slots=30",
        "beams=grid",
        "beams.reported=2",
        "blockage=screens",
        "blockage.lookahead_ms=9",
    )
    cell = "--scenario", "xr-nr", "--set", *keys, "--episodes", 2
    run("sb3", *cell, "--init", start, "--steps", 300, "--validations", 1, "--settings", "n_envs=4", "--out", "ppo")
    run("tune", *cell, "--rule", "ppo", "--generations", 1, "--out", "tuned-on")
    rows = result_of(capsys, "evaluate", *cell, "--agents", "ppo", "tuned-on", "tuned-on,without=beams")["results"]
    assert [one["has_sensor"] for one in rows] == [True] * 3
    assert agents.make("tuned-on").columns == agents.make("ppo").policy.columns == (3, 2, True)
    assert len(graph_of(agents.make("tuned-on"), "it").feature_names) == 121 + 6 + 7 * 3 + 2 * 4 + 4


@pytest.mark.parametrize("sectors", [1, 3])
def test_a_picture_has_each_beam_towards_its_user_and_the_screens(sectors):
    direct = {"beams": {"reflections": 0, "azimuths": 8, "columns": 8}, "network": {"sectors": sectors}}
    envs = [make(scenario=NET, **direct, blockage=one, render_mode="rgb_array") for one in ({"users": "none"}, THRONG)]
    for env in envs:
        env.reset(seed=0)
        rollout(env, [[0] * 10 + [1] * 10] * 9)
    batch, is_green = envs[0]._core.batch, [env.render()[60:460].argmax(axis=2) == 1 for env in envs]
    wedges_m, served = beam_wedges_m(batch, 0), batch.app_column("airtime")[0].nonzero()[0] // 2
    assert len(served) > 0
    towards_m, middle_m = batch.positions_m(0)[served] - wedges_m[:, 0], wedges_m[:, 1:].mean(axis=1) - wedges_m[:, 0]
    assert (np.linalg.norm(towards_m - middle_m, axis=1) < 0.35 * np.linalg.norm(towards_m, axis=1)).all()
    assert is_green[1].sum() > 5000 > is_green[0].sum()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scenario": "street", "beams": "grid"}, "beams need the NR link"),
        ({"beams": {"measured": 5}}, "one of 1, 2, 4, 8, 16, 32"),
        ({"beams": {"measured": 1}}, "beams.reported: is 4, but a station sends only 3"),
        ({"beams": {"period_ms": 3}}, "3 leaves no airtime, as a station takes 3.43 ms"),
        ({"scenario": NET, "network": {"side_lobe_db": 9}}, "side_lobe_db: has no effect unless beams.kind is 'none'"),
        ({"scenario": "city", "beams": {"rows": 2}}, "unless beams.kind is 'grid'"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        load_scenario(**{"scenario": CELL} | changes)

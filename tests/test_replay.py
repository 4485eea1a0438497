"""Recorded power, gain maps and recorded traffic in an episode."""

import json
import os
import pickle
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import NETWORK, PRIORITY, assert_mean, rollout, same, sampled

import train
from dualmode_env import InputError, load_scenario, record_episode
from dualmode_env.traces import gain_map
from dualmode_env.world.world import WorldModels
from train.sweep.grid import make_grid
from train.sweep.sweep_file import read_sweep
from train.sweep.task import TEST_FILE
from train.sweep.work import do_task

POWER_DBM = np.random.default_rng(0).normal(-70, 5, (4, 301)).round(1)  # microwave and mmWave of a, then of b
CHANGES_DB = POWER_DBM - np.median(POWER_DBM, axis=1, keepdims=True)
X_M, Y_M = np.arange(1000.0, 1201, 4), np.arange(-50.0, 51, 5)
SITES_M = np.array([[1050.0, 0], [1180, 20]])
BASE = {"users": 6, "slot_ms": 1, "episode_slots": 600, "blockage": {"users": "none"}}
WALKING = {"kind": "waypoint", "speed_m_per_s": 100}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def power_trace(power_dbm=POWER_DBM, **keys):
    np.savetxt("power.csv", power_dbm.T, "%.1f", ",", header="a_low,a_high,b_low,b_high", comments="")
    columns = {"microwave_columns": ["a_low", "b_low"], "mmwave_columns": ["a_high", "b_high"]}
    return {"kind": "trace", "files": ["power.csv"], "sample_ms": 1, **columns, **keys}


def replayed_db(recording):
    """(slots, band, user, site)"""
    offsets_m = recording.positions_m[:, :, None] - recording.sites_m
    decades = np.log10(np.linalg.norm(offsets_m, axis=-1))
    return np.stack([38 + 30 * decades, 70 - 18 + 20 * decades], axis=1) - recording.coupling_loss_db


def place_in(pairs_db, replay_db):
    """The pair and the start at which both bands of (slots, band) are found."""
    slots = (np.arange(pairs_db.shape[2])[:, None] + np.arange(len(replay_db))) % pairs_db.shape[2]
    errors_db = np.abs(pairs_db[:, :, slots] - replay_db.T[:, None]).max(axis=(1, 3))
    assert errors_db.min() < 1e-3
    return np.unravel_index(errors_db.argmin(), errors_db.shape)


@pytest.mark.parametrize(
    "more",
    [{}, {"placement": WALKING}, {"link": "nr", "network": {"positions_m": [[0, 0], [150, 0]]}}],
    ids=["standing", "walking", "network"],
)
@pytest.mark.bounds
def test_each_link_replays_the_same_instants_of_one_pair(more):
    changes_db = replayed_db(record_episode(load_scenario(BASE, path_loss=power_trace(), **more)))
    links = changes_db.reshape(600, 2, -1)
    places = {place_in(CHANGES_DB.reshape(2, 2, -1), links[..., link]) for link in range(links.shape[2])}
    assert len(places) == links.shape[2]
    assert {pair for pair, _ in places} == {0, 1}


@pytest.mark.parametrize(("sample_ms", "repeats", "in_a_slot"), [(0.25, 1, 4), (3, 3, 1), (0.4, 2, 5)])
def test_a_slot_has_the_mean_of_its_samples(sample_ms, repeats, in_a_slot):
    fine_db = CHANGES_DB.repeat(repeats, axis=1)
    slots_db = fine_db[:, : fine_db.shape[1] // in_a_slot * in_a_slot].reshape(2, 2, -1, in_a_slot).mean(axis=3)
    recording = record_episode(load_scenario(BASE, path_loss=power_trace(sample_ms=sample_ms)))
    assert place_in(slots_db, replayed_db(recording)[:, :, 0, 0])


def test_a_column_may_be_in_several_pairs():
    path_loss = power_trace(microwave_columns=["b_low", "b_low"])
    replay_db = replayed_db(record_episode(load_scenario(BASE, users=12, path_loss=path_loss)))
    assert {place_in(CHANGES_DB[[[2, 1], [2, 3]]], replay_db[:, :, user, 0])[0] for user in range(12)} == {0, 1}


def test_missing_power_is_held_or_lost():
    power_dbm = np.full((4, 100), -70.0)
    power_dbm[1::2, 9], power_dbm[1::2, 10:30] = -74, np.nan

    def mmwave_db(**keys):
        scenario = load_scenario(BASE, episode_slots=100, path_loss=power_trace(power_dbm, **keys))
        return np.sort(replayed_db(record_episode(scenario))[:, 1, 0, 0]).round(3).tolist()

    with pytest.warns(UserWarning, match="gaps of up to 20 samples"):
        assert mmwave_db() == [-4] * 21 + [0] * 79
    assert max(mmwave_db(missing="blocked")[:20]) < -150


@pytest.mark.parametrize("name", ["pedestrian.csv", "vehicle.csv"])
def test_the_measured_bands_dip_together_as_in_the_file(name):
    if not os.environ.get("DUALMODE_TRACES"):
        pytest.skip("DUALMODE_TRACES is not set")
    path = Path(os.environ["DUALMODE_TRACES"], "two-bands", name)
    power_dbm = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1))
    keys = {"files": path, "microwave_columns": "a_microwave_dbm", "mmwave_columns": "a_mmwave_dbm"}
    scenario = load_scenario(BASE, users=1, episode_slots=len(power_dbm), path_loss=power_trace(**keys))
    replay_db, file_db = replayed_db(record_episode(scenario))[:, :, 0, 0], power_dbm - np.median(power_dbm, axis=0)
    assert sorted(replay_db.round(2).tolist()) == sorted(file_db.round(2).tolist())
    assert replay_db[replay_db[:, 1] < -10, 0].mean() < -1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mmwave_columns": ["a_high"]}, "must pair up"),
        ({"mmwave_columns": []}, "mmwave_columns.*is missing"),
        ({"sample_ms": None}, "sample_ms.*is missing"),
        ({"mmwave_columns": ["a_high", "c_high"]}, "power.csv.*c_high"),
        ({"mmwave_columns": ["a_high", "a_low"]}, "'a_low' is named twice"),
        ({"files": ["gone.csv"]}, "gone.csv"),
        ({"power_dbm": np.eye(4)}, "holds flags, not power"),
        ({"power_dbm": np.where(np.eye(4, 301), -999, POWER_DBM)}, "line 2.*is no power"),
    ],
)
def test_a_faulty_power_trace_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        gym.make(PRIORITY, path_loss=power_trace(**keys))


def map_arrays(sites=1):
    """Every gain differs, and a building stands between the sites."""
    gains_db = np.random.default_rng(1).uniform(-110, -70, (2, sites, len(Y_M), len(X_M)))
    gains_db[0, :, 4:17, 20:30], gains_db[1, :, 4:17, 20:35] = np.nan, -np.inf
    bands = {"microwave_gain_db": gains_db[0], "mmwave_gain_db": gains_db[1]}
    return {"x_m": X_M, "y_m": Y_M, "sites_m": SITES_M[:sites], **bands}


def saved_map(sites=1, **changes):
    np.savez("map.npz", **{name: one for name, one in (map_arrays(sites) | changes).items() if one is not None})
    return {"kind": "map", "file": "map.npz"}


def gains_at_db(positions_m, sites):
    """(slots, band, user, site), of the nearest grid point."""
    column, row = (np.abs(positions_m[..., [axis]] - grid).argmin(axis=-1) for axis, grid in enumerate((X_M, Y_M)))
    arrays = map_arrays(sites)
    return np.array([arrays[f"{band}_gain_db"][:, row, column] for band in ("microwave", "mmwave")]).transpose(
        2, 0, 3, 1
    )


@pytest.mark.parametrize("sites", [1, 2])
@pytest.mark.parametrize(
    "placement", [{}, WALKING, WALKING | {"hotspots": 2, "hotspot_radius_m": 15}], ids=["stand", "walk", "hotspots"]
)
@pytest.mark.bounds
def test_users_have_the_maps_gains_and_stay_where_it_has_coverage(sites, placement):
    scenario = load_scenario(BASE, users=40, link="nr", path_loss=saved_map(sites), placement=placement)
    recording = record_episode(scenario)
    positions_m, expected_db = recording.positions_m, gains_at_db(recording.positions_m, sites)
    found_db = np.array([0, -18])[:, None, None] - recording.coupling_loss_db
    is_reached = np.isfinite(expected_db)
    assert is_reached[:, 0].all()
    assert not is_reached[:, 1].all()
    np.testing.assert_allclose(found_db[is_reached], expected_db[is_reached], atol=1e-3)
    assert found_db[~is_reached].max() < -200
    assert ((positions_m >= [1000, -50]) & (positions_m <= [1200, 50])).all()
    assert np.array_equal(recording.sites_m, SITES_M[:sites])
    steps_m = np.linalg.norm(np.diff(positions_m, axis=0), axis=-1)
    assert steps_m.max() <= 0.1001
    assert steps_m.mean() == pytest.approx(0.1 * bool(placement), abs=0.003)


def test_users_are_uniform_over_the_covered_area():
    scenario = load_scenario(BASE, users=4000, episode_slots=1, min_distance_m=0.1, path_loss=saved_map())
    x_m = record_episode(scenario).positions_m[0, :, 0]
    assert_mean((x_m > 1078) & (x_m < 1118), 40 * 35 / (200 * 100 - 40 * 65), slack=0.002)


def test_users_keep_their_distance_from_a_site_on_a_coarse_grid():
    scenario = load_scenario(BASE, users=4000, episode_slots=1, min_distance_m=10, path_loss=saved_map())
    assert 10 <= np.linalg.norm(record_episode(scenario).positions_m[0] - SITES_M[0], axis=-1).min() < 15


@pytest.mark.bounds
def test_a_walker_next_to_a_wall_always_finds_a_way():
    scenario = load_scenario(BASE, users=200, path_loss=saved_map(), placement=WALKING)
    walkers, origins = WorldModels(scenario).placement(scenario, np.random.default_rng(0)), np.nextafter(1078, 0) + 0j
    walkers.turn_m[:] = 0
    walkers._take_lines(np.arange(200), np.full(200, origins))
    x_m = walkers.draw(200)[..., 0]
    assert (x_m.min(axis=0) < 1078 - 1e-4).all()
    assert x_m.max() <= 1078


def test_a_map_whose_rows_run_down_is_the_same_map():
    first = record_episode(load_scenario(BASE, path_loss=saved_map()))
    flipped = {name: one[:, ::-1] for name, one in map_arrays().items() if one.ndim == 3}
    second = record_episode(load_scenario(BASE, path_loss=saved_map(y_m=Y_M[::-1], **flipped)))
    assert np.array_equal(first.coupling_loss_db, second.coupling_loss_db)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


NOWHERE = np.full((1, len(Y_M), len(X_M)), np.nan)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mmwave_gain_db": None}, "lacks mmwave_gain_db"),
        ({"mmwave_gain_db": NOWHERE[:, 1:]}, r"mmwave_gain_db has the shape \(1, 20, 51\), but .* \(1, 21, 51\)"),
        ({"sites_m": SITES_M}, "microwave_gain_db has the shape"),
        ({"sites_m": np.zeros((1, 3))}, r"not \(sites, 2\)"),
        ({"microwave_gain_db": NOWHERE, "mmwave_gain_db": NOWHERE}, "no coverage"),
        ({"mmwave_gain_db": np.full_like(NOWHERE, 90)}, "not a loss or a linear gain"),
        ({"mmwave_gain_db": np.zeros_like(NOWHERE) - 90 * (X_M > 1100)}, "NaN for no coverage"),
        (map_arrays(2) | {"sites_m": SITES_M[[0, 0]]}, "sites_m: sites 0 and 1 are in one place"),
        ({"x_m": np.roll(X_M, 1)}, "rise or fall"),
        ({"y_m": Y_M.astype(str)}, "real numbers"),
        ({"x_m": np.array([Trap()])}, "plain numbers"),
    ],
)
def test_a_faulty_map_is_refused(changes, message):
    with pytest.raises(InputError, match=f"map.npz.*{message}"):
        load_scenario(path_loss=saved_map(**changes))
    assert not Path("unpickled").exists()


def test_a_pickle_is_no_map():
    Path("map.npz").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(InputError, match=r"no \.npz file"):
        load_scenario(path_loss={"kind": "map", "file": "map.npz"})
    assert not Path("unpickled").exists()


def test_a_map_past_the_limit_is_refused_packed_or_not(monkeypatch):
    monkeypatch.setattr(gain_map, "TRACE_LIMIT_BYTES", 10_000)
    with pytest.raises(InputError, match="limit"):
        load_scenario(path_loss=saved_map())
    with zipfile.ZipFile("map.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in map_arrays():
            archive.writestr(f"{name}.npy", bytes(10_000))
    with pytest.raises(InputError, match="unpacks to 50,000 bytes"):
        load_scenario(path_loss={"kind": "map", "file": "map.npz"})


def test_a_maps_sites_are_the_networks():
    scenario = load_scenario("city", path_loss=saved_map(2))
    assert np.array_equal(scenario.network.positions_m, SITES_M)
    assert load_scenario(scenario.model_dump(mode="json")) == scenario
    with pytest.raises(InputError, match="own sites"):
        load_scenario(scenario, network={"sites": 7})


@pytest.mark.parametrize("sites", [1, 2])
def test_pictures_show_the_map(sites):
    def green_share(**path_loss):
        env = gym.make(NETWORK, scenario=BASE, link="nr", render_mode="rgb_array", **path_loss)
        env.reset(seed=0)
        red, green, blue = env.render().astype(int).transpose(2, 0, 1)
        return np.mean((green > red + 10) & (green > blue + 10) & (red > 150))

    assert green_share(path_loss=saved_map(sites)) > 0.03 > 10 * green_share()


GAPS_MS, SIZES_KBIT = np.array([16.5, 3.25, 30, 9, 0, 21.25]), np.array([400, 90, 250, 700, 10, 55])


def stream(header="gap,size", rows=None, **keys):
    rows = np.column_stack([GAPS_MS, SIZES_KBIT]) if rows is None else rows
    np.savetxt("stream.csv", rows, "%.15g", ",", header=header, comments="")
    usual = {"gap_column": "gap", "time_unit": "ms", "size_column": "size", "size_unit": "kbit", "deadline_ms": 7}
    return {"kind": "trace", "trace": {"files": "stream.csv", **usual, **keys}}


@pytest.mark.parametrize("by_time", [False, True])
@pytest.mark.bounds
def test_every_app_replays_the_stream_from_a_point_of_its_own(by_time):
    gaps_ms, traffic = GAPS_MS.copy(), stream()
    if by_time:
        times_s, gaps_ms[-1] = 1.7e9 + (np.cumsum(GAPS_MS) - GAPS_MS) / 1000, GAPS_MS[:-1].mean()
        keys = {"gap_column": None, "time_column": "time", "time_unit": "s", "size_unit": "byte"}
        traffic = stream("size,time", np.column_stack([SIZES_KBIT * 125, times_s]), **keys)
    jobs = record_episode(load_scenario(BASE, traffic=traffic)).jobs
    assert (jobs["deadline_slot"] - jobs["arrival_slot"] == 5).all()
    starts = set()
    for app in range(18):
        own = jobs[jobs["app"] == app]
        rows = (np.abs(SIZES_KBIT / 1000 - own["size_mbit"][0]).argmin() + np.arange(len(own))) % 6
        np.testing.assert_allclose(own["size_mbit"], SIZES_KBIT[rows] / 1000, rtol=1e-6)
        assert np.ptp(own["arrival_slot"] - (np.cumsum(gaps_ms[rows]) - gaps_ms[rows])) < 1.01
        assert own["arrival_slot"][0] <= 30
        assert own["arrival_slot"][-1] >= 569
        starts.add((rows[0], own["arrival_slot"][0]))
    assert len(starts) > 12


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time_column": "gap"}, "either this or gap_column"),
        ({"size_unit": None}, "size_unit.*is missing"),
        ({"size_column": "bytes"}, "stream.csv.*bytes"),
        ({"gap_column": None, "time_column": "gap"}, "line 3.*earlier than the row before"),
        ({"rows": [[5, 1], [-1, 2], [5, 3]]}, "line 3.*negative gap"),
        ({"rows": [[5, 1], [5, np.nan], [5, 3]]}, "line 3.*missing"),
        ({"rows": [[5, 2], [5, -2], [5, 3]]}, "line 3.*no size"),
        ({"rows": [[0, 5], [0, 6]]}, "span some time"),
    ],
)
def test_a_faulty_stream_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        gym.make(PRIORITY, scenario=BASE, traffic=stream(**keys))


@pytest.mark.parametrize(
    ("row", "unit", "size_mbit"),
    [
        ("16.5;41,250", "kbit", None),
        ("16;41.250", "byte", None),
        ("16,5;41.250", "kbit", None),
        ("16,5;41,250", "kbit", 0.04125),
        ("16;41.250", "kbit", 0.04125),
    ],
)
def test_a_thousands_separator_is_not_taken_for_a_decimal_mark(row, unit, size_mbit):
    scenario = load_scenario(BASE, traffic=stream(size_unit=unit))
    Path("stream.csv").write_text("gap;size\n" + f"{row}\n" * 5)
    if size_mbit:
        np.testing.assert_allclose(record_episode(scenario).jobs["size_mbit"], size_mbit, rtol=1e-6)
    else:
        with pytest.raises(InputError, match=r"line 2.*thousands separator"):
            record_episode(scenario)


def test_a_stream_of_several_users_warns():
    rows = np.column_stack([GAPS_MS, SIZES_KBIT, [1, 2, 3] * 2])
    with pytest.warns(UserWarning, match="'ue' seems to say which link"):
        gym.make(PRIORITY, scenario=BASE, traffic=stream("gap,size,ue", rows))


def test_a_stream_of_packets_warns_that_an_app_finishes_one_job_a_slot():
    with pytest.warns(UserWarning, match="at most one a slot"):
        gym.make(PRIORITY, scenario=BASE, traffic=stream(rows=[[0.1, 12]] * 5))


@pytest.mark.parametrize("path_loss", [power_trace, saved_map])
def test_a_batch_holds_one_copy_of_its_files_and_a_copy_goes_on_alike(path_loss):
    scenario = load_scenario(BASE, path_loss=path_loss(), traffic=stream(), placement=WALKING)
    env = gym.make_vec(PRIORITY, 3, scenario=scenario)
    env.reset(seed=0)
    worlds = [env._core.batch.world(cell) for cell in range(3)]
    assert len({id(getattr(world.file_gains, "pairs", None) or world.file_gains.map) for world in worlds}) == 1
    twin, actions = pickle.loads(pickle.dumps(env)), sampled(env.action_space, 300)
    assert same(rollout(env, actions), rollout(twin, actions))


def test_the_files_travel_with_a_sweeps_tasks():
    power_trace(), saved_map(), stream()
    traffic = (
        "users = 4\nepisode_slots = 30\nslot_ms = 1\n[traffic]\nkind = 'trace'\n[traffic.trace]\nfiles = 'stream.csv'\n"
        "gap_column = 1\ntime_unit = 'ms'\nsize_column = 2\nsize_unit = 'mbit'\n[path_loss]\n"
    )
    Path("map.toml").write_text(traffic + "kind = 'map'\nfile = 'map.npz'")
    Path("power.toml").write_text(
        traffic + "kind = 'trace'\nfiles = 'power.csv'\nsample_ms = 1\nmicrowave_columns = 1\nmmwave_columns = 2"
    )
    Path("sweep.toml").write_text("scenarios = ['map.toml', 'power.toml']\nagents = ['index']\nepisodes = 3")
    grid = make_grid(read_sweep(Path("sweep.toml")))
    expected = [train.compare(["index"], name, episodes=3)[0]["outage"] for name in ("map.toml", "power.toml")]
    for path in list(Path().iterdir()):
        path.unlink()
    for planned, outage in zip(grid.runs, expected, strict=True):
        files = do_task(planned.task, {name: grid.files[name] for name in planned.task.files}, Path.cwd())
        assert json.loads(files[TEST_FILE])["result"]["outage"] == outage > 0

"""Presets, overrides, files as people save them, and what is refused."""

import pickle
import re
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np
import pydantic
import pytest
from support import ALLOCATION, PRIORITY

from dualmode_env import PRESETS, InputError, Scenario, load_scenario, record_episode
from dualmode_env.scenario.messages import all_keys

FILE = """# Café district
base = "crowded"
users = 40
load_mbit = 0.5

[mmwave]
bandwidth_mhz = 400

[blockage]
kind = "markov"
"""
CLEAN = load_scenario("crowded", users=40, load_mbit=0.5, mmwave={"bandwidth_mhz": 400}, blockage="markov")


def saved(folder, content, name="cell.toml"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize(
    ("name", "users", "load_mbit", "blockable"),
    [
        ("cell-edge", 30, 1, "edge"),
        ("all-clear", 70, 1, "none"),
        ("heavy-load", 20, 5, "edge"),
        ("crowded", 60, 1, "edge"),
        ("overloaded", 60, 3, "random"),
        ("half-blocked", 100, 0.1, "random"),
    ],
)
def test_the_six_presets_differ_only_as_listed(name, users, load_mbit, blockable):
    assert load_scenario(name) == load_scenario(users=users, load_mbit=load_mbit, blockage={"users": blockable})


def test_the_default_is_the_papers_cell():
    cell = load_scenario()
    assert cell == load_scenario("cell-edge") == Scenario()
    assert (cell.apps_per_user, cell.delay_classes, cell.episode_slots, cell.bands) == (3, 5, 200, "both")
    assert (cell.slot_ms, cell.beam_training_ms, cell.microwave.blocks, cell.mmwave.blocks) == (10, 0.1, 55, 5555)
    assert (cell.mmwave.rician_k, cell.mmwave.max_bits_per_s_per_hz, cell.mmwave.attenuation) == (2.4, None, 1)


def test_the_presets_of_real_cells():
    assert load_scenario("bursty") == load_scenario(blockage={"kind": "markov", "mean_blocked_ms": 300})
    street, xr = load_scenario("street"), load_scenario("xr")
    for cell in (street, xr):
        assert (cell.path_loss.kind, cell.placement.kind, cell.blockage.kind) == ("umi", "waypoint", "markov")
        assert (cell.microwave.carrier_ghz, cell.mmwave.carrier_ghz) == (3.5, 28)
        assert cell.microwave.max_bits_per_s_per_hz == cell.mmwave.max_bits_per_s_per_hz == 7.4063
    assert (xr.slot_ms, set(xr.traffic.kinds)) == (1, {"video", "files"})
    assert (xr.traffic.video.rate_mbit_per_s, xr.traffic.video.deadline_ms) == (30, 15)


@pytest.mark.parametrize("name", PRESETS)
def test_a_scenario_is_frozen_and_survives_a_round_trip(name):
    cell = load_scenario(name)
    assert len({cell, load_scenario(cell), load_scenario(cell.model_dump()), pickle.loads(pickle.dumps(cell))}) == 1
    for table, key in ((cell, "users"), (cell.mmwave, "power_dbm")):
        with pytest.raises(pydantic.ValidationError, match="frozen"):
            setattr(table, key, 1)


def test_overriding_one_key_keeps_the_tables_others():
    street = load_scenario("street")
    narrow = load_scenario("street", mmwave={"bandwidth_mhz": 400})
    assert narrow == load_scenario(street, **{"mmwave.bandwidth_mhz": 400})
    assert narrow == load_scenario({"base": "street", "mmwave": {"bandwidth_mhz": 400}})
    assert dict(narrow.mmwave) == dict(street.mmwave) | {"bandwidth_mhz": 400}
    video = load_scenario("xr", traffic={"video": {"rate_mbit_per_s": 5}})
    assert load_scenario(video, mmwave={}, traffic={"video": {}}) == video


def test_another_scenarios_table_replaces_this_one():
    assert load_scenario("overloaded", blockage=load_scenario().blockage).blockage.users == "edge"
    assert load_scenario(blockage=load_scenario("bursty").blockage) == load_scenario("bursty")


def test_numpy_values_and_whole_floats_are_taken():
    plain = load_scenario(users=2, apps_per_user=[1, 2], load_mbit=[1, 2, 3])
    assert plain == load_scenario(users=np.int64(2), apps_per_user=np.array([1.0, 2.0]), load_mbit=np.arange(1, 4))
    options = {"a": np.float32(0.5), "b": (1, np.int8(2)), "c": {"d": np.ones(1)}}
    own = load_scenario(traffic={"kind": "mine:Model", "options": options})
    assert own.traffic.options == {"a": 0.5, "b": [1, 2], "c": {"d": [1.0]}}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"user": 3}, "did you mean 'users'"),
        ({"Users": 3}, "did you mean 'users'"),
        ({"mmwave": {"power": 3}}, "did you mean 'mmwave.power_dbm'"),
        ({"traffic": {"kind": "video", "video": {"deadline": 3}}}, "did you mean 'traffic.video.deadline_ms'"),
        ({"rician_k": 3}, "did you mean 'mmwave.rician_k'"),
        ({"mmwave": {"users": 3}}, "did you mean 'users'"),
        ({"mmwave": {"extra": {}}}, "mmwave.extra"),
        ({"blockage": "markow"}, "did you mean 'markov'"),
        ({"mmwave": 400}, "mmwave: must be a table"),
        ({"users": {}}, "users: "),
        ({"users": 0}, "users: "),
        ({"users": 2.5}, "users: must be a whole number"),
        ({"users": True}, "users: "),
        ({"users": "30"}, "users: "),
        ({"load_mbit": -1}, "load_mbit: "),
        ({"load_mbit": 9e-7}, "load_mbit: "),
        ({"load_mbit": 1.1e6}, "load_mbit: "),
        ({"load_mbit": float("nan")}, "load_mbit: "),
        ({"load_mbit": [1] * 30}, "load_mbit: has 30 entries for 90 apps"),
        ({"apps_per_user": [1, 2]}, "apps_per_user: has 2 entries for 30 users"),
        ({"beam_training_ms": 10}, "beam_training_ms: .* shorter than slot_ms"),
        ({"radius_m": 4}, "radius_m: "),
        ({"bands": "all"}, "bands: "),
        ({"mmwave": {"bandwidth_mhz": 0.17}}, "mmwave.bandwidth_mhz: .* less than one block"),
        ({"blockage": {"min_los_probability": 0.6, "max_los_probability": 0.5}}, "min_los_probability"),
        ({"blockage": {"kind": "markov", "mean_blocked_ms": 9}}, "mean_blocked_ms: .* shorter than a slot"),
        ({"blockage": {"redraw_ms": 9}}, "redraw_ms: .* shorter than a slot"),
        ({"blockage": {"kind": "trace", "sample_ms": 1}}, "blockage.files: "),
        ({"blockage": {"kind": "trace", "files": "a.csv"}}, "blockage.sample_ms: "),
        ({"traffic": "video", "slot_ms": 16}, "traffic.video.deadline_ms: .* shorter than a slot"),
        ({"traffic": {"class_load_mbit": [1, 2]}}, "has 2 entries for 5 delay classes"),
        ({"traffic": [["video"], "files"]}, "traffic.kind: "),
        ({"path_loss": "umi", "min_distance_m": 5}, "min_distance_m: "),
        # Keys that nothing would read.
        ({"blockage": {"mean_blocked_ms": 100}}, "mean_blocked_ms: has no effect unless blockage.kind is 'markov'"),
        ({"blockage": {"user_share": 0.3}}, "user_share: has no effect"),
        ({"placement": {"speed_m_per_s": 3}}, "speed_m_per_s: has no effect"),
        ({"mmwave": {"carrier_ghz": 60}}, "carrier_ghz: has no effect"),
        ({"path_loss": "umi", "mmwave": {"shadowing_db": 3}}, "shadowing_db: has no effect"),
        ({"traffic": "video", "load_mbit": 2}, "load_mbit: has no effect"),
        ({"traffic": {"files": {"size_mbit": 2}}}, "traffic.files.size_mbit: has no effect"),
        ({"traffic": {"options": {"size": 2}}}, "traffic.options.size: has no effect"),
        # The limits.
        ({"users": 5001}, "users: .*5000"),
        ({"apps_per_user": 33}, "apps_per_user: .*32"),
        ({"microwave": {"bandwidth_mhz": 360.18}}, "microwave.bandwidth_mhz: .*2,000"),
        ({"episode_slots": 2**24 + 1}, "episode_slots: .*16777216"),
        ({"traffic": {"kind": "files", "files": {"deadline_ms": 1e6}}}, "deadline_ms: .*10,000"),
    ],
)
def test_a_mistake_names_its_key(overrides, message):
    with pytest.raises(InputError, match=message):
        load_scenario(**overrides)


def test_a_copy_that_skipped_validation_is_refused():
    with pytest.raises(InputError, match="users"):
        gym.make(PRIORITY, scenario=load_scenario().model_copy(update={"users": -1}))


def test_a_cell_at_every_limit_plays():
    env = gym.make(PRIORITY, users=5000, apps_per_user=32, microwave={"bandwidth_mhz": 360}, episode_slots=1).unwrapped
    observation, _ = env.reset(seed=0)
    scores = np.zeros((2, 160_000))
    scores[1, -32:] = 1
    observation, _, _, _, info = env.step(scores.ravel())
    assert info["finished"].sum() + info["missed"].sum() == np.sum(observation["delay_class"] == 1)
    assert np.flatnonzero(observation["los_last"]).tolist() == [4999]


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: gym.make_vec(PRIORITY, 10**9),
        lambda: gym.make_vec(ALLOCATION, 10**6, users=5000, microwave={"bandwidth_mhz": 360}),
        lambda: gym.make_vec(PRIORITY, 1000, users=5000, traffic={"kind": "files", "files": {"arrivals_per_s": 1e5}}),
        lambda: record_episode(load_scenario(users=5000, episode_slots=2**24)),
    ],
)
def test_what_would_not_fit_is_refused_before_it_is_allocated(attempt):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="GB of memory"):
            attempt()
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "content",
    [
        FILE,
        FILE.encode("utf-8-sig"),
        FILE.encode("utf-16"),
        FILE.encode("cp1252"),
        FILE.replace("\n", "\r\n"),
        FILE.replace("\n", "\r"),
        FILE.replace("\n", "  \n\n\t").replace(" = ", "="),
        FILE.replace('"', "'").replace("40\n", "40.0\n").rstrip(),
        "format = 1\n" + FILE,
        FILE.replace("[mmwave]\n", "mmwave.").replace('[blockage]\nkind = "markov"', 'blockage = "markov"'),
        FILE.replace("[mmwave]\nbandwidth_mhz = 400", "mmwave = { bandwidth_mhz = 4e2 }"),
    ],
    ids=range(11),
)
def test_a_file_as_people_save_it(content, tmp_path):
    path = saved(tmp_path, content, "mes données/cellule é.toml")
    assert load_scenario(path) == load_scenario(str(path)) == CLEAN
    assert load_scenario(path, users=7) == load_scenario(CLEAN, users=7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("users", "usres", "line 3: .*did you mean 'users'"),
        ("= 40\n", '= "40"\n', "line 3: users: "),
        ("0.5", "0,5", "line 4"),
        ("0.5", "-0.5", "line 4: load_mbit: "),
        ("= 400", "= 400 MHz", "line 7"),
        ("bandwidth_mhz", "bandwidth", "line 7: .*did you mean 'mmwave.bandwidth_mhz'"),
        ("[mmwave]", "[mmWave]", "line 6: .*did you mean 'mmwave'"),
        ('"markov"', "markov", "line 10"),
        ('"markov"', "“markov”", "line 10"),
        ('"markov"', '"markov"\nload_mbit = 2', "line 11: .*did you mean 'load_mbit'"),
        ("load_mbit = 0.5", "users = 41", "line 4"),
        ("crowded", "crouded", "line 2: .*did you mean 'crowded'"),
        ('"crowded"', '"cell.toml"', "leads back"),
        ("users = 40", "format = 2", "line 3: format 2"),
        (FILE, "", "sets nothing"),
        (FILE, FILE + "#" * 2**20, "MB"),
    ],
    ids=range(16),
)
def test_a_mistake_in_a_file_names_its_line(old, new, message, tmp_path):
    with pytest.raises(InputError, match=rf"cell\.toml.*{message}"):
        load_scenario(saved(tmp_path, FILE.replace(old, new)))


@pytest.mark.parametrize(("source", "message"), [("absent.toml", "does not exist"), (".", "folder"), (3, "preset")])
def test_no_such_scenario(source, message):
    with pytest.raises(InputError, match=message):
        load_scenario(source)


@pytest.mark.parametrize("separator", ["/", "\\"])
def test_paths_are_relative_to_the_file_that_has_them(separator, tmp_path, monkeypatch):
    saved(tmp_path, "clear\n1\n1\n1\n0\n", "étude 1/shared/my traces/porte é.csv")
    trace = f"[blockage]\nkind = 'trace'\nsample_ms = 10\nfiles = 'my traces{separator}porte é.csv'"
    saved(tmp_path, trace, "étude 1/shared/base.toml")
    saved(tmp_path, f"base = '..{separator}shared{separator}base.toml'\nusers = 2", "étude 1/runs/cell.toml")
    monkeypatch.chdir(tmp_path)
    scenario = load_scenario("étude 1/runs/cell.toml")
    monkeypatch.chdir(tmp_path / "étude 1")
    assert record_episode(load_scenario(scenario, episode_slots=8), 0).clear.mean() == 0.75


def test_the_manual_lists_every_key_and_preset():
    page = (Path(__file__).parents[1] / "docs" / "scenarios.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", page))))
    assert {key.rpartition(".")[2] for key in all_keys()} | set(PRESETS) <= listed

import copy
import json
import pickle
import subprocess
import sys

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

import agents
from dualmode_env import DualModeSchedulingEnv, load_scenario, record_episode
from dualmode_env.render.snapshot import Snapshot
from train import compare, watch
from train.cli.command import run_command
from train.output.watch_marks import marked

ID = "DualModeScheduling-v0"
SHAPE = (640, 480, 3)
ORANGE, BLUE = (230, 159, 0), (0, 114, 178)


def played(slots, render_mode, seed=0, **options):
    env = DualModeSchedulingEnv(render_mode=render_mode, **options)
    env.reset(seed=seed)
    for _ in range(slots):
        env.step(np.ones(env.action_space.shape, np.float32))
    return env


def pixels_of(frame, colour):
    return int((frame == colour).all(axis=-1).sum())


class FarAway:
    def __init__(self, scenario, rng):
        self.positions_m = rng.uniform(-700, 700, (scenario.users, 2))

    def draw(self, slots):
        return self.positions_m


def test_a_frame_tells_what_the_action_and_the_episode_did():
    scenario = load_scenario("street", episode_slots=260, load_mbit=2)  # Long enough for a second stretch.
    recording, agent = record_episode(scenario, 3), agents.make("paper")
    env = DualModeSchedulingEnv(scenario, **agent.env_options)
    observation, state, blocked = env.reset(seed=3)[0], None, 0
    for slot in range(scenario.episode_slots):
        action, state = agent.predict(observation, state)
        observation, _, _, _, info = env.step(action)
        shot = Snapshot.of(env._core.batch, 0)
        owners, tried = action["blocks"][action["blocks"] >= 0], set(recording.app_user[action["airtime"] > 0])
        clear = set(np.flatnonzero(recording.clear[slot]))
        assert set(np.flatnonzero(shot.on_microwave)) == set(recording.app_user[owners])
        assert set(np.flatnonzero(shot.on_mmwave)) == tried & clear
        assert set(np.flatnonzero(shot.found_blocked)) == tried - clear
        assert shot.blocks.sum() == len(owners)
        assert shot.lost_airtime.sum() == pytest.approx(info["wasted_airtime"])
        assert shot.outage == info["outage"]
        assert shot.jobs_by_slots_left.tolist() == [(observation["slots_left"] == n).sum() for n in range(1, 7)]
        blocked += len(tried - clear)
    assert blocked > 0


@pytest.mark.parametrize(
    "options",
    [
        {"users": 1, "apps_per_user": 1},
        {"users": 400},
        {"scenario": "xr"},
        {"bands": "mmwave"},
        {"bands": "microwave", "load_mbit": 0.1},
        {"placement.kind": FarAway},
    ],
)
def test_any_cell_gives_a_picture_and_a_text_of_one_size(options):
    frame, text = played(1, "rgb_array", **options).render(), played(1, "ansi", **options).render()
    assert (frame.shape, frame.dtype) == (SHAPE, np.uint8)
    assert text.isascii()
    assert text.count("\n") == 30
    assert max(map(len, text.splitlines())) <= 80
    assert "after 1 of" in text


@pytest.mark.parametrize(("band", "colour", "other_colour"), [("microwave", ORANGE, BLUE), ("mmwave", BLUE, ORANGE)])
def test_a_band_in_use_shows_in_its_colour(band, colour, other_colour):
    env = played(0, "rgb_array", bands=band)
    before = env.render()
    env.step(np.ones(env.action_space.shape, np.float32))
    after = env.render()
    assert pixels_of(after, colour) > pixels_of(before, colour) + 1000
    assert pixels_of(after, other_colour) == pixels_of(before, other_colour)


@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
def test_drawing_changes_nothing_and_leaves_nothing_behind(mode):
    drawn, undrawn = played(0, mode), played(0, None)
    first = drawn.render()
    kept = copy.deepcopy(first)
    for action in np.random.default_rng(0).uniform(-1, 1, (6, *drawn.action_space.shape)):
        assert data_equivalence(drawn.step(action), undrawn.step(action), exact=True)
        last = drawn.render()
    assert not np.array_equal(last, first)
    assert np.array_equal(pickle.loads(pickle.dumps(drawn)).render(), last)
    drawn.reset(seed=0)
    assert np.array_equal(drawn.render(), kept)
    assert np.array_equal(first, kept)


@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
def test_each_environment_of_a_mixture_is_drawn_as_it_would_be_alone(mode):
    scenarios = [load_scenario("cell-edge", users=4, radius_m=50), load_scenario("cell-edge", users=9)]
    envs = gym.make_vec(ID, num_envs=4, scenario=scenarios, render_mode=mode)
    envs.reset(seed=[0, 1, 2, 3])
    envs.step(np.ones(envs.action_space.shape, np.float32))
    kinds = envs.unwrapped._core.batch.state.envs["scenario"].tolist()
    assert set(kinds) == {0, 1}
    for seed, frame in enumerate(envs.render()):
        assert np.array_equal(frame, played(1, mode, seed, scenario=scenarios[kinds[seed]]).render())


def test_the_callers_matplotlib_style_does_not_change_a_picture():
    plain = played(1, "rgb_array").render()
    with matplotlib.style.context(["dark_background", {"font.size": 30, "figure.autolayout": True}]):
        assert np.array_equal(played(1, "rgb_array").render(), plain)


def test_text_needs_no_matplotlib():
    code = (
        "import sys, dualmode_env; env = dualmode_env.DualModeSchedulingEnv(render_mode='ansi'); env.reset();"
        "print(env.render()); sys.exit('matplotlib' in sys.modules)"
    )
    assert "after 0 of 200 slots" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_the_human_mode_warns_once_without_a_display():
    pyplot.switch_backend("agg")
    figures = pyplot.get_fignums()
    with pytest.warns(UserWarning, match="needs a display") as warned:
        assert played(3, "human").render() is None
    assert len(warned) == 1
    assert pyplot.get_fignums() == figures


def test_the_human_mode_shows_the_picture_in_one_window(monkeypatch):
    pyplot.switch_backend("agg")
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "pretended")
    figures = pyplot.get_fignums()
    env = played(1, "human")
    assert len(pyplot.get_fignums()) == len(figures) + 1
    assert np.array_equal(pyplot.gca().images[0].get_array(), played(1, "rgb_array").render())
    env.close()
    assert pyplot.get_fignums() == figures


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.slow_but("True")
def test_gymnasium_records_a_video(vector, tmp_path):
    if vector and not hasattr(gym.wrappers.vector, "RecordVideo"):
        pytest.skip("this Gymnasium cannot record a vector environment")
    moviepy = pytest.importorskip("moviepy")
    options = {"render_mode": "rgb_array", "episode_slots": 3}
    if vector:
        env = gym.wrappers.vector.RecordVideo(gym.make_vec(ID, num_envs=2, **options), str(tmp_path / "videos"))
    else:
        env = gym.wrappers.RecordVideo(gym.make(ID, **options), str(tmp_path / "videos"))
    env.reset(seed=0)
    for _ in range(3):
        env.step(np.ones(env.action_space.shape, np.float32))
    env.close()
    (path,) = tmp_path.glob("videos/*.mp4")
    with moviepy.VideoFileClip(path) as clip:
        assert clip.n_frames == 4
        assert clip.w * clip.h == SHAPE[0] * SHAPE[1] * (1 + vector)


def run_watch(tmp_path, *words):
    run_command(watch.main, watch.Flags, ["--out", str(tmp_path / "run"), "--json", *words])


def test_a_failed_transmission_is_drawn():
    options = {"scenario": "fast-fading", "bands": "microwave"}
    text, picture = (gym.make("DualModeScheduling-v0", **options, render_mode=mode) for mode in ("ansi", "rgb_array"))
    marks = []
    for env in (text, picture):
        env.reset(seed=0)
    for _ in range(12):
        for env in (text, picture):
            info = env.step(np.ones(env.action_space.shape))[4]
        on_the_map = (picture.render()[38:354, 50:366] == (0xCC, 0x79, 0xA7)).all(axis=2).any()
        in_the_bar = "!" in text.render().split("microwave:")[1].splitlines()[1]
        assert on_the_map == in_the_bar >= (info["first_try_errors"] > 0)
        marks.append(in_the_bar)
    assert 0 < sum(marks) < 12


@pytest.mark.parametrize(("loss_db", "is_lost"), [(None, True), (10, False)])
def test_airtime_is_drawn_as_lost_only_if_nothing_arrived(loss_db, is_lost):
    blockage = {"users": "all", "max_los_probability": 0, "loss_db": loss_db}
    env = DualModeSchedulingEnv(users=3, bands="mmwave", blockage=blockage)
    env.reset(seed=0)
    info, shot = env.step(np.ones(18))[4], Snapshot.of(env._core.batch, 0)
    assert (info["sent_mmwave_mbit"] == 0) == shot.found_blocked.any() == (not shot.on_mmwave.any()) == is_lost


def test_watch_shows_the_episode_that_evaluate_plays(tmp_path, capsys):
    names = ["paper-known-los", "$\\bad{=index"]
    run_watch(tmp_path, "--agents", *names, "--set", "episode_slots=7", "--episode", "2", "--seed", "5")
    results = json.loads(capsys.readouterr().out)["results"]
    episodes = compare(names, load_scenario("cell-edge", episode_slots=7), episodes=3, seed=5).episodes
    assert [row["outage"] for row in results] == [row["outage"] for row in episodes if row["episode"] == 2]
    assert [row["knows_los"] for row in results] == [True, False]
    with Image.open(tmp_path / "run" / "watch.gif") as gif:
        assert (gif.n_frames, gif.width) == (7, 2 * SHAPE[1])


def test_watch_marks_an_agent_that_is_told_the_truth():
    scenario = load_scenario("cell-edge")
    told, untold = (
        watch.Player(watch.AgentGroup("one label", (agents.make(name),)), scenario, 0, 0, None).banner
        for name in ("paper-known-los", "paper")
    )
    assert (told < 128).sum() > 2 * (untold < 128).sum()


def test_watch_begins_later_and_marks_misses_indoor_users_and_one_user(monkeypatch):
    scenario, shown = load_scenario("city-indoor", episode_slots=40), []
    monkeypatch.setattr(watch, "marked", lambda frame, marks: shown.append((frame, marks)) or marked(frame, marks))
    player = watch.Player(watch.AgentGroup("paper", (agents.make("paper"),)), scenario, 0, 30, 4)
    pictures, recording = [player.play() for _ in range(10)], record_episode(scenario, 0)
    assert player.game.is_over
    for slot, (picture, (frame, marks)) in enumerate(zip(pictures, shown, strict=True), start=30):
        due = recording.jobs["app"][recording.jobs["deadline_slot"] == slot]
        assert set(np.flatnonzero(marks.has_missed)) <= set(due)
        assert np.array_equal(marks.is_indoors, recording.indoors)
        assert (frame[tuple(marks.places_px.astype(int).T[::-1])] < 255).any(axis=1).mean() > 0.9
        assert (picture[36:676] == (0xD5, 0x5E, 0)).all(axis=2).any() == marks.has_missed.any()
    assert sum(marks.has_missed.sum() for _, marks in shown) > 10
    jobs = np.sum((recording.jobs["app"] == 4) & (recording.jobs["deadline_slot"] < 40))
    assert marks.status == f"user 4: {jobs} of {jobs} jobs missed"


def test_watch_writes_a_gif_for_each_scenario(tmp_path):
    run_watch(tmp_path, "--agents", "index", "--scenario", "cell-edge", "xr", "--slots", "1")
    assert {path.name for path in tmp_path.glob("run/*.gif")} == {"watch-cell-edge.gif", "watch-xr.gif"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--slots", "0"], "--slots"),
        (["--episode", "-1"], "--episode"),
        (["--first-slot", "200"], "--first-slot must be from 0 to 199"),
        (["--user", "-1"], "--user must be from 0 to 29"),
        (["--agents", "papr"], "did you mean 'paper'"),
        (["--slots", "16000000", "--set", "episode_slots=16000000"], "GB of memory"),
    ],
)
def test_watch_refuses_bad_flags_before_it_writes(words, cause, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        run_watch(tmp_path, *words)
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "run").exists()

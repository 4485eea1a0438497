"""Named traffic classes, and the outage of each."""

import csv
import pickle

import numpy as np
import pytest
from commands import result_of, run

import train
from dualmode_env import InputError, load_scenario, record_episode
from dualmode_env.scenario.checks import files_of, own_kinds
from train.evaluation.episodes import episode_seeds, play
from train.evaluation.satisfaction import satisfied_by_episode
from train.evaluation.specs import load_group

FILE = """
base = "xr"
users = 4
apps_per_user = 3
episode_slots = 100

[traffic]
kind = ["control", "video", "bulk"]

[traffic.classes.control]
kind = "video"
rate_mbit_per_s = 1
frames_per_s = 250
deadline_ms = 15

[traffic.classes.bulk]
kind = "files"
size_mbit = 30
arrivals_per_s = 50
deadline_ms = 15
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "mixed.toml").write_text(FILE)
    return tmp_path / "mixed.toml"


class Sized:
    def __init__(self, scenario, rng):
        self.deadline_slots, self.apps, self.size_mbit = 3, scenario.apps, scenario.traffic.options["size_mbit"]

    def draw(self, slots):
        return np.zeros(self.apps, int), np.arange(self.apps), self.size_mbit


def test_each_class_has_its_own_settings(path):
    recording = record_episode(path)
    control, video, bulk = (recording.jobs[recording.jobs["app"] % 3 == place] for place in range(3))
    assert (len(control), control["size_mbit"].mean()) == pytest.approx((4 * 25, 1 / 250), rel=0.05)
    assert video["size_mbit"].mean() == pytest.approx(0.5, rel=0.1)
    assert set(bulk["size_mbit"]) == {30}
    assert set(recording.delay_class) == {15}


def test_a_class_that_only_renames_a_kind_brings_the_same_jobs():
    plain = load_scenario("xr", episode_slots=60)
    tables = {"game": {"kind": "video"}, "files": {"kind": "files", **plain.traffic.files.model_dump()}}
    named = load_scenario(plain, traffic={"kind": ["game", "files"], "classes": tables})
    assert np.array_equal(record_episode(plain).jobs, record_episode(named).jobs)


def test_frames_traces_and_own_models_can_be_classes(tmp_path):
    (tmp_path / "sizes.csv").write_text("ms,bits\n" + "".join(f"{20 * row},7000\n" for row in range(50)))
    trace = 'files = "sizes.csv", time_column = "ms", time_unit = "ms", size_column = "bits", size_unit = "bit"'
    own = 'kind = "test_traffic_classes:Sized", options.size_mbit'
    (tmp_path / "cell.toml").write_text(
        'users = 2\napps_per_user = 4\ntraffic.kind = ["a", "b", "c", "d"]\n[traffic.classes]\n'
        f'a = {{ kind = "frames", load_mbit = 0.25 }}\nb = {{ kind = "trace", {trace} }}\n'
        f"c = {{ {own} = 2 }}\nd = {{ {own} = 3 }}\n"
    )
    scenario = load_scenario(tmp_path / "cell.toml")
    jobs = record_episode(scenario).jobs
    assert [jobs["size_mbit"][jobs["app"] % 4 == place].mean() for place in range(4)] == pytest.approx(
        [0.25, 7e-3, 2, 3]
    )
    assert files_of(scenario) == {"traffic.classes.b.files": (str(tmp_path / "sizes.csv"),)}
    assert own_kinds(scenario) == ["test_traffic_classes:Sized"] * 2


def test_a_scenario_with_classes_is_kept_and_changed_like_any_other(path):
    scenario = load_scenario(path)
    assert len({scenario, load_scenario(scenario.model_dump(mode="json")), pickle.loads(pickle.dumps(scenario))}) == 1
    changed = load_scenario(scenario, **{"traffic.classes.bulk.size_mbit": 2, "traffic.classes.control.kind": "files"})
    assert [one.size_mbit for one in changed.traffic.classes.values()] in ([2, 4], [4, 2])
    assert "classes" not in load_scenario(scenario, traffic="video").model_dump()["traffic"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"bulk"]', '"bulq"]', "line 8: traffic.kind: unknown kind 'bulq'; did you mean 'bulk'"),
        (', "bulk"]', "]", "line 17: traffic.classes.bulk.kind: has no effect unless traffic.kind lists 'bulk'"),
        ("size_mbit", "size_mbits", "line 18: unknown key .* did you mean 'traffic.classes.bulk.size_mbit'"),
        ("size_mbit = 30", "size_mbit = -1", "line 18: traffic.classes.bulk.size_mbit: must be greater"),
        ('kind = "files"\n', "", "line 16: traffic.classes.bulk: must be a table with a kind"),
        ('kind = "files"', 'kind = "file"', "line 16: traffic.classes.bulk: unknown kind 'file'"),
        (
            "250\ndeadline_ms = 15",
            "250\ndeadline_ms = 0.1",
            "line 14: traffic.classes.control.deadline_ms: 0.1 is short",
        ),
        ("[traffic]\n", "[traffic]\nfiles.size_mbit = 1\n", "a named class has its keys in its own table"),
        ("classes.bulk]", 'classes."H.264"]', "'H.264' cannot name a class"),
        ("classes.bulk]", 'classes."a:b"]', "'a:b' cannot name a class"),
    ],
)
def test_a_mistake_in_a_class_is_named(path, old, new, message):
    assert old in FILE
    path.write_text(FILE.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_scenario(path)


def test_classes_with_one_deadline_have_their_own_outage_everywhere(path, capsys, tmp_path):
    words = "--scenario", path, "--agents", "index", "--episodes", 6, "--latex", "--floor"
    row = result_of(capsys, "evaluate", *words, "--out", tmp_path / "out")["results"][0]
    played = play(load_group("index").members[0], load_scenario(path), episode_seeds("test", 0, 6))
    for place, (name, found) in enumerate(row["outage_by_class"].items()):
        missed, finished = (jobs[:, place::3].sum(axis=1) for jobs in (played.missed, played.finished))
        outages = missed / (missed + finished)
        half_width = 2.5706 * outages.std(ddof=1) / 6**0.5
        assert found["outage_interval"] == pytest.approx(outages.mean() + np.array([-1, 1]) * half_width, abs=1e-4)
        delays = row["delay_distribution"]["by_class"][name]
        assert (sum(delays["jobs"]), delays["missed_jobs"]) == (finished.sum(), missed.sum())
    assert list(row["outage_by_class"]) == ["control", "video", "bulk"]
    assert list(row["outage_by_delay_class"]) == ["15"]
    bulk = row["outage_by_class"]["bulk"]
    assert bulk["outage"] > 0.5 > row["outage_by_class"]["control"]["outage"]
    with (tmp_path / "out/results.csv").open() as file:
        assert float(next(csv.DictReader(file))["outage_by_class.bulk.outage_high"]) == bulk["outage_interval"][1]
    assert "outage_by_class.bulk" in (tmp_path / "out/episodes.csv").read_text()
    run("evaluate", *words, "--out", tmp_path / "again")
    for text in (capsys.readouterr().out, (tmp_path / "out/table.tex").read_text(), train.compare("index", path, 6)):
        assert f"{bulk['outage']:.4f}" in str(text).partition("by traffic class")[2]


def test_a_user_is_satisfied_only_in_each_of_its_video_classes(path):
    scenario = load_scenario(path)
    played = play(load_group("index").members[0], scenario, [0])
    played.finished[:], played.missed[:] = np.tile([1000, 100, 0], 4), 0
    played.missed[0, [1, 3, 8]] = 2  # User 0 has 99.8% of all its frames, but 98% of its video.
    assert satisfied_by_episode(played, scenario) == [0.75]

"""Each world model against its definition, as seen in recorded episodes."""

import gc
import tracemalloc

import numpy as np
import oracle
import pytest
from scipy import stats
from support import assert_mean, make

from dualmode_env import InputError, load_scenario, record_episode
from dualmode_env.world.path_loss import umi_path_loss_db

ONE_BLOCK = {"microwave.bandwidth_mhz": 0.18}
# With this many blocks and this much power, a mmWave rate gives the path loss to 0.01 dB.
LOSS_METER = ONE_BLOCK | {"mmwave": {"bandwidth_mhz": 1e5, "rician_k": 100, "power_dbm": 100, "antenna_gain_dbi": 0}}


def record(base="cell-edge", seed=0, **overrides):
    return record_episode(load_scenario(base, **ONE_BLOCK | overrides), seed)


def distances_m(recording):
    return np.linalg.norm(recording.positions_m, axis=-1)


def mmwave_loss_db(recording):
    scenario, band = recording.scenario, recording.scenario.mmwave
    bits = recording.mmwave_mbit.astype(float) / (band.blocks * band.block_khz * scenario.slot_ms * 1e-6)
    return oracle.link_budget_db(scenario, band) - 10 * np.log10(2**bits - 1) - 0.043  # The mean fade at K = 100.


def microwave_loss_db(recording):
    """Of users who stand still."""
    scenario, band = recording.scenario, recording.scenario.microwave
    snr = 2 ** (recording.block_mbit.astype(float) / (band.block_khz * scenario.slot_ms * 1e-6)) - 1
    return oracle.link_budget_db(scenario, band) - 10 * np.log10(snr.mean(axis=(0, 2)))


def assert_follows(samples, cdf):
    assert stats.kstest(np.ravel(samples), cdf).pvalue > 1e-5


class Circling:
    """Users go round the station at `radius_m`, a metre a slot."""

    def __init__(self, scenario, rng):
        self.radius_m, self.users, self.slot = scenario.radius_m, scenario.users, 0

    def draw(self, slots):
        angle = np.arange(self.slot, self.slot + slots) / self.radius_m
        self.slot += slots
        return np.tile(self.radius_m * np.stack([np.cos(angle), np.sin(angle)], axis=1)[:, None], (1, self.users, 1))


@pytest.mark.parametrize(("base", "nearest_m"), [("cell-edge", 5), ("street", 10)])
def test_users_start_uniformly_by_area(base, nearest_m):
    x, y = record(base, users=5000, episode_slots=1).positions_m[0].T
    assert nearest_m <= np.hypot(x, y).min() < np.hypot(x, y).max() <= 100
    assert_follows(x**2 + y**2, stats.uniform(nearest_m**2, 100**2 - nearest_m**2).cdf)
    assert_follows(np.arctan2(y, x), stats.uniform(-np.pi, 2 * np.pi).cdf)


def test_the_papers_path_loss_and_shadowing():
    episode = record(users=3000, episode_slots=2, **LOSS_METER | {"microwave.bandwidth_mhz": 72})
    decades = np.log10(distances_m(episode)[0])
    microwave_db = microwave_loss_db(episode) - 38 - 30 * decades
    mmwave_db = mmwave_loss_db(episode) - 70 - 20 * decades
    assert_follows(microwave_db, stats.norm(0, 10).cdf)
    assert_follows(mmwave_db[0], stats.norm(0, 5.2).cdf)
    assert abs(np.corrcoef(microwave_db, mmwave_db[0])[0, 1]) < 0.08
    assert np.abs(mmwave_db[1] - mmwave_db[0]).max() < 0.02
    assert np.array_equal(episode.positions_m[0], episode.positions_m[1])


def test_the_papers_link_budget():
    # 30 dBm over 55 or 5,555 blocks, against −121.45 dBm of noise in each, at 50 m.
    flat = {"shadowing_db": 0}
    episode = record_episode(load_scenario(radius_m=50, min_distance_m=50, microwave=flat, mmwave=flat), 0)
    assert episode.block_mbit.shape == (200, 30, 55)
    assert 10 * np.log10(np.mean(2 ** (episode.block_mbit / 0.0018) - 1)) == pytest.approx(45.07, abs=0.05)
    fade = stats.ncx2(2, 4.8, scale=1 / 6.8).ppf((np.arange(2000) + 0.5) / 2000)
    assert episode.mmwave_mbit.mean() == pytest.approx(5555 * 0.0018 * np.log2(1 + 10**2.802 * fade).mean(), rel=5e-4)


@pytest.mark.parametrize(
    ("distance_m", "expected_db"), [(10, (69.86, 76.76)), (100, (88.41, 107.94)), (1000, (119.31, 143.19))]
)
def test_umi_gives_the_figures_that_ns3_expects(distance_m, expected_db):
    assert oracle.umi_path_loss_db(distance_m, 5) == pytest.approx(expected_db, abs=0.01)
    loss_db = umi_path_loss_db(np.full(2, float(distance_m)), np.array([True, False]), 5.0, 10.0, 1.5)
    assert np.ravel(loss_db) == pytest.approx(expected_db, abs=0.01)


@pytest.mark.parametrize(
    ("distance_m", "ghz", "station_m", "user_m"),
    [(10, 5, 10, 1.5), (30, 28, 10, 1.5), (100, 5, 10, 1.5), (1000, 5, 10, 1.5), (17, 1, 2, 1.5), (60, 28, 25, 12)],
)
def test_umi_users_are_in_sight_and_shadowed_as_defined(distance_m, ghz, station_m, user_m):
    episode = record(
        users=3000,
        episode_slots=1,
        radius_m=distance_m,
        min_distance_m=distance_m,
        path_loss={"kind": "umi", "station_height_m": station_m, "user_height_m": user_m},
        **LOSS_METER | {"mmwave.carrier_ghz": ghz, "microwave.bandwidth_mhz": 72},
    )
    chance = oracle.umi_los_probability(distance_m)
    for loss_db, carrier_ghz in ((mmwave_loss_db(episode), ghz), (microwave_loss_db(episode), 3.5)):
        sight_db, hidden_db = oracle.umi_path_loss_db(distance_m, carrier_ghz, station_m, user_m)
        sight, hidden = stats.norm(sight_db, 4), stats.norm(hidden_db, 7.82)
        assert_follows(loss_db, lambda x, a=sight, b=hidden: chance * a.cdf(x) + (1 - chance) * b.cdf(x))


@pytest.mark.parametrize(
    ("path_loss", "radius_m", "sigma_db", "decorrelation_m"),
    [("umi", 17, 4, 10), ("umi", 5e4, 7.82, 13), ({"decorrelation_m": 5}, 50, 5.2, 5)],
)
def test_shadowing_decorrelates_with_distance(path_loss, radius_m, sigma_db, decorrelation_m):
    meter = LOSS_METER | {"mmwave.antenna_gain_dbi": 100 * (radius_m > 1000)}
    episode = record(users=400, episode_slots=600, radius_m=radius_m, placement=Circling, path_loss=path_loss, **meter)
    shadowing_db = mmwave_loss_db(episode)
    shadowing_db -= shadowing_db.mean()
    assert shadowing_db.std() == pytest.approx(sigma_db, rel=0.04)
    for lag_m in (1, 5, 13, 60):
        correlation = np.mean(shadowing_db[lag_m:] * shadowing_db[:-lag_m]) / shadowing_db.var()
        assert correlation == pytest.approx(np.exp(-lag_m / decorrelation_m), abs=0.03)
    step_db = np.diff(shadowing_db, axis=0).std(axis=1)  # No slot, such as a stretch's first, is special.
    assert step_db.min() / np.median(step_db) > 0.7
    assert np.sort(step_db)[-2] / np.median(step_db) < 1.6


def test_waypoint_users_keep_their_speed_and_stay_in_the_cell():
    placement = {"kind": "waypoint", "speed_m_per_s": 50}
    episode = record(users=40, episode_slots=2000, placement=placement, **LOSS_METER | {"mmwave.shadowing_db": 0})
    steps_m = np.linalg.norm(np.diff(episode.positions_m, axis=0), axis=-1)
    assert steps_m.max() <= 0.5 + 1e-4
    assert 0.99 < np.mean(steps_m > 0.5 - 1e-4) < 0.998  # Shorter only at a turn, about every 90 m.
    assert 5 - 1e-4 <= distances_m(episode).min() < distances_m(episode).max() <= 100 + 1e-4
    assert np.allclose(mmwave_loss_db(episode), 70 + 20 * np.log10(distances_m(episode)), atol=0.05)
    assert np.all((episode.los_probability < 1) == (distances_m(episode)[0] > 70))


def test_waypoint_users_without_speed_stand_still():
    episode = record("street", episode_slots=300, placement={"speed_m_per_s": 0}, **LOSS_METER)
    assert np.ptp(episode.positions_m, axis=0).max() < 1e-9
    assert np.isfinite(episode.mmwave_mbit).all()


def test_who_can_be_blocked():
    def rho_and_distance(**blockage):
        episode = record(users=2001, episode_slots=1, blockage=blockage)
        return episode.los_probability[0], distances_m(episode)[0]

    for blockage, edge_m in (({}, 70), ({"edge_radius_share": 0.3}, 30), ({"users": "none"}, 100)):
        rho, distance_m = rho_and_distance(**blockage)
        assert np.array_equal(rho < 1, distance_m > edge_m)
    rho, distance_m = rho_and_distance(users="random")
    assert np.sum(rho < 1) == 1000
    assert_follows(rho[rho < 1], "uniform")
    assert abs(np.corrcoef(rho, distance_m)[0, 1]) < 0.1
    assert_mean(rho[:1000] < 1, 0.5)


def test_independent_blockage_is_a_fresh_toss_in_every_slot():
    blockage = {"users": "all", "min_los_probability": 0.2, "max_los_probability": 0.9}
    episode = record(users=300, episode_slots=600, blockage=blockage)
    rho = episode.los_probability
    assert np.all(rho == rho[0])
    assert_follows(rho[0], stats.uniform(0.2, 0.7).cdf)
    surprise = (episode.clear - rho) / np.sqrt(rho * (1 - rho))
    assert_follows(surprise.sum(axis=0) / np.sqrt(600), "norm")
    for lag in (1, 256):
        assert_mean(surprise[lag:] * surprise[:-lag], 0)
    assert_mean(surprise[:, 1:] * surprise[:, :-1], 0)


def markov(rho, mean_blocked_ms=300, **overrides):
    chain = {"kind": "markov", "users": "all", "min_los_probability": rho, "max_los_probability": rho}
    return record(blockage=chain | {"mean_blocked_ms": mean_blocked_ms}, apps_per_user=1, **overrides).clear


@pytest.mark.parametrize(("rho", "mean_blocked_ms"), [(0.5, 300), (0.9, 300), (0.02, 300), (0.3, 10), (0.7, 10)])
def test_markov_blockage_has_its_share_and_run_lengths(rho, mean_blocked_ms):
    clear = markov(rho, mean_blocked_ms, users=500, episode_slots=600)
    p_unblock = min(10 / mean_blocked_ms, rho / (1 - rho))
    assert_mean(clear[0], rho)
    assert_mean(clear.mean(axis=0), rho)
    assert_mean(clear[1:][~clear[:-1]], p_unblock, slack=1e-9)
    assert_mean(~clear[1:][clear[:-1]], p_unblock * (1 - rho) / rho, slack=1e-9)
    if p_unblock < 1:  # The run lengths are geometric: having lasted changes nothing.
        assert_mean(clear[2:][~clear[1:-1] & ~clear[:-2]], p_unblock)
    changes = np.mean(clear[1:] != clear[:-1], axis=1)
    assert changes.max() < 2 * p_unblock * (1 - rho) + 0.12


@pytest.mark.parametrize("rho", [0, 1])
def test_markov_blockage_never_changes_at_the_ends(rho):
    assert np.all(markov(rho, 10, episode_slots=300) == rho)


@pytest.mark.parametrize("kind", ["independent", "markov"])
def test_rho_is_redrawn_on_time(kind):
    lasting = {"mean_blocked_ms": 20} if kind == "markov" else {}
    episode = record(users=200, episode_slots=600, blockage={"kind": kind, "redraw_ms": 640} | lasting)
    rho, edge = episode.los_probability, distances_m(episode)[0] > 70
    assert (np.flatnonzero(np.any(rho[1:] != rho[:-1], axis=1)) + 1).tolist() == list(range(64, 600, 64))
    assert np.all((rho < 1) == edge)
    assert episode.clear[:, ~edge].all()
    assert_follows(rho[::64, edge], "uniform")
    shares = episode.clear[:576, edge].reshape(9, 64, -1).mean(axis=1)
    assert np.corrcoef(shares.ravel(), rho[:576:64, edge].ravel())[0, 1] > 0.9


def test_traces_are_replayed_from_a_random_link_and_point(tmp_path):
    (tmp_path / "a.csv").write_text("clear\n" + "\n".join("11101100011111"))
    (tmp_path / "b.csv").write_text("door\n" + "\n".join(["-60"] * 9 + ["-80"]))
    links = {4 / 7: [1, 0, 1, 0, 0, 1, 1], 4 / 5: [1, 1, 1, 1, 0]}
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    episode = record(users=200, episode_slots=600, blockage={"kind": "trace", "files": files, "sample_ms": 5})
    replays = {
        tuple(np.resize(np.roll(link, start), 600)): rho for rho, link in links.items() for start in range(len(link))
    }
    assert {tuple(clear) for clear in episode.clear.T} == set(replays)
    assert np.allclose(episode.los_probability, [replays[tuple(clear)] for clear in episode.clear.T])


def test_a_trace_is_read_again_when_it_changes(tmp_path):
    file = tmp_path / "link.csv"
    blockage = {"kind": "trace", "files": str(file), "sample_ms": 10}
    for flags, rho in (("1110", 0.75), ("10001000", 0.25)):
        file.write_text("clear\n" + "\n".join(flags))
        assert record(episode_slots=8, blockage=blockage).clear.mean() == rho
    file.unlink()
    with pytest.raises(InputError, match=r"link\.csv does not exist"):
        make(blockage=blockage)


def test_frames_bring_every_app_a_job_of_its_class():
    loads = [0.1, 0.2, 0.3, 0.4, 0.5]
    episode = record(users=1000, episode_slots=12, traffic={"class_load_mbit": loads})
    jobs, classes = episode.jobs, episode.delay_class
    assert np.array_equal(episode.app_user, np.arange(3000) // 3)
    assert stats.chisquare(np.bincount(classes - 1, minlength=5)).pvalue > 1e-5
    assert sorted(jobs[["arrival_slot", "app"]].tolist()) == [(slot, app) for slot in (0, 5, 10) for app in range(3000)]
    assert np.array_equal(jobs["deadline_slot"] - jobs["arrival_slot"] + 1, classes[jobs["app"]])
    assert np.array_equal(jobs["size_mbit"], np.take(loads, classes[jobs["app"]] - 1))


def test_video_has_its_rate_sizes_and_jitter():
    jobs = record(users=30, slot_ms=0.25, episode_slots=4000, traffic="video").jobs
    assert np.all(jobs["deadline_slot"] - jobs["arrival_slot"] + 1 == 59)
    assert set(np.bincount(jobs["app"])) <= {59, 60, 61}
    assert jobs["size_mbit"].sum() / 90 == pytest.approx(30, rel=0.01)
    assert_follows(jobs["size_mbit"], stats.truncnorm(-0.5 / 0.105, 0.5 / 0.105, 0.5, 0.0525).cdf)
    gaps_ms = np.concatenate([np.diff(jobs["arrival_slot"][jobs["app"] == app]) for app in range(90)]) * 0.25
    assert np.abs(gaps_ms - 1000 / 60).max() <= 8.25
    assert gaps_ms.std() == pytest.approx(np.sqrt(2) * stats.truncnorm(-2, 2, 0, 2).std(), rel=0.05)


def test_video_sizes_are_truncated_and_the_first_slots_are_as_busy_as_any():
    traffic = {"kind": "video", "video": {"size_sigma_share": 0.5}}
    jobs = record(users=2000, slot_ms=2, episode_slots=12, traffic=traffic).jobs
    assert_follows(jobs["size_mbit"], stats.truncnorm(-1, 1, 0.5, 0.25).cdf)
    assert_mean(jobs["deadline_slot"] - jobs["arrival_slot"] + 1, 15 / 2 - 1)
    assert np.abs(np.bincount(jobs["arrival_slot"]) - 720).max() < 4.5 * np.sqrt(720)


def test_files_arrive_as_a_poisson_process():
    files = {"size_mbit": 2, "arrivals_per_s": 70, "deadline_ms": 39}
    jobs = record(episode_slots=600, traffic={"kind": "files", "files": files}).jobs
    counts = np.zeros((600, 90), int)
    np.add.at(counts, (jobs["arrival_slot"], jobs["app"]), 1)
    for count in range(4):
        assert_mean(counts == count, stats.poisson(0.7).pmf(count))
    assert_mean((counts[1:] - 0.7) * (counts[:-1] - 0.7), 0)
    assert stats.chisquare(counts.sum(axis=0)).pvalue > 1e-5
    assert set(jobs["size_mbit"]) == {2}
    assert_mean(jobs["deadline_slot"] - jobs["arrival_slot"] + 1, 39 / 10 - 1)


def test_kinds_of_traffic_repeat_over_the_apps():
    episode = record(users=2, traffic=["video", "files", "frames", "files"], load_mbit=[1, 2, 3, 5, 6, 7])
    sizes = [set(episode.jobs["size_mbit"][episode.jobs["app"] == app]) for app in range(6)]
    assert [len(size) > 100 or size for size in sizes] == [True, {4}, {3}, {4}, True, {4}]
    assert episode.delay_class[[0, 1, 3, 4, 5]].tolist() == [1, 10, 10, 1, 10]


def test_a_deadline_of_whole_slots_is_not_lost_to_rounding():
    traffic = {"kind": "files", "files": {"deadline_ms": 0.3}}
    assert set(record(slot_ms=0.1, beam_training_ms=0, episode_slots=1, traffic=traffic).delay_class) == {3}


def test_changing_one_model_leaves_the_others_draws():
    plain, bursty, streaming = record(), record("bursty"), record(traffic="video")
    assert np.array_equal(plain.mmwave_mbit, bursty.mmwave_mbit)
    assert np.array_equal(plain.jobs, bursty.jobs)
    assert np.array_equal(plain.clear, streaming.clear)


@pytest.mark.parametrize("preset", ["cell-edge", "xr"])
def test_memory_does_not_grow_over_a_long_episode(preset):
    def held_bytes(slots):
        for _ in range(slots):
            env.step(idle)
        gc.collect(0)
        return tracemalloc.get_traced_memory()[0]

    settings = {"scenario": preset, "users": 10, "blockage": {"redraw_ms": 500}}
    env = make(**settings)
    idle = np.zeros(env.action_space.shape, np.float32)  # Every job waits for as long as it can.
    env.reset(seed=0)
    env.step(idle)
    tracemalloc.start()
    try:
        env = make(**settings, episode_slots=2**24)
        env.reset(seed=0)
        early, late = held_bytes(1024), held_bytes(3072)
    finally:
        tracemalloc.stop()
    assert early < 5e6
    assert late - early < 20_000

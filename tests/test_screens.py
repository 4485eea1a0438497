"""Moving screens, against published values and a literal model B; own models that give losses; and the sensor."""

import copy
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from support import PRIORITY, THRONG, assert_mean, make, rollout, row, same, sampled, small

import train
from dualmode_env import InputError, load_scenario, record_episode, screen_loss_db
from dualmode_env.world.layout import site_images
from dualmode_env.world.world import World, WorldModels

PERSON = 0.3, 1.7
SQUARE = load_scenario(
    "xr-nr", users=4, radius_m=25, episode_slots=300, blockage="screens", path_loss={"station_height_m": 4}
)
TOWN = load_scenario("city", users=3, episode_slots=40, blockage="screens", network={"site_distance_m": 55})


def literal_loss_db(user, station, centre, width_m, height_m, carrier_ghz, reach_m=math.inf):
    """Points are a complex number and a height."""

    def edges_sum(length_m, along_m, aside_m, size_m):
        edges = [complex(along_m, aside_m + side * size_m / 2) for side in (-1, 1)]
        detours_m = sorted(max(abs(edge) + abs(edge - length_m) - length_m, 0) for edge in edges)
        signs = (1 if abs(aside_m) <= size_m / 2 else -1, 1)
        roots = [math.pi / 2 * math.sqrt(math.pi * detour_m * carrier_ghz / 0.3) for detour_m in detours_m]
        return sum(math.atan(sign * root) / math.pi for sign, root in zip(signs, roots, strict=True))

    ground = station[0] - user[0]
    from_above = (centre[0] - user[0]) / ground * abs(ground)
    ray = complex(abs(ground), station[1] - user[1])
    from_the_side = complex(from_above.real, centre[1] - user[1]) / ray * abs(ray)
    miss_m = max(abs(from_above.imag) - width_m / 2, abs(from_the_side.imag) - height_m / 2)
    if not 0 < from_above.real < abs(ground) or miss_m > reach_m:
        return 0
    across = edges_sum(abs(ground), from_above.real, from_above.imag, width_m)
    return -20 * math.log10(1 - across * edges_sum(abs(ray), from_the_side.real, from_the_side.imag, height_m))


def test_the_losses_of_model_b():
    assert screen_loss_db([0, 0, 1.5], [10, 0, 1.5], [5, 0, 1.5], 2, 2, 30) == pytest.approx(20.01, abs=0.01)
    aside = [[1, y_m, 0.85] for y_m in (0, 0.1, 0.2, 0.5)]
    expected_db = np.array([[10.95, 8.36, 1.81, 0.17], [4.29, 3.53, 1.99, 0.36]])
    found_db = screen_loss_db([0, 0, 1.5], [20, 0, 1.5], aside, *PERSON, [[28], [3.5]])
    assert found_db == pytest.approx(expected_db, abs=0.01)
    in_line = [[x_m, 0, 0.85] for x_m in (0.3, 1, 2, -0.3, 50.1)]
    found_db = screen_loss_db([0, 0, 1.5], [50, 0, 10], in_line, *PERSON, 28)
    assert found_db == pytest.approx([15.14, 7.15, 0.97, 0, 0], abs=0.01)


def test_any_screen_loses_what_the_formula_says():
    rng, far = np.random.default_rng(0), np.array([6e5, 5e6, 0])  # As in UTM.
    user, station = rng.uniform([-200, -200, 1], [200, 200, 25], (2, 500, 3))
    centre = user + (station - user) * rng.random((500, 1)) ** 4 + rng.normal(0, 0.7, (500, 3))
    sizes = rng.uniform([0.1, 0.1, 0.5], [12, 4, 100], (500, 3))
    expected_db = [
        literal_loss_db(*((complex(x, y), z) for x, y, z in points), *size)
        for *points, size in zip(user, station, centre, sizes, strict=True)
    ]
    assert np.mean(np.array(expected_db) > 6) > 0.2
    assert screen_loss_db(user + far, station + far, centre + far, *sizes.T) == pytest.approx(expected_db, abs=0.02)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"user_m": [0, 0], "station_m": [9, 0], "centre_m": [1, 0]}, "user_m must have x, y and the height"),
        ({"centre_m": 1}, "centre_m must have x, y and the height"),
        ({"station_m": [9, np.nan, 3]}, "station_m holds NaN"),
        ({"width_m": np.inf}, "width_m holds an infinity"),
        ({"width_m": [1, 2], "height_m": [1, 2, 3]}, "broadcast"),
        ({"height_m": -1}, "0 or more"),
        ({"carrier_ghz": 0}, "above 0"),
    ],
)
def test_a_bad_screen_is_refused(changes, words):
    good = {"user_m": [0, 0, 1], "station_m": [9, 0, 3], "centre_m": [1, 0, 1], "width_m": 1, "height_m": 2}
    with pytest.raises(InputError, match=words):
        screen_loss_db(**good | {"carrier_ghz": 28} | changes)


def crowds_of(scenario, seed=0):
    return World(WorldModels(scenario), f"{seed}/0").crowds


def literal_losses_db(recording, slot):
    """(2, users, sites), from every screen that stands anywhere near the link."""
    scenario, crowds = recording.scenario, crowds_of(recording.scenario)
    heights, losses_db = scenario.path_loss, np.zeros(recording.blockage_loss_db.shape[1:])
    for (band, user, site), _ in np.ndenumerate(losses_db):
        point, images = complex(*recording.positions_m[slot, user]), site_images(scenario)[site]
        ends = (point, heights.user_height_m), (images[np.abs(images - point).argmin()], heights.station_height_m)
        carrier_ghz = (scenario.microwave, scenario.mmwave)[band].carrier_ghz
        for name, kind in scenario.blockage.blockers.items():
            crowd, reach_m = crowds[name], max(2, kind.width_m)
            points = crowd.origins + crowd.headings * kind.speed_m_per_s * slot * scenario.slot_ms / 1000 - point
            points = point + points.real % crowd.side_m + 1j * (points.imag % crowd.side_m)
            copies = points + crowd.side_m * np.add.outer(range(-3, 3), 1j * np.arange(-3, 3)).reshape(-1, 1)
            aside_m = ((copies - point) / (ends[1][0] - point)).imag * abs(ends[1][0] - point)
            for centre in copies[np.abs(aside_m) < 2 * reach_m]:
                size = kind.width_m, kind.height_m
                loss_db = literal_loss_db(*ends, (centre, kind.height_m / 2), *size, carrier_ghz, reach_m)
                losses_db[band, user, site] += loss_db
    return losses_db


class Leaping:
    def __init__(self, scenario, rng):
        self.users, self.rng = scenario.users, rng

    def draw(self, slots):
        return self.rng.uniform(-60, 60, (slots, self.users, 2))


TRAFFIC = {"cars": {"per_m2": 0.004, "height_m": 1.6}, "buses": {"per_m2": 0.002}}
WORLDS = {
    "a square": (load_scenario(SQUARE, blockage=TRAFFIC), (8, 255, 256)),
    "round a network": (load_scenario(TOWN, blockage=TRAFFIC, placement={"speed_m_per_s": 60}), (0, 33)),
    "long slots": (small(blockage=THRONG, slot_ms=300, users=2, radius_m=20), (0, 1, 39)),
    "leaps beyond the square": (small(blockage=THRONG, placement=Leaping, users=2, radius_m=20), (0, 1, 2)),
    "a low station": (load_scenario(SQUARE, path_loss={"station_height_m": 1.2, "user_height_m": 5}), (0, 132)),
}


@pytest.mark.bounds
@pytest.mark.parametrize("name", WORLDS)
def test_no_screen_within_reach_is_missed(name):
    scenario, slots = WORLDS[name]
    recording = record_episode(scenario)
    assert recording.blockage_loss_db[slots,].max() > 0.1
    for slot in slots:
        assert recording.blockage_loss_db[slot] == pytest.approx(literal_losses_db(recording, slot), abs=0.01)
    assert (recording.site_clear == (recording.blockage_loss_db[:, 1] < 6)).all()


def test_between_two_workings_a_loss_follows_a_straight_line():
    loss_db = record_episode(SQUARE).blockage_loss_db
    assert loss_db[10] == pytest.approx(0.75 * loss_db[8] + 0.25 * loss_db[16], abs=1e-5)
    assert loss_db[251] == pytest.approx((loss_db[247] + loss_db[255]) / 2, abs=1e-5)
    shorter_db = record_episode(load_scenario(SQUARE, episode_slots=70)).blockage_loss_db
    assert np.array_equal(shorter_db[:66], loss_db[:66])


def test_screens_cross_a_link_as_often_as_theory_says():
    """By Jain, Kumar and Panwar, for a user at 1.2 m who is 30 m from a station at 4 m."""
    low_m, seconds, crossings = 30 * (1.7 - 1.2) / (4 - 1.2), 20, []
    for seed in range(150):
        crowd = crowds_of(SQUARE, seed)["people"]
        points, headings = crowd.within(1000, -30 - 30j, 30 + 30j)
        ways_m = -points.imag / headings.imag
        at_m = (points + ways_m * headings).real
        crossings.append(np.sum((ways_m > 0) & (ways_m < seconds * 3 / 3.6) & (at_m > 0) & (at_m < low_m)))
    assert_mean(crossings, 2 / np.pi * 0.1 * 3 / 3.6 * low_m * seconds)
    assert np.mean(crossings) == pytest.approx(2 / np.pi * 0.1 * 3 / 3.6 * low_m * seconds, rel=0.1)


def test_a_body_shades_a_user_who_walks_away():
    bodies = {"body": True, "people": {"per_m2": 0}}
    recording = record_episode(load_scenario(SQUARE, users=60, episode_slots=8, blockage=bodies))
    points = recording.positions_m[..., 0] + 1j * recording.positions_m[..., 1]
    centres = points[0] - 0.3 * np.exp(1j * np.angle(points[1] - points[0]))
    expected_db = [
        literal_loss_db((point, 1.5), (0, 4), (centre, 0.85), *PERSON, 28)
        for point, centre in zip(points[0], centres, strict=True)
    ]
    assert recording.blockage_loss_db[0, 1, :, 0] == pytest.approx(expected_db, abs=0.01)
    standing = record_episode(load_scenario(recording.scenario, placement="uniform"))
    assert (standing.clear == standing.clear[0]).all()
    assert 0.6 < standing.clear.mean() < 0.97


def test_a_walker_keeps_its_heading_in_a_stretch_of_one_slot():
    bodies = {"body": True, "people": {"per_m2": 0}}
    world = World(WorldModels(load_scenario(SQUARE, users=30, episode_slots=256, blockage=bodies)), "0/0")
    before_db, last_db = (world.draw().shadow.loss_db[:, -1] for _ in range(2))
    assert last_db == pytest.approx(before_db, abs=0.1)
    assert before_db.max() > 6


def test_people_do_not_reach_an_upper_floor():
    recording = record_episode(load_scenario(TOWN, users=40, placement={"indoor_share": 0.5}))
    untouched = (recording.blockage_loss_db == 0).all(axis=(0, 1, 3))
    assert recording.indoors.sum() == 20
    assert recording.indoors[untouched].all()
    assert untouched.sum() > 10


@pytest.mark.parametrize("base", ["street", "xr-nr", "city"])
def test_screens_leave_the_rest_of_the_world_as_it_was(base):
    plain = load_scenario(base, users=5, episode_slots=300)
    without, screened = map(record_episode, (plain, load_scenario(plain, blockage=THRONG | {"lookahead_ms": 300})))
    assert same((without.positions_m, without.jobs), (screened.positions_m, screened.jobs))
    assert screened.coupling_loss_db == pytest.approx(without.coupling_loss_db, abs=1e-4)
    depth_db = plain.blockage.loss_db or np.inf
    assert (without.blockage_loss_db[:, 1] == np.where(without.site_clear, 0, depth_db)).all()
    assert not without.blockage_loss_db[:, 0].any()


class Ramp:
    """Each link loses 0.05 dB more in every slot, and 1 dB more for each site before it. Microwave loses a tenth."""

    def __init__(self, scenario, rng):
        self.slot = 0

    def draw_loss_db(self, positions_m, sites_m):
        slots, self.slot = np.arange(self.slot, self.slot + len(positions_m)), self.slot + len(positions_m)
        loss_db = np.zeros(sites_m.shape[:3]) + 0.05 * slots[:, None, None] + np.arange(sites_m.shape[2])
        return loss_db / 10, loss_db


def test_the_ideal_link_reports_a_loss_up_to_the_threshold():
    cell = small(users=1, apps_per_user=1, fading="none", episode_slots=300, load_mbit=1e3, beam_training_ms=0)
    cell = load_scenario(cell, delay_classes=1, blockage={"users": "none"})
    env = make(scenario=cell, actions="allocation", blockage={"kind": Ramp, "threshold_db": 5.01})
    unblocked, all_airtime = record_episode(cell), {"blocks": np.full(cell.microwave.blocks, -1), "airtime": [1]}

    def lowered_mbit(mbit, band, loss_db):
        per_bit = band.blocks * band.block_khz * cell.slot_ms / 1e6
        return per_bit * np.log2(1 + (2 ** (float(mbit[0, 0]) / per_bit) - 1) * 10 ** (-loss_db / 10))

    observation, _ = env.reset(seed=0)
    for slot in range(300):
        microwave_mbit = lowered_mbit(unblocked.microwave_mbit, cell.microwave, 0.005 * slot)
        shown_mbit, true_mbit = lowered_mbit(unblocked.mmwave_mbit, cell.mmwave, np.minimum(0.05 * slot, [5.01, 99]))
        assert observation["microwave_mbit"] == pytest.approx([microwave_mbit], rel=1e-4)
        assert observation["mmwave_mbit"] == pytest.approx([shown_mbit], rel=1e-4)
        if slot < 299:
            observation, _, _, _, info = env.step(all_airtime)
            assert info["sent_mmwave_mbit"] == pytest.approx(true_mbit, rel=1e-4)
            assert observation["los_last"] == (1 if slot <= 100 else -1)


class ByDistance:
    def __init__(self, scenario, rng):
        self.result = scenario.blockage.options.get("result")

    def draw_loss_db(self, positions_m, sites_m):
        loss_db = np.linalg.norm(positions_m[:, :, None] - sites_m, axis=-1) / 10
        wrong = {"one": loss_db, "a gain": (loss_db, -loss_db), "by user": (loss_db, loss_db[..., 0])}
        return wrong.get(self.result, (0 * loss_db, loss_db))


def test_an_own_model_is_told_where_each_site_stands_for_each_user():
    plain = {"path_loss": "log-distance", "microwave": {"shadowing_db": 0}, "placement": "uniform"}
    recording = record_episode(load_scenario("city", **plain, episode_slots=2, blockage=ByDistance))
    distance_m = 10 ** ((recording.coupling_loss_db[:, 0] - 38) / 30)
    assert recording.blockage_loss_db[:, 1] == pytest.approx(distance_m / 10, rel=1e-4)
    assert (recording.site_clear == (recording.blockage_loss_db[:, 1] < 10)).all()


@pytest.mark.parametrize(
    ("result", "words"),
    [("one", "draw_loss_db must return a tuple"), ("a gain", "between 0 and 300"), ("by user", "mmwave_db has shape")],
)
def test_an_own_models_wrong_losses_are_refused(result, words):
    with pytest.raises(InputError, match=words):
        make(blockage={"kind": ByDistance, "options": {"result": result}}).reset(seed=0)


@pytest.mark.parametrize("lookahead_ms", [20, 300])
@pytest.mark.parametrize("base", [SQUARE, load_scenario(TOWN, network={"sectors": 3})], ids=["cell", "network"])
def test_the_sensor_shows_the_candidates_coming_loss(base, lookahead_ms):
    sensor = {"lookahead_ms": lookahead_ms, "lookahead_noise_db": 0}
    scenario = load_scenario(base, episode_slots=600, blockage=THRONG | sensor)
    env, loss_db = make(scenario=scenario), record_episode(scenario).blockage_loss_db[:, 1]
    observation, users = env.reset(seed=0)[0], np.arange(scenario.users).repeat(scenario.candidates)
    for slot in range(600 - lookahead_ms):
        sites = observation.get("mmwave_candidates", 0 * users).astype(int) // scenario.network.sectors
        assert (observation["mmwave_lookahead_db"] == loss_db[slot + lookahead_ms, users, sites]).all()
        observation = env.step(np.ones(env.action_space.shape))[0]


def test_the_sensor_adds_noise_and_changes_nothing_else():
    envs = [make(scenario=SQUARE, blockage=sensor) for sensor in ({}, {"lookahead_ms": 9, "lookahead_noise_db": 2})]
    actions = sampled(envs[0].action_space, 290)
    blind, seeing = ((env.reset(seed=0), *rollout(env, actions)) for env in envs)
    readings_db = np.array([result[0].pop("mmwave_lookahead_db") for result in seeing])
    assert same(blind, seeing)
    errors_db = readings_db - record_episode(SQUARE).blockage_loss_db[9:, 1, :, 0]
    assert_mean(errors_db, 0)
    assert_mean(errors_db**2, 4)


def test_a_mixture_and_its_copies_play_as_single_environments():
    sensor = {"lookahead_ms": 5}
    mixture = [
        load_scenario(SQUARE, blockage=sensor),
        load_scenario(TOWN, blockage=sensor),
        small(),
        small(blockage=THRONG),
    ]
    batch, single = gym.make_vec(PRIORITY, 6, scenario=mixture), make(scenario=mixture)
    actions, _ = sampled(batch.action_space, 30), batch.reset(seed=list(range(6)))
    copies = [copy.deepcopy(batch), pickle.loads(pickle.dumps(batch))]
    last = [rollout(env, actions)[-1][0] for env in (batch, *copies)]
    assert same(last[1:], last[:2])
    assert batch.observation_space.contains(last[0])
    for index in range(6):
        single.reset(seed=index)
        assert same(rollout(single, [action[index] for action in actions])[-1][0], row(last[0], index))


@pytest.mark.filterwarnings("ignore:An outage of 0")
@pytest.mark.parametrize("base", [small(), SQUARE, TOWN], ids=["ideal", "nr", "network"])
def test_screens_raise_the_floor_and_nobody_gets_under_it(base):
    weak = load_scenario(base, mmwave={"power_dbm": -5 - 12 * (base is TOWN)}, microwave={"power_dbm": -20})
    streets = ({"kind": "screens", "people": {"per_m2": 0}}, THRONG | {"buses": {"per_m2": 0.005}})
    empty, busy = (
        train.compare(["index", "tuned"], load_scenario(weak, blockage=one), 2, floor=True) for one in streets
    )
    assert empty[-1]["outage"] < busy[-1]["outage"] <= min(agent["outage"] for agent in busy[:-1]) < 1


def test_tables_mark_the_sensor():
    scenarios = {"blind": SQUARE, "seeing": load_scenario(SQUARE, blockage={"lookahead_ms": 20})}
    for name, scenario in scenarios.items():
        assert ("index (with sensor)" in str(train.compare(["index"], scenario, episodes=1))) == (name == "seeing")


@pytest.mark.parametrize(
    ("blockage", "words"),
    [
        ({"kind": "screens", "loss_db": 15}, "blockage.loss_db: has no effect"),
        ({"kind": "screens", "lookahead_noise_db": 2}, "unless blockage.lookahead_ms is above 0"),
        ({"kind": "screens", "lookahead_ms": 1001}, "the limit is 1,000"),
        ({"kind": "screens", "buses": {"per_m2": 0.1}}, "blockage.buses.per_m2: 0.1 screens of 12 m would stand in"),
        ({"kind": "screens", "buses": {"speed_m_per_s": 10}}, "unless blockage.buses.per_m2 is above 0"),
        ({"people": {"per_m2": 0.1}}, "unless blockage.kind is 'screens'"),
        ({"kind": "own_blockage:PassersBy", "lookahead_ms": 20}, "the sensor needs screens"),
    ],
)
def test_settings_that_cannot_work_are_refused(blockage, words):
    with pytest.raises(InputError, match=words):
        make(scenario="xr-nr", blockage=blockage)


def test_a_kind_keeps_its_own_defaults():
    blockage = load_scenario(blockage={"kind": "screens", "buses": {"per_m2": 1e-4}}).blockage
    assert (blockage.buses.width_m, blockage.people.per_m2, blockage.cars.per_m2) == (12, 0.1, 0)
    own = load_scenario(SQUARE, blockage=Ramp)
    assert [one.blockage.threshold_db for one in (SQUARE, own, load_scenario(own, blockage="screens"))] == [6, 10, 6]

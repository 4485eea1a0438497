"""Sites, antennas, buildings and hotspots."""

import numpy as np
import oracle
import pytest
from support import assert_mean

from dualmode_env import load_scenario, record_episode
from dualmode_env.world import antenna, indoors, layout
from train.figures.calibration import CALIBRATION
from train.figures.plan import Plan, Request

STILL = load_scenario("city", placement={"kind": "uniform", "hotspots": 0}, episode_slots=1, users=3000)


def distances_m(recording):
    return np.linalg.norm(recording.positions_m[:, :, None] - recording.sites_m, axis=-1)


def test_the_calibration_is_met():
    rows = [row for row in next(Plan(CALIBRATION, Request()).rows_by_point()) if row["reference_db"]]
    assert len(rows) == 15
    for row in rows:
        assert abs(row["value_db"] - row["reference_db"]) < (1.5 if row["quantity"] == "coupling loss" else 0.3), row


@pytest.mark.parametrize("sites", [7, 19])
def test_with_wrap_around_every_site_has_the_neighbours_of_the_middle_one(sites):
    scenario = load_scenario(STILL, network={"sites": sites})
    points, images = layout.site_points(scenario), layout.site_images(scenario)
    assert points[:2] == pytest.approx([0, 200])
    for point in points:
        seen_m = np.abs([layout.from_nearest(np.array([point]), copies)[0] for copies in images])
        assert np.sort(seen_m) == pytest.approx(np.sort(np.abs(points)))


@pytest.mark.parametrize("wraps", [True, False])
def test_path_loss_is_to_a_sites_nearest_image(wraps):
    plain = {"path_loss": "log-distance", "microwave": {"shadowing_db": 0}, "network": {"wrap_around": wraps}}
    recording = record_episode(load_scenario(STILL, **plain))
    found_m = 10 ** ((recording.coupling_loss_db[0, 0] - 38) / 30)
    assert np.allclose(found_m, distances_m(recording)[0], rtol=1e-4) != wraps
    assert (found_m.max() < 200 * np.sqrt(7 / 3)) == wraps


def test_users_are_uniform_over_the_hexagons():
    recording = record_episode(STILL)
    nearest_m = distances_m(recording)[0].min(axis=1)
    assert 10 <= nearest_m.min() < 12 < 112 < nearest_m.max() <= 200 / np.sqrt(3)
    hexagon_m2 = np.sqrt(3) / 2 * 200**2 - np.pi * 10**2
    assert_mean(nearest_m < 100, np.pi * (100**2 - 10**2) / hexagon_m2)
    assert_mean(distances_m(recording)[0].argmin(axis=1) == 4, 1 / 7)


def test_users_are_no_denser_where_own_sites_overlap():
    recording = record_episode(load_scenario(STILL, network={"positions_m": [[0, 0], [1, 0], [900, 0]]}))
    assert_mean(recording.positions_m[0, :, 0] > 500, 0.5, slack=0.003)


@pytest.mark.parametrize("base", ["city", "street"])
@pytest.mark.parametrize("placement", [{"kind": "uniform"}, {"speed_m_per_s": 100}])
def test_users_stay_at_their_hotspot_and_away_from_sites(base, placement):
    hotspot = {"hotspots": 1, "hotspot_share": 0.5, "hotspot_radius_m": 4}
    recording = record_episode(load_scenario(base, users=40, episode_slots=300, placement=placement | hotspot), 2)
    first_m, last_m = recording.positions_m[[0, -1]]
    assert (np.linalg.norm(first_m[:, None] - last_m, axis=-1) <= 8).sum(axis=1).max() in range(20, 24)
    assert distances_m(recording).min() > 10 - 1e-6


def test_a_sectors_gain():
    on_beam_m, above_m = 8.5 / np.tan(np.radians(12)), np.array(8.5)
    boresight_db = 8 - 12 * (12 / 65) ** 2 + 10
    for sector, azimuth_deg in enumerate((30, 150, 270)):
        gains_db = layout.sector_gains_db(
            on_beam_m * np.exp(1j * np.radians(azimuth_deg + np.array([0, -65, 180]))), above_m
        )
        assert gains_db[:, sector] == pytest.approx([boresight_db, boresight_db - 12, -12])
    x = np.pi / 2 * -np.cos(np.radians(102))  # Towards the horizon.
    level_db = layout.sector_gains_db(np.exp(1j * np.radians([30])), np.array(0.0))[0, 0]
    assert level_db == pytest.approx(8 + 10 * np.log10(np.sin(10 * x) ** 2 / (10 * np.sin(x) ** 2)))


@pytest.mark.parametrize("sites", [7, 19])
def test_every_sector_faces_a_neighbouring_site(sites):
    scenario = load_scenario(STILL, network={"sites": sites, "sectors": 3})
    faced = layout.site_points(scenario)[:, None] + 200 * np.exp(1j * np.radians(antenna.SECTOR_AZIMUTHS_DEG))
    assert np.abs(layout.from_nearest(faced, layout.site_images(scenario))).max() < 1e-6
    assert distances_m(record_episode(scenario)).min(axis=2).max() <= 200 / np.sqrt(3)


def test_buildings():
    assert indoors.wall_losses_db(6) == pytest.approx((13.40, 30.69), abs=0.005)
    drawn = indoors.draw_indoors(load_scenario("umi-calibration", users=5000), np.random.default_rng(0))
    assert len(set(drawn.users)) == 4000
    assert set(drawn.height_m) == {1.5 + 3 * floor for floor in range(8)}
    assert_mean(drawn.height_m, 1.5 + 3 * 2.5)
    assert_mean(drawn.depth_m, 25 / 3)
    assert_mean(drawn.added_db[0], (13.40 + 30.69) / 2 + 25 / 6)


@pytest.mark.parametrize("base", ["city", "xr-nr"])
def test_indoor_users_stand_still_behind_their_walls(base):
    recording = record_episode(load_scenario(base, users=200, episode_slots=300, placement={"indoor_share": 0.3}))
    stands = (recording.positions_m == recording.positions_m[0]).all(axis=(0, 2))
    loss_db = recording.coupling_loss_db
    assert stands.sum() == 60
    assert (loss_db[:, :, stands] == loss_db[0][:, stands]).all()
    # Both bands share one shadowing, so outdoors they differ by the carriers and the antenna alone.
    apart_db = loss_db[0, 1] - loss_db[0, 0] + recording.scenario.mmwave.antenna_gain_dbi
    most_db = oracle.umi_path_loss_db(99, 28)[1] - oracle.umi_path_loss_db(99, 3.5)[1]
    assert apart_db[~stands].max() < most_db + 0.01 < np.median(apart_db[stands]) - 3


def test_edge_links_alone_are_open_to_blockage():
    changes = {"blockage": {"users": "edge", "min_los_probability": 0, "max_los_probability": 0}}
    recording = record_episode(load_scenario(STILL, **changes, network={"wrap_around": False}))
    assert (recording.site_clear == (distances_m(recording) <= 0.7 * 200 / np.sqrt(3))).all()

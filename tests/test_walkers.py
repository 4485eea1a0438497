"""Users who walk are spread as those who stand, wherever they are and however long they have walked."""

import numpy as np
import pytest
from scipy import stats

from dualmode_env import load_scenario
from dualmode_env.world import layout
from dualmode_env.world.area import Area
from dualmode_env.world.world import WorldModels

FAST = {"users": 2000, "placement.speed_m_per_s": 100, "slot_ms": 4}
TOWN = load_scenario("city", placement={"hotspots": 0}, **FAST)
AREAS = {
    "ring": load_scenario("street", min_distance_m=40, **FAST),
    "grid": TOWN,
    "turned grid": load_scenario(TOWN, network={"sectors": 3}),
    "sites far apart": load_scenario(TOWN, network={"positions_m": [[0, 0], [900, 0]]}),
    "overlapping sites": load_scenario(TOWN, network={"positions_m": [[0, 0], [90, 70], [200, 0], [30, -190]]}),
    "hotspot": load_scenario(TOWN, placement={"hotspots": 1, "hotspot_share": 1, "hotspot_radius_m": 110}),
}


def is_inside(scenario, points):
    offsets = layout.from_nearest(points, layout.site_points(scenario))
    outwards_m = (offsets[..., None] / layout.hexagon_normals(scenario)).real.max(axis=-1)
    is_near = np.abs(offsets) <= scenario.radius_m if scenario.stations == 1 else outwards_m <= 100
    return is_near & (np.abs(offsets) >= scenario.nearest_m)


def assert_alike(first, second):
    """In both coordinates, and in the distance from the middle."""
    for of in (np.real, np.imag, lambda points: np.abs(points - first.mean())):
        assert stats.ks_2samp(of(first), of(second)).pvalue > 1e-4


def walked(scenario, stretches=8):
    walkers = WorldModels(scenario).placement(scenario, np.random.default_rng(0))
    return walkers.area, layout.as_points(np.concatenate([walkers.draw(256)[::4] for _ in range(stretches)]))


@pytest.mark.parametrize("name", AREAS)
def test_walkers_stay_uniform_and_inside(name):
    area, points = walked(AREAS[name])
    assert is_inside(AREAS[name], points).all()
    assert not (np.abs(points - area.centres) > 110).any()
    steps_m = np.abs(np.diff(points, axis=0))
    assert np.median(steps_m) == pytest.approx(1.6) == steps_m.max()
    assert np.median(np.abs(points[-1] - points[0])) > 50
    for row in (40, 160, -1):
        assert_alike(area.points(np.arange(2000)), points[row])


def test_walkers_on_a_map_stay_uniform(tmp_path):
    grid_m = np.arange(-95.0, 100, 10)
    gain_db = np.where((grid_m[:, None] > 0) & (np.abs(grid_m - 40) < 30), np.nan, -80.0)[None]
    arrays = {
        "x_m": grid_m,
        "y_m": grid_m,
        "sites_m": [[0, 0]],
        "microwave_gain_db": gain_db,
        "mmwave_gain_db": gain_db,
    }
    np.savez(tmp_path / "map.npz", **arrays)
    area, points = walked(load_scenario("street", path_loss={"kind": "map", "file": tmp_path / "map.npz"}, **FAST))
    assert area.ground.holds(points).all()
    assert_alike(area.points(np.arange(2000)), points[-1])


@pytest.mark.parametrize("name", [name for name in AREAS if name != "hotspot"])
def test_a_free_way_ends_at_the_areas_edge_and_not_before(name):
    scenario, rng, users = AREAS[name], np.random.default_rng(0), np.arange(2000)
    area, headings = Area(scenario, rng), np.exp(2j * np.pi * rng.random(2000))
    origins = area.points(users)
    ways_m = area.free_ways_m(users, origins, headings)
    assert is_inside(scenario, origins + headings * np.linspace(0, ways_m - 1e-5, 50)).all()
    assert not is_inside(scenario, origins + headings * (ways_m + 1e-5)).any()

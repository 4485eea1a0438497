"""Files whose values cannot be what they claim are refused, and other people's forms give the clean file's result."""

from pathlib import Path

import numpy as np
import pytest

from dualmode_env import InputError, load_scenario
from dualmode_env.traces import read_trace
from dualmode_env.traces.gain_map import read_map
from dualmode_env.traces.jobs import Quantity, read_stream
from dualmode_env.traces.power import read_changes_db

DIP = np.array([0, 1, 0, -1, -30, -29, 0, 1, 0, 0])
READERS = {
    "blockage": lambda path, name, _: read_trace(path, columns=[name]),
    "any column": lambda path, name, _: read_trace(path),
    "reference": lambda path, name, usual: read_trace(path, columns=[name], reference_dbm=usual),
    "power": lambda path, name, _: read_changes_db(path, [name], 1, 1, None),
}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(header, rows, separator=",", name="file.csv"):
    Path(name).write_text("\n".join([header, *(separator.join(map(str, row)) for row in rows)]) + "\n")
    return Path(name)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("name", "values", "usual", "cause"),
    [
        ("nr_rsrp", [0, 0, 0, 0, -91, -89, -90, 0, 0, 0], -90, "line 2.*no reading"),
        ("door", [-91, -89, 0, -90, -90], -90, "line 4.*no reading"),
        ("nr_rsrp", [-90, *[2147483647] * 5, -91], -90, "line 3.*no reading"),
        ("nr_rsrp", [0] * 6, -90, "no reading"),
        ("door", [-91, -89, 255, -90, -90, -91, -90, -89, -90, -91, -90], -90, "line 4.*no reading"),
        ("rx_power", [0, 0, 0, 0, -35, -36, -35, 0, 0, 0], -35, "line 2.*no reading"),
        ("nr_rsrp", [-1, -1, -1, -1, -91, -89, -90], -90, "line 2.*no reading"),
        ("nr_rsrp", [99, 99, 99, 99, -91, -89, -90], -90, "line 2.*no reading"),
        ("rx_dbm", 5e-6 * 10 ** (DIP / 10), 5e-6, "watts"),
        ("door", 50 * 10 ** (DIP / 10), 50, "watts"),
        ("power_uw", 50 + DIP, 50, "watts"),
        ("door", 5e-6 * 10 ** (DIP / 10), 5e-6, "watts"),
        ("power (mW)", 50 * 10 ** (DIP / 10), 50, "watts"),
        ("door", 100 - DIP, 100, "path loss"),
        ("path_loss_db", 40 - DIP / 10, 40, "path loss"),
    ],
)
def test_every_reader_refuses_what_is_no_level_in_db(reader, name, values, usual, cause):
    with pytest.raises(InputError, match=cause):
        READERS[reader](saved(f"time,{name}", enumerate(values)), name, usual)


@pytest.mark.parametrize(
    ("name", "usual"), [("nr_rsrp", -90), ("snr", 32), ("gain_db", 0), ("path_loss_db", -100), ("mw", -60)]
)
def test_a_level_in_db_passes(name, usual):
    path = saved(f"time,{name}", enumerate(usual + DIP))
    assert np.array_equal(READERS["reference"](path, name, usual)[0].blocked, DIP < -10)
    assert np.array_equal(READERS["power"](path, name, usual)[0], DIP)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("snr_db", [25, 26, 2, 1, 2, 1, 2, 25, 2]),
        ("linear_array_snr_db", [12, 13, 11, 12, 28, 10, 12]),
        ("gain_db", [0, 0, 0, -45, -45, 0, 0]),
    ],
)
def test_an_snr_or_a_relative_gain_may_have_any_shape(name, values):
    path = saved(f"time,{name}", enumerate(values))
    assert np.array_equal(READERS["power"](path, name, None)[0], values - np.median(values))
    assert READERS["reference"](path, name, max(values))[0].blocked.any()


def test_flags_that_are_all_0_are_no_codes():
    assert not read_trace(saved("time,rssi_blocked", enumerate([0] * 6)))[0].blocked.any()


def test_a_power_trace_of_zeros_is_no_perfect_link():
    with pytest.raises(InputError, match="no reading"):
        READERS["power"](saved("time,door", enumerate([0] * 6)), "door", None)


def stream(path, time="time", time_unit="ms", size="bytes", size_unit="byte", are_gaps=False):
    return read_stream(path, Quantity(time, time_unit), Quantity(size, size_unit), are_gaps, 100)


@pytest.mark.parametrize(
    ("names", "units", "cause"),
    [
        (("time", "frame_bytes"), ("ms", "bit"), "'byte' by its name, but size_unit is 'bit'"),
        (("time", "Size [kbits]"), ("ms", "kbyte"), "'kbit' by its name"),
        (("time", "Size [kB]"), ("ms", "byte"), "'kbit' or 'kbyte' by its name"),
        (("time", "kilobytes"), ("ms", "byte"), "'kbyte' by its name"),
        (("timeMilliSeconds", "size"), ("s", "byte"), "'ms' by its name"),
        (("time_ms", "size"), ("s", "byte"), "'ms' by its name, but time_unit is 's'"),
        (("time (µs)", "size"), ("ms", "byte"), "'us' by its name"),
    ],
)
def test_a_unit_must_not_contradict_its_columns_name(names, units, cause):
    with pytest.raises(InputError, match=cause):
        stream(saved(",".join(names), [(0, 5), (20, 6), (40, 7)]), names[0], units[0], names[1], units[1])


@pytest.mark.parametrize("are_gaps", [False, True])
@pytest.mark.parametrize(("packets", "apart_ms"), [(18, 0.01), (18, 0.3), (2, 0)])
def test_a_burst_of_packets_is_one_job(packets, apart_ms, are_gaps):
    times_ms = (20 * np.arange(7)[:, None] + apart_ms * np.arange(packets)).ravel()
    times = np.diff(times_ms, append=140) if are_gaps else times_ms
    found = stream(saved("time,bytes", [(time, 1000) for time in times]), are_gaps=are_gaps)
    assert (*found.times_ms, found.period_ms) == pytest.approx(range(0, 141, 20))
    assert found.sizes_mbit == pytest.approx([packets * 0.008] * 7)


@pytest.mark.parametrize(
    ("times_ms", "jobs"),
    [
        (40 * np.arange(50)[:, None] + np.arange(5), 50),
        (np.floor(1000 / 120 * np.arange(50)[:, None] + 0.2 * np.arange(18)), 50),
        (np.append(20 * np.arange(100), 2000 + 0.01 * np.arange(18)), 101),
        (2000 * np.arange(3)[:, None] + np.arange(100), 300),
    ],
    ids=["1 ms apart", "a coarse clock", "one key frame", "on and off"],
)
def test_frames_are_found_in_times_since_1970(times_ms, jobs):
    path = saved("time,bytes", [(1.7e9 + time_ms / 1000, 1000) for time_ms in times_ms.ravel()])
    assert len(stream(path, time_unit="s").times_ms) == jobs


@pytest.mark.parametrize("mean_ms", [0.2, 2, 16])
def test_jobs_that_are_close_by_chance_stay_apart(mean_ms):
    gaps_ms = np.random.default_rng(0).exponential(mean_ms, 300)
    assert len(stream(saved("time,bytes", [(gap, 900) for gap in gaps_ms]), are_gaps=True).times_ms) == 300


@pytest.mark.parametrize("longer_every", [1, 2])
def test_ns3s_spacer_cell_shifts_no_name(longer_every):
    rows = [("DL", row / 100, 10 * row, 1500, 20, *[" "] * (row % longer_every == 0), 0) for row in range(1, 9)]
    found = stream(saved("\ttime\tframe\tbytes\tmcs\tlost", rows, "\t"), time_unit="s")
    assert (*found.times_ms, *found.sizes_mbit) == pytest.approx([*range(0, 80, 10), *[0.012] * 8])


@pytest.mark.parametrize("header", ["# Format: bytes, gap_s", "% columns: bytes, gap_s", "Fields: bytes, gap_s"])
def test_a_label_before_the_names_is_no_part_of_the_first(header):
    found = stream(saved(header, [(1500, 0.02), (2500, 0.03), (500, 0.01)], ", "), "gap_s", "s", are_gaps=True)
    assert (*found.sizes_mbit, found.period_ms) == pytest.approx([0.012, 0.02, 0.004, 60])


X_M, Y_M, SITES_M = np.arange(0.0, 200, 10), np.arange(0.0, 100, 10), np.array([[150.0, 50], [20, 30]])


def map_arrays(sites=2):
    distance_m = np.hypot(X_M - SITES_M[:sites, :1, None], Y_M[:, None] - SITES_M[:sites, 1:, None])
    gains_db = (-40 - 30 * np.log10(1 + distance_m)).round(2)
    gains_db[:, 7, 3:6] = np.nan
    gains = {"microwave_gain_db": gains_db, "mmwave_gain_db": gains_db - 20}
    return {"x_m": X_M, "y_m": Y_M, "sites_m": SITES_M[:sites], **gains}


def as_map(arrays):
    np.savez("map.npz", **arrays)
    return read_map("map.npz")


def test_a_map_amplifies_only_at_a_site():
    arrays = map_arrays()
    arrays["mmwave_gain_db"][0, 5, 15] = 30
    assert as_map(arrays).gain_db.max() == 30
    arrays["mmwave_gain_db"][1, 5, 15] = 30
    with pytest.raises(InputError, match=r"mmwave_gain_db is 30 at \(150, 50\)"):
        as_map(arrays)


def test_a_maps_sites_are_near_its_grid():
    assert as_map(map_arrays() | {"sites_m": SITES_M - 100}).sites_m.min() < 0
    with pytest.raises(InputError, match=r"site 0 lies 4,960 m outside the grid"):
        as_map(map_arrays() | {"sites_m": SITES_M + np.array([5000, 0])})


def map_rows(sites):
    arrays = map_arrays(sites)
    return [
        (
            X_M[x] + 1e-9 * (y == 9),
            Y_M[y],
            arrays["mmwave_gain_db"][site, y, x],
            gain_db,
            *SITES_M[site][: 2 * (sites > 1)],
        )
        for (site, y, x), gain_db in np.ndenumerate(arrays["microwave_gain_db"])
        if x != 4 or y != 7
    ]


@pytest.mark.parametrize(
    ("sites", "header"),
    [(1, "X (m),Y (m),mmWave gain,Microwave"), (2, "x,y,mmwave_db,microwave_db,site_x,site_y")],
)
def test_a_map_as_rows_is_the_same_map(sites, header):
    path = saved(header, map_rows(sites))
    found, expected = read_map(str(path)), as_map(map_arrays(sites))
    for name, array in vars(expected).items():
        assert np.array_equal(getattr(found, name), array), name
    assert load_scenario("xr-nr", path_loss={"kind": "map", "file": path}).stations == sites


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("x,y,mmwave,microwave", [row[:4] for row in map_rows(2)], "line 201.*repeats.*site_x_m"),
        ("x,y,mmwave_rsrp,microwave_rsrp", map_rows(1), "received power"),
        ("x,y,mmwave,microwave", [(0, 0, 30, 30), *map_rows(1)[1:]], "is 30 at"),
        ("x,y,a,b", map_rows(1), "one column named microwave_gain_db; this table has x, y, a, b"),
        ("x,y,mmwave,microwave", [(x, y, -a, -b) for x, y, a, b in map_rows(1)], "not a loss"),
        ("x,y,mmwave,microwave", [(row, row * 1.5, -90, -70) for row in range(50)], "no grid"),
    ],
)
def test_a_faulty_table_of_gains_is_refused(header, rows, cause):
    with pytest.raises(InputError, match=f"file.csv.*{cause}"):
        read_map(str(saved(header, rows)))

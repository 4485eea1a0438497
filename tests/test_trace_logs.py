"""Logs as phones and simulators write them: other columns, gaps and clocks."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from commands import result_of

from dualmode_env import InputError, record_episode
from dualmode_env.traces import read_trace

pytestmark = pytest.mark.filterwarnings("error:trace file")
LOGS = Path(__file__).parent / "fixtures/logs"
# The link, other options, and its blocked and all samples.
KNOWN = {
    "drive-test.csv": ("RSRP", {}, 5, 30),
    "phone-status.csv": ("nr_ssRsrp", {}, 5, 30),
    "nr-sinr.csv": ("nr_ssSinr", {"reference_dbm": 22}, 5, 30),
    "ends-without-signal.csv": ("nr_ssRsrp", {"missing": "hold"}, 5, 105),
    "signal-lost.csv": ("nr_ssRsrp", {"missing": "blocked"}, 40, 100),
    "packets.txt": ("SINR(dB)", {"reference_dbm": 30}, 0, 29),
}
OTHERS = {
    "Longitude": lambda i: f"{-8.47 + i / 1e4:.6f}",
    "Latitude": lambda i: f"{51.9 - i / 1e4:.6f}",
    "Speed": lambda i: i * 7 % 50,
    "Operatorname": lambda i: "Net & Co",
    "RAWCELLID": lambda i: f"{0xA81B + i // 9:X}",
    "NODEHEX": lambda i: f"{12 + i % 3}E{i % 9}",
    "RSRQ": lambda i: -10 - i % 4,
    "CQI": lambda i: "-" if i % 3 else 12,
    "RSSI": lambda i: "-",
    "State": lambda i: "ID"[i % 2],
    "PINGAVG": lambda i: "",
    "lte_rsrp": lambda i: 2147483647 if i % 5 else -101,
    "cellBandwidths": lambda i: "[20000, 10000]" if i % 2 else "[]",
    "neighbours": lambda i: '"311,480;' + "7," * (i % 4) + '"',
    "note": lambda i: '"he said ""stop"",\nthen left"' if i == 7 else "",
    "mobility": lambda i: "walking" if i < 20 else "driving",
    "roaming": lambda i: i % 7 == 0,
    "los": lambda i: "LOS" if i % 4 else "unknown",
    "user": lambda i: 4,
    "ue_id": lambda i: "phone 1",
    "seq_num": lambda i: i % 16,
    "elapsed_ns": lambda i: 10**15 + i * 10**9,
    "local": lambda i: f"12:{i // 60:02}:{i % 60:02}",
    "address": lambda i: f"10.0.0.{i}",
    "battery": lambda i: f"{99 - i // 10}%",
    "excel": lambda i: "#DIV/0!" if i % 6 == 0 else "#N/A",
    "throughput": lambda i: "inf" if i == 3 else 1e8 * i,
    "Straße": lambda i: "Ωmega 東京",
    "": lambda i: -999,
    "Speed ": lambda i: f"{i} km/h",
}


def counts(links):
    return [(link.blocked.sum(), len(link.blocked)) for link in links]


@pytest.fixture
def save(tmp_path):
    def save(header, rows):
        (tmp_path / "log.csv").write_text("\n".join([header, *rows]) + "\n")
        return tmp_path / "log.csv"

    return save


def power(i):
    return -95 if 10 <= i < 15 else -80 - i % 2


@pytest.mark.parametrize("name", KNOWN)
def test_a_log_gives_its_known_result(name):
    link, options, *expected = KNOWN[name]
    assert counts(read_trace(LOGS / name, columns=[link], **options)) == [tuple(expected)]


@pytest.mark.parametrize("before", [0, 13, 30])
@pytest.mark.parametrize("name", KNOWN)
def test_thirty_other_columns_change_nothing(name, before, save):
    link, options, *expected = KNOWN[name]
    separator = "\t" if name == "packets.txt" else ","

    def among(line, others):
        others = list(map(str, others))
        return separator.join([*others[:before], line, *others[before:]])

    header, *rows = (LOGS / name).read_text().splitlines()
    rows = [among(row, (field(i) for field in OTHERS.values())) for i, row in enumerate(rows)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if name == "packets.txt" else "default")  # Its rows have two widths.
        assert counts(read_trace(save(among(header, OTHERS), rows), columns=[link], **options)) == [tuple(expected)]


def test_a_column_is_not_dropped_for_part_of_its_name(save):
    assert counts(read_trace(LOGS / "nr-sinr.csv", reference_dbm=22)) == [(5, 30)]
    path = save("time,snr_i,snr_j", [f"{i},{100 + power(i)},{100 + power(i + 12)}" for i in range(30)])
    links = read_trace(path, reference_dbm=20)
    assert ([link.name for link in links], counts(links)) == (["snr_i", "snr_j"], [(5, 30), (3, 30)])


def test_where_the_links_are_unclear_the_columns_are_listed(save):
    assert [link.name for link in read_trace(LOGS / "drive-test.csv")] == ["RSRP"]
    with pytest.raises(InputError, match="`columns`, among time, Speed, RSRP"):
        read_trace(save("time,Speed,RSRP", [f"{i},{i * 7 % 50},{power(i)}" for i in range(30)]))


def test_mixed_links_are_kept_with_a_warning(save):
    path = save("time,lte_rsrp,nr_ssRsrp", [f"{i},-90,{power(i)}" for i in range(30)])
    with pytest.warns(UserWarning, match="mix LTE and NR"):
        assert counts(read_trace(path)) == [(0, 30), (5, 30)]


@pytest.mark.parametrize("times", [np.arange(30) // 2, np.arange(30) % 15], ids=["in turn", "one after the other"])
def test_interleaved_links_are_refused_even_with_columns(times, save):
    users = np.arange(30) % 2 if times[1] == 0 else np.arange(30) // 15
    path = save("time,user,rsrp", [f"{times[i]},{users[i] + 1},{power(i)}" for i in range(30)])
    with pytest.raises(InputError, match="'user' seems to say which link"):
        read_trace(path, columns=["rsrp"])


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("time,node,dir,rsrp", lambda i: f"{i // 4},{'ab'[i % 2]},{'DU'[i // 2 % 2]}L", None),
        ("time,ue,dir,rsrp", lambda i: f"{i // 4},{i % 2 + 1},{'DU'[i // 2 % 2]}L", ["rsrp"]),
        ("time,node,rsrp", lambda i: f"{(i - 2 * (i == 51)) // 2},{'ab'[i % 2]}", ["rsrp"]),
        ("time,node,rsrp", lambda i: f"{i % 2500},{'ab'[i // 2500]}", None),
    ],
    ids=["two labels", "an id and a label", "a row twice", "long runs"],
)
def test_links_interleaved_in_other_ways_are_refused(header, row, columns, save):
    with pytest.raises(InputError, match="seems to say which link"):
        read_trace(save(header, [f"{row(i)},{power(i)}" for i in range(5000)]), columns=columns)


def stamp(i):
    return f"2020-01-01 12:00:{i:02}"


@pytest.mark.filterwarnings("ignore:.*far from even")
@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("Timestamp\tblocked\tUE 2", lambda i: f"{stamp(i)}\t{int(power(i) < -90)}\t{power(i)}", ["blocked"]),
        ("Date Time\tUE1\tUE2", lambda i: f"{stamp(i)}\t-70\t{power(i)}", [3]),
        ("Run 3\nTimestamp,Power (dBm)", lambda i: f"{stamp(i)},{'' if i == 3 else power(i)}", None),
        ("Time, blocked, Power (dBm)", lambda i: f"{stamp(i)}, {power(i) < -90}, {power(i)}", ["blocked"]),
        ("Device: X1\nFrequency: 28 GHz\n", lambda i: f"12:00:{i:02}\t{power(i)}", None),
        ("# exported 2020\n# rsrp,", lambda i: f"{power(i)},", None),
        ("Hall run\nrsrp,", lambda i: f"{power(i)},", None),
        ("time,mode,rsrp", lambda i: f"{stamp(i - (i % 8 == 1))},{'LTE' if i % 8 == 1 else '5G'},{power(i)}", None),
    ],
)
def test_spaces_and_repeated_seconds_do_not_mislead(header, row, columns, save):
    assert counts(read_trace(save(header, map(row, range(30))), columns=columns)) == [(5, 30)]


@pytest.mark.parametrize("other", ["duration_ms", "signal_id"])
def test_a_count_near_the_reference_is_left_out_with_a_warning(other, save):
    path = save(f"time,snr,{other}", [f"{i},{110 + power(i)},{i * 7 % 9 + 1}" for i in range(30)])
    with pytest.warns(UserWarning, match=f"'{other}' is left out"):
        assert counts(read_trace(path, reference_dbm=30)) == [(5, 30)]


@pytest.mark.parametrize(("name", "held"), [("signal-lost.csv", (0, 100)), ("ends-without-signal.csv", (5, 105))])
def test_a_gap_that_matters_warns_unless_missing_is_given(name, held):
    with pytest.warns(UserWarning, match='gaps of up to .* missing="blocked"'):
        assert counts(read_trace(LOGS / name)) == [held]
    assert counts(read_trace(LOGS / name, missing="hold")) == [held]
    with pytest.raises(InputError, match="missing must be"):
        read_trace(LOGS / name, missing="drop")


def test_a_short_gap_does_not_warn(save):
    assert counts(read_trace(save("t,a", [f"{i},{'' if i == 3 else power(i)}" for i in range(30)]))) == [(5, 30)]


def test_missing_reaches_the_scenario_and_the_command(tmp_path, capsys):
    path = LOGS / "signal-lost.csv"
    blockage = {"kind": "trace", "files": path, "sample_ms": 1, "missing": "blocked"}
    assert record_episode({"slot_ms": 1, "episode_slots": 100, "blockage": blockage}).clear.mean() == 0.6
    result = result_of(capsys, "trace", path, "--sample-ms", 1, "--missing", "blocked", "--out", tmp_path / "out")
    assert result["links"][0]["blocked_samples"] == 40


@pytest.mark.parametrize(
    ("name", "time", "sample_ms", "warning"),
    [
        ("time_ms", lambda i: 5 * i, 5, None),
        ("time_ms", lambda i: 5 * i, 1, "advances by 5 ms a row, but sample_ms is 1"),
        ("time (s)", lambda i: i / 100, 1, "advances by 10 ms"),
        ("time", lambda i: i / 100, 10, None),
        ("time", lambda i: i / 100, 3, "advances by 0.01 a row"),
        ("sample", lambda i: 5 * i, 3, None),
        ("stamp", lambda i: f"2020-01-01 12:00:{i:02}", 1000, None),
        ("stamp", lambda i: f"2020-01-01 12:00:{i:02}", 1, "advances by 1000 ms"),
        ("a clock of whole seconds", lambda i: f"12:00:{i // 4:02}", 250, None),
        ("over midnight", lambda i: f"23:59:{i + 45}" if i < 15 else f"00:00:{i - 15:02}", 1000, None),
        ("time_ms", lambda i: 5 * i + i % 2, 5, None),
        ("time_ms", lambda i: 5 * i + 900 * (i > 20), 5, "far from even, with steps from 5 to 905 ms"),
    ],
)
def test_the_clock_is_held_against_sample_ms(name, time, sample_ms, warning, save):
    path = save(f"{name},rsrp", [f"{time(i)},{power(i)}" for i in range(30)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert counts(read_trace(path, sample_ms=sample_ms)) == [(5, 30)]
    assert [warning in str(one.message) for one in caught] == [True] * bool(warning)

import json
import math
import os
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from dualmode_env.errors import InputError
from dualmode_env.traces import clear_slots, fit_markov, inspect_trace, read_trace
from train import trace
from train.cli.command import run_command

A = [-66.5, -67.0, -86.5, -88.0, -66.0, -65.5, -67.0, -66.5]
B = [-70.0, -71.5, -70.5, -70.0, -70.0, -95.5, -70.5, -71.0]
A_BLOCKED, B_BLOCKED = "00110000", "00000100"
FLAGS = [1, 1, 0, 0, 1, 1, 1, 1]


def rows(template):
    """Eight lines, with the sample's number as i, two powers as a and b, and a's clear flag as f."""
    return "".join(
        template.format(i=i, a=a, b=b, f=f, n=1 - f, los="LOS" if f else "NLOS", true=bool(f)) + "\n"
        for i, (a, b, f) in enumerate(zip(A, B, FLAGS, strict=True))
    )


def commas(text):
    return text.replace(".", ",")


BODY = rows("{i},{a},{b}")
CLEAN = "sample,A,B\n" + BODY
LINE = ",".join(map(str, A))


@pytest.fixture
def save(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "mesures d'été" / "trace 1.csv"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.fixture
def read(save):
    def read(text, **options):
        links = read_trace(save(text), **options)
        return {link.name: "".join(map(str, link.blocked.astype(int))) for link in links}

    return read


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("pedestrian.csv", [159, 73, 227]),
        ("vehicle.csv", [1517, 225, 476]),
        ("clear.csv", [0, 0, 0]),
        ("vehicle-one-line.csv", [86]),
    ],
)
def test_measured_files_give_the_known_counts_however_they_are_saved(name, counts, save):
    if not os.environ.get("DUALMODE_TRACES"):
        pytest.skip("DUALMODE_TRACES is not set")
    path = Path(os.environ["DUALMODE_TRACES"], name)
    german = commas(path.read_text().replace(",", ";")).replace("\n", "\r\n")
    for links in (read_trace(path), read_trace(save("Halle 3\r\n\r\n" + german, "utf-16"))):
        assert [(len(link.blocked), link.blocked.sum()) for link in links] == [(8001, count) for count in counts]


TWO_LINKS = {
    "clean": CLEAN,
    "no index": "A,B\n" + rows("{a},{b}"),
    "semicolons and decimal commas": commas(CLEAN.replace(",", ";")),
    "tabs and decimal commas": commas(CLEAN.replace(",", "\t")),
    "quoted decimal commas": "t,A,B\n" + commas(rows('"0.{i}","{a}","{b}"')),
    "spaces": " t    A    B\n" + rows(" {i}  {a}  {b} "),
    "spaces and decimal commas": "t A B\n" + commas(rows("{i} {a} {b}")),
    "space after comma": CLEAN.replace(",", ", "),
    "markdown": "| t | A | B |\n|---|---|---|\n" + rows("| {i} | {a} | {b} |"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "pandas index": ",A,B\n" + BODY,
    "pandas index twice": ",Unnamed: 0,A,B\n" + rows("{i},{i},{a},{b}"),
    "pandas named index": ",A,B\ntime,,\n" + BODY,
    "pandas durations": ",A,B\n" + rows("0 days 00:00:0{i},{a},{b}"),
    "pandas printed": "      A     B\n" + rows("{i}  {a}  {b}"),
    "R": '"A" "B"\n' + rows('"{i}" {a} {b}'),
    "numpy header": "# made today\n# t A B\n" + rows("{i:.18e} {a:.18e} {b:.18e}"),
    "hash as index name": "#,A,B\n" + BODY,
    "title": "Hall 3, second run\n\n" + CLEAN,
    "padded title": "Hall 3,,\n,,\n" + CLEAN,
    "export details": "Rate,1000\nDate,2024-03-01\nChannels,2,on\n" + CLEAN,
    "long preamble": "# setting\n" * 2000 + CLEAN,
    "units": "sample,A,B\n,dBm,dBm\n" + BODY,
    "bracketed units": "sample,A,B\n[ms],[dBm],[dB]\n" + BODY,
    "dashes as units": "sample,A,B\n,-,-\n" + BODY,
    "groups": ",Power,Power\n" + CLEAN,
    "units in cells": "t,A,B\n" + rows("{i} ms,{a} dBm,{b}dBm"),
    "timestamps": "when,A,B\n" + rows("2024-03-01T10:00:00.00{i}Z,{a},{b}"),
    "date and time": "Datum;Uhrzeit;A;B\n" + commas(rows("01/03/2024;10:00:0{i}.5;{a};{b}")),
    "unix time last": "A,B,recorded\n" + rows("{a},{b},170000000{i}"),
    "time before a trigger": "Time (s),A,B\n" + "".join(f"{i - 7},{A[i]},{B[i]}\n" for i in range(8)),
    "unicode minus": CLEAN.replace("-", "−"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in rows only": "sample,A,B\n" + rows("{i},{a},{b},"),
    "empty rows": CLEAN.replace("\n3,", "\n\n,,\n  \n3,") + ",,\n\n",
    "comments": CLEAN.replace("\n3,", "\n# door opens, twice\n3,"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "text column": "site,A,B\n" + rows('"hall, north",{a},{b}'),
    "ragged notes": "sample,A,B,note\n" + BODY.replace("-70.5\n", "-70.5,blocked\n", 1),
    "old line ends": CLEAN.replace("\n", "\r"),
}


@pytest.mark.parametrize("form", TWO_LINKS)
def test_a_table_reads_the_same_in_every_form(form, read):
    assert read(TWO_LINKS[form]) == {"A": A_BLOCKED, "B": B_BLOCKED}


ONE_LINK = {
    "bare": rows("{a}"),
    "named": "rsrp\n" + rows("{a}"),
    "title and empty row": 'Hall 3\n""\nrsrp\n' + rows("{a}"),
    "decimal commas": commas(rows("{a}")),
    "named decimal commas": "RSRP, dBm\n" + commas(rows("{a}")),
    "some decimal commas": "rsrp\n" + commas(rows("{a:g}")),
    "headerless with index": rows("{i},{a}"),
    "titled with index": "Hall 3\n" + rows("{i},{a}"),
    "trailing separator": "rsrp,\n" + rows("{a},"),
    "pandas series": ",0\n" + rows("{i},{a}"),
    "pandas series without index": "0\n" + rows("{a}"),
    "pandas series with named index": "time,0\n" + rows("{i},{a}"),
    "pandas flags": ",0\n" + rows("{i},{f}"),
    "wrapped header": 'time,"link\nblocked"\n' + rows("{i},{n}"),
    "units in spaced header": "time (ms) RSRP (dBm)\n" + rows("{i} {a}"),
    "flags": rows("{f}"),
    "flags with index": rows("{i},{f}"),
    "flags as decimals": "los\n" + rows("{f},0"),
    "flags under LOS": "LOS\n" + rows("{f}"),
    "flags under NLOS": "time,NLOS\n" + rows("{i},{n}"),
    "flags under isBlocked": "isBlocked\n" + rows("{n}.0"),
    "flags under blockage, with a unit": "Blockage\n(0/1)\n" + rows("{n}"),
    "flags under a comment": "# blocked\n" + rows("{n}"),
    "flags under not_blocked": "not_blocked\n" + rows("{f}"),
    "flags under unblocked": "unblocked\n" + rows("{f}"),
    "flags under a title": "Blockage trace\nstate\n" + rows("{f}"),
    "flags under a legend": "state (1 = blocked)\n" + rows("{n}"),
    "booleans": "los\n" + rows("{true}"),
    "words": rows("{los}"),
    "words under los": "los\n" + rows("{los}"),
    "words under blocked": "blocked\n" + rows("{los}").lower(),
    "one line": LINE,
    "one line, ended": LINE + ",\n",
    "one line, titled": "Hall 3,,,,,,,\n" + LINE,
    "one line, labelled": '"UE 1",' + LINE,
    "one line, as a list": str(A),
    "one line of decimal commas": commas(LINE.replace(",", ";")),
    "one line with spaces": LINE.replace(",", " "),
    "one line of flags": "1,1,0,0,1,1,1,1",
    "one line of blocked flags": "blocked,0,0,1,1,0,0,0,0",
    "one line of words": "LOS,LOS,NLOS,NLOS,LOS,LOS,LOS,LOS",
}


@pytest.mark.parametrize("form", ONE_LINK)
def test_one_link_reads_the_same_in_every_form(form, read):
    assert list(read(ONE_LINK[form]).values()) == [A_BLOCKED]


@pytest.mark.parametrize("header", ["", "0,1\n", "Hall 3\n"])
def test_links_without_names(header, read):
    assert list(read(header + rows("{a},{b}")).values()) == [A_BLOCKED, B_BLOCKED]


def test_flags_and_power_side_by_side(read):
    links = read("s1,blocked,A,state\n" + rows("1,{n},{a},{los}"))
    assert links == {"s1": "00000000", "blocked": A_BLOCKED, "A": A_BLOCKED, "state": A_BLOCKED}


@pytest.mark.parametrize("gap", ['""', "nan", "NaN", "NA", "#N/A", "<NA>", "null", "None", "-"])
@pytest.mark.parametrize("template", ["{1}\n", "{0},{1}\n", "10:00:0{0},{1}\n"])
def test_a_missing_sample_keeps_the_state_before_it(gap, template, save):
    cells = [gap, -60, -80, gap, gap, -60, gap, -60]
    header = "A\n" if template == "{1}\n" else "time,A\n"
    (link,) = read_trace(save(header + "".join(template.format(*row) for row in enumerate(cells))))
    assert link.blocked.tolist() == [0, 0, 1, 1, 1, 0, 0, 0]
    assert link.missing_samples == 4


REFUSED = {
    "empty": ("", "no samples"),
    "header only": ("time,A\n", "no samples"),
    "header of flags only": ("time,blocked\n", "no samples"),
    "only time": ("time\n" + rows("{i}"), "no column holds"),
    "unknown words": ("t,A\n" + rows("{i},good"), "no column holds"),
    "typo": (CLEAN.replace("-88.0", "-88.O"), "line 5: '-88.O' in 'A'"),
    "typo after empty rows": (CLEAN.replace("\n3,-88.0", "\n\n\n3,oops"), "line 7: 'oops'"),
    "typo in the first row": (CLEAN.replace("0,-66.5", "0,oops"), "line 2"),
    "typo in the first row of one column": ("A\n" + rows("{a}").replace("-66.5", "-6b", 1), "line 2"),
    "word before the first sample": ("A\nabout " + rows("{a}"), "line 2"),
    "spreadsheet error first": ("A\n#DIV/0!\n" + rows("{a}"), "line 2"),
    "short row": (CLEAN.replace(",-88.0", ""), "line 5.*2 cell"),
    "long row": (CLEAN.replace("-88.0", "-88,0"), "line 5.*4 cell"),
    "cut off": (CLEAN + "8,-6", "line 10"),
    "header of another width": ("t,A,B,C,D\n" + BODY, "line 1.*one name for each"),
    "unquoted decimal commas": ("t,A,B\n" + commas(rows("{i},{a},{b}")), "line 1.*one name for each"),
    "mean": (CLEAN + "mean,-71.6,-73.7\n", "line 10: 'mean'"),
    "unlabelled mean": (CLEAN + ",-71.6,-73.7\n", "line 10"),
    "unlabelled total": ("A\n" + rows("{a}") + "-573\n", "line 10.*totals"),
    "two recordings": (CLEAN + CLEAN, "line 10"),
    "code for no reading": (CLEAN.replace("-88.0", "-999"), "line 5: '-999'"),
    "zero for no reading": (CLEAN.replace("-88.0", "0"), "line 5: '0'"),
    "infinity": (CLEAN.replace("-88.0", "inf"), "line 5: 'inf'"),
    "stray flag": ("los\n" + rows("{f}") + "2\n", "line 10: '2'.*no flag"),
    "plus and minus one": ("los\n" + rows("{f}").replace("0", "-1"), "line 4: '-1'.*no flag"),
    "flags among power": (CLEAN.replace("-88.0", "NLOS"), "line 5: 'NLOS'"),
    "either meaning": ("LOS/NLOS\n" + rows("{f}"), "clear or blocked"),
    "legend against name": ("# 1 = blocked\nt,state\n" + rows("{i},{f}"), "clear or blocked"),
    "outage": ("t,outage\n" + rows("{i},{n}"), "clear or blocked"),
    "flags or decimals": (rows("{f},0"), "line 1.*decimal comma"),
    "pandas row": (f"0,1,2,3,4,5,6,7\n{LINE}\n", "along rows"),
    "group against name": (",blocked,blocked\nt,A,B\n" + rows("{i},{f},{f}"), "clear or blocked"),
    "one column or two": (rows("-67,{f}"), "line 1.*decimal comma"),
    "accountants' minus": ("t,A,B\n" + rows("{i},(67),{b}"), r"line 2: '\(67\)'"),
    "dead link": ("t,A,B\n" + rows("{i},{a},"), "'B' has no samples"),
    "long table": ("t,ue,rsrp\n" + rows("{i},A,{a}\n{i},B,{b}"), "which link"),
    "long table of numbers": ("t,ue,rsrp\n" + rows("{i},0,{a}\n{i},1,{b}"), "which link"),
    "links in rows": (f"A,{LINE}\nB,{LINE}\n", "along rows"),
    "unnamed links in rows": (f"{LINE},{LINE}\n" * 3, "along rows"),
    "newest first": ("time,A\n" + "".join(f"{9 - i},{a}\n" for i, a in enumerate(A)), "line 3.*sort"),
    "position": ("longitude,A\n" + rows("-3.7,{a}"), "longitude.*columns"),
    "positive": (CLEAN.replace("-", ""), "positive.*reference_dbm"),
    "mostly blocked": ("A\n-60\n-60\n-80\n-80\n-80\n", "90th percentile.*reference_dbm"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(form, read):
    text, cause = REFUSED[form]
    with pytest.raises(InputError, match=f"trace 1.csv.*{cause}"):
        read(text)


def test_threshold_and_reference(read):
    assert read("A\n-66.1\n-66.1\n-66.1\n-76.1\n-76.09\n-66.1\n-inf\n") == {"A": "0001001"}
    assert read(CLEAN, threshold_db=21) == {"A": "00010000", "B": B_BLOCKED}
    assert read("A\n-60\n-60\n-80\n-80\n-80\n", reference_dbm=-60) == {"A": "00111"}
    assert read("t,snr\n0,25\n1,3\n2,24\n", reference_dbm=25) == {"snr": "010"}
    for options in ({"threshold_db": 0}, {"threshold_db": math.nan}, {"reference_dbm": math.inf}):
        with pytest.raises(InputError, match=next(iter(options))):
            read(CLEAN, **options)


def test_columns_are_chosen_by_name_or_position(read, save):
    text = "sample,UE_A,UE_B,speed\n" + rows("{i},{a},{b},3.5")
    assert list(read(text, columns=["ue b", 2]).items()) == [("UE_B", B_BLOCKED), ("UE_A", A_BLOCKED)]
    assert inspect_trace(save(text), columns=["2", "3"]).left_out == [
        ("sample", "time or index"),
        ("speed", "not in `columns`"),
    ]
    for columns, cause in [(["UE_AA"], "mean 'ue_a'"), ([0], "from 1"), ([1], "not a link"), ([2, "UE_A"], "twice")]:
        with pytest.raises(InputError, match=cause):
            read(text, columns=columns)
    assert list(read("A,A\n" + rows("{a},{b}"))) == ["A (column 1)", "A (column 2)"]


def test_files_longer_than_a_block(save):
    blocked = np.random.default_rng(0).random(45_000) < 0.05
    cells = np.where(blocked, "-90.5", "-60.5").tolist()
    table = "t,A\n" + "".join(f"{i},{cell}\n" + "\n" * (i == 9) for i, cell in enumerate(cells))
    for text in (table, ",".join(cells), ",".join(f'"{commas(cell)}"' for cell in cells)):
        assert np.array_equal(read_trace(save(text))[0].blocked, blocked)
    with pytest.raises(InputError, match="line 45003: 'oops'"):
        read_trace(save(table + "45000,oops\n"))
    with pytest.raises(InputError, match="line 45004: '-999'"):
        read_trace(save(table.replace("\n30000,", "\n\n30000,") + "45000,-999\n"))
    assert read_trace(save(table + "45000,nan\n"))[0].missing_samples == 1


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(500_000_001)
    with pytest.raises(InputError, match="500 MB"):
        read_trace(tmp_path / "huge.csv")


def test_damaged_text_is_read_or_refused_but_never_crashes(save):
    generator = np.random.default_rng(0)
    texts = [*TWO_LINKS.values(), *ONE_LINK.values()]
    pieces = [*',;\t \n"#-.|[0', "", "", "nan", "LOS", "\n\n"]
    refused = 0
    for _ in range(150):
        text = texts[generator.integers(len(texts))][-400:][: generator.integers(1, 300)]
        for _ in range(generator.integers(4)):
            at = generator.integers(len(text) + 1)
            text = text[:at] + pieces[generator.integers(len(pieces))] + text[at + generator.integers(4) :]
        try:
            assert all(len(link.blocked) for link in read_trace(save(text)))
        except InputError:
            refused += 1
    assert 0 < refused < 150


@pytest.mark.parametrize("sample_ms", ["0.1", "0.125", "0.3", "0.7", "1", "3", "25"])
@pytest.mark.parametrize("slot_ms", ["0.3", "1", "10"])
def test_a_slot_is_blocked_if_any_sample_overlaps_it(sample_ms, slot_ms):
    blocked = np.random.default_rng(1).random(210) < 0.1
    per_slot = Fraction(slot_ms) / Fraction(sample_ms)
    expected = [
        not blocked[math.floor(slot * per_slot) : math.ceil((slot + 1) * per_slot)].any()
        for slot in range(len(blocked) // per_slot)
    ]
    assert clear_slots(blocked, float(sample_ms), float(slot_ms)).tolist() == expected


def test_slots_of_extreme_traces():
    blocked = np.array([False, True])
    assert clear_slots(blocked, 1, 10).tolist() == [False]
    assert np.array_equal(clear_slots(blocked, 30_000, 0.1), np.repeat([True, False], 300_000))
    with pytest.raises(InputError, match="memory"):
        clear_slots(blocked, 1e9, 1e-6)
    with pytest.raises(InputError, match="sample_ms"):
        clear_slots(blocked, 0, 1)


def test_markov_fit():
    fit = fit_markov(np.array([0, 1, 1, 0, 0, 0, 1, 1, 1, 1], dtype=bool), 10)
    assert (fit.clear_share, fit.mean_blocked_ms, fit.blockages) == (0.6, 20, 2)
    assert fit_markov(np.ones(3, dtype=bool), 10).mean_blocked_ms is None


def test_the_command_reports_and_draws_what_it_read(save, tmp_path, capsys):
    arguments = [str(save(CLEAN.replace("A", r"[red]$\a$"))), "--sample-ms", "5"]
    run_command(trace.main, trace.Flags, [*arguments, "--json", "--out", str(tmp_path / "json")])
    result = json.loads(capsys.readouterr().out)
    keys = ("name", "samples", "blocked_samples", "clear_share", "mean_blocked_ms")
    assert [[link[key] for key in keys] for link in result["links"]] == [
        [r"[red]$\a$", 8, 2, 0.75, 10],
        ["B", 8, 1, 0.75, 10],
    ]
    assert json.loads((tmp_path / "json" / "trace.json").read_text()) == result
    assert (tmp_path / "json" / "trace.png").read_bytes().startswith(b"\x89PNG")

    run_command(trace.main, trace.Flags, [*arguments, "--columns", "2", "--out", str(tmp_path / "table")])
    printed = capsys.readouterr().out
    assert r"[red]$\a$" in printed
    assert "Left out: sample (time or index)" in printed


def test_the_command_leaves_no_folder_for_bad_input(save, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        run_command(trace.main, trace.Flags, [str(save(CLEAN)), "--sample-ms", "0", "--out", str(tmp_path / "out")])
    assert "sample_ms" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()

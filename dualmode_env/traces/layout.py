"""A table's separator, its header and its first row of samples, from the file's first lines."""

import csv
import re
from itertools import pairwise
from statistics import mode
from typing import NamedTuple

from dualmode_env.traces import names
from dualmode_env.traces.fields import SAMPLE_KINDS, Kind, TraceError, kind_of, line_error, read_field

_SEPARATORS = "\t;|,"
_LABEL = re.compile(r"^(format|columns?|fields|header)\s*:\s*", re.IGNORECASE)  # before the names
_TYPED = (*SAMPLE_KINDS, Kind.STAMP)
NO_SAMPLES = "no samples found; expected power in dBm or flags (1/0, true/false, LOS/NLOS), one link a column"


class Line(NamedTuple):
    number: int
    text: str


class Layout(NamedTuple):
    separator: str
    first_line: int  # of samples
    header: list[tuple[str, str]]  # each column's name, and what stands above or below it: groups and units
    preamble: str
    least_fields: int  # a row may leave out notes at its end, but no sample
    is_one_line: bool = False
    misfit: TraceError | None = None  # of a header that does not fit the rows


def split(lines: list[str], separator: str) -> list[list[str]]:
    """A row for each line. A list in brackets is one field, and a space stands for any run of white space."""
    inside = rf"[^\[\]\n{separator}]*+[{separator}][^\[\]\n]*+"
    if "[" in "".join(lines):
        lines = [re.sub(rf"(?<![^{separator} ])\[{inside}\]", "list", line) for line in lines]
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:  # A field is too long.
        rows = [[lines[0]]]
    return rows if len(rows) == len(lines) else [split([line], separator)[0] for line in lines]  # A quote is left open.


def without_spacer_cells(text: str) -> str:
    """ns-3 begins its header with a tab, and gives some rows one more cell, which holds a space."""
    header = re.search(r"(?m)^\t.*", text[:10_000])
    if header is None or "\t \t" not in text:
        return text
    is_longer = r"(?=(?:[^\t\n]*+\t){%d}[^\t\n]++$)" % (header[0].count("\t") + 1)  # noqa: UP031
    return re.sub(rf"(?m)^{is_longer}(.*?)\t \t", r"\1\t", text)


def filled(row: list[str]) -> list[str]:
    """Without spaces round the fields, and without the empty ones at the end."""
    fields = [field.strip() for field in row]
    return fields[: next((count for count in range(len(fields), 0, -1) if fields[count - 1]), 0)]


def _has(row: list[str], kinds: tuple[Kind, ...]) -> bool:
    return any(kind_of(field) in kinds for field in row)


def _counts_up(fields: list[str]) -> bool:
    values = [read_field(field)[1] for field in fields]
    return len(values) > 1 and values[0] >= 0 and all(before < after for before, after in pairwise(values))


def find_layout(lines: list[Line], comments: list[Line]) -> Layout:
    declared = lines and re.fullmatch(r'"?sep=([^"\w\\^\]])"?[,;\s]*', lines[0].text, re.IGNORECASE)
    lines = [
        line
        for line in lines[bool(declared) :]
        if not re.fullmatch(r'[-=+|:_*,;"\s]*[-=_*]{3}[-=+|:_*,;"\s]*', line.text)
    ]
    if not lines:
        raise TraceError(NO_SAMPLES)
    separator = declared[1] if declared else _find_separator(lines, comments)
    rows = split([line.text for line in lines], separator)
    kinds = _column_kinds(rows)
    is_header = Kind.NUMBER not in kinds and (len(kinds) == 1 or Kind.TEXT in kinds[1:] or kinds[:-1] == [Kind.TEXT])
    if len(lines) == 1 and is_header:  # With a name such as `blocked`.
        raise TraceError(NO_SAMPLES)
    least = max((place + 1 for place, kind in enumerate(kinds) if kind in SAMPLE_KINDS), default=1)
    first = _first_sample_row(rows, kinds)
    above, first_line = lines[:first], lines[first].number
    comments = [line for line in comments if line.number < first_line]
    preamble = "\n".join(line.text for line in [*above, *comments])
    for line, row in zip(above, rows, strict=False):
        fields, is_last = filled(row), line is above[-1]
        has_power = any(re.search(r"^[-−<>~]+\s*\d|\s[-−][\d.,]+$", field) for field in fields)
        if has_power and (is_last or all(kind_of(field) in (Kind.NUMBER, Kind.MISSING) for field in fields)):
            raise line_error(*line, "is neither a header nor a row like those below; correct it, or put # before it")
    is_named = above and len(filled(rows[first - 1])) > 1 and len(rows[first - 1]) == len(rows[first])
    if first == len(rows) - 1 and len(filled(rows[first])) > 1 and not is_named:
        title = (above or comments or [Line(0, "")])[-1].text.strip(' \t,;"')
        return Layout(separator, first_line, [(title, "")], preamble, 1, is_one_line=True)
    has_index = _counts_up([row[0] for row in rows[first:]]) or kinds[0] in (Kind.STAMP, Kind.TEXT)
    header, misfit = _header(above, comments, separator, len(kinds), least, has_index)
    if misfit and len(filled(rows[first - 1])) < min(len(kinds), *map(len, rows[first:])):
        raise misfit  # No row shows which of the columns the names belong to.
    return Layout(separator, first_line, header, preamble, least, misfit=misfit)


def _find_separator(lines: list[Line], comments: list[Line]) -> str:
    """The one that gives the most readable fields in rows of one width, best under a header of that width."""

    def merit(separator: str) -> int:
        rows = split([line.text[:20_000] for line in lines[:20] + lines[20:][-40:]], separator)
        width = mode([len(row) for row in reversed(rows) if _has(row, _TYPED)] or [0])
        rows = [row for row in rows if len(row) == width and (width > 1 or separator == "\t")]
        has_header = width > 1 and any(not _has(row, (Kind.NUMBER, Kind.STAMP)) for row in rows)
        # A date and its time count once, or splitting them at their space would pay.
        stamps = sum(_has(row, (Kind.STAMP,)) for row in rows)
        return (1 + has_header) * (stamps + sum(kind_of(field) in SAMPLE_KINDS for row in rows for field in row))

    has_spaces = any(" " in line.text or "\t\t" in line.text for line in lines[len(lines) // 2 :])
    separator = max(_SEPARATORS + " " * has_spaces, key=merit)
    pairs = [found for line in lines if (found := re.fullmatch(r"\s*([-−+]?\d+),(\d+)(?:[eE][-+]?\d+)?\s*", line.text))]
    if separator == " " or not pairs or (separator != "," and separator in lines[-1].text):
        return separator
    has_columns = any(re.search(r"\d,\s*[-−]\d|\d,\d+,\d", line.text) for line in lines)
    return ";" if not has_columns and _commas_are_decimal(pairs, lines, comments) else ","


def _commas_are_decimal(pairs: list[re.Match[str]], lines: list[Line], comments: list[Line]) -> bool:
    """Whether lines such as `-67,5` hold one number or two."""
    first = next(line for line in lines if line.text == pairs[0].string)
    texts = [line for line in lines if line.number < first.number and re.search(r"[^\W\d]", line.text)]
    texts = [line for line in texts if kind_of(line.text) is not Kind.MISSING] or comments
    headers = split([line.text for line in texts[-2:]], ",")
    if any(len(header) == 2 and header[1].strip().lower() not in ("db", "dbm") for header in headers):
        return False
    before, after = ([pair[part] for pair in pairs] for part in (1, 2))
    if any(read_field(number)[1] < 0 for number in before):
        if set(after) not in ({"0", "1"}, {"1"}) or headers:
            return len(pairs) < 12 or not _counts_up(after)
    elif set(before) <= {"0", "1"} and not "".join(after).strip("0"):
        if headers or set(after) != {"0"} or len(pairs) == 1:
            return len(lines) > 1
    elif set(after) <= {"0", "1"} or _counts_up(after):
        return False
    elif headers and not _counts_up(before):
        return True
    problem = (
        "can be two columns or one number with a decimal comma; add a first line 'sep=,' for two or 'sep=;' for one"
    )
    raise line_error(*first, problem)


def _column_kinds(rows: list[list[str]]) -> list[Kind]:
    """What each column mostly holds, judged well below any title."""
    rows = [row for row in rows if _has(row, _TYPED)]
    if not rows:
        raise TraceError(NO_SAMPLES)
    rows = rows[len(rows) // 2 :]
    columns = ([kind_of(row[place]) for row in rows if place < len(row)] for place in range(mode(map(len, rows))))
    return [mode([kind for kind in column if kind is not Kind.MISSING] or [Kind.MISSING]) for column in columns]


def _first_sample_row(rows: list[list[str]], kinds: list[Kind]) -> int:
    typed = [place for place, kind in enumerate(kinds) if kind in _TYPED]

    def fits(row: list[str], *also: Kind) -> list[bool]:
        """For each filled field of a typed column; a field that is left out does not."""
        found = [kind_of(row[place]) if place < len(row) else Kind.TEXT for place in typed]
        return [
            kind in (kinds[place], *also) for place, kind in zip(typed, found, strict=True) if kind is not Kind.MISSING
        ]

    def is_gap_or_faulty(row: list[str]) -> bool:
        fit = fits(row, Kind.DAMAGED)
        if not fit:
            return len(row) == len(kinds) and all(
                kind_of(field) in (kind, Kind.MISSING) for field, kind in zip(row, kinds, strict=True)
            )
        begins_alike = len(row) > 1 and kinds[0] in _TYPED and kind_of(row[0]) is kinds[0]
        return begins_alike or (
            2 * sum(fit) > len(fit) and not _counts_up(row[1:]) and not all(map(names.is_unit, row))
        )

    likely = [place for place, row in enumerate(rows) if _has(row, _TYPED)]
    first = next((place for place in likely if (fit := fits(rows[place])) and all(fit)), likely[len(likely) // 2])
    while first and is_gap_or_faulty(rows[first - 1]):
        first -= 1
    row, below = filled(rows[first]), [filled(row) or [""] for row in rows[first + 1 :]]
    if first and set(row) - {""} == {"-"}:  # Units, unless this file writes missing samples so.
        return first + (not any("-" in other for other in below))
    is_named = first > 0 and len(filled(rows[first - 1])) >= len(row)
    return first + (not is_named and _only_looks_like_samples(row, below))


def _only_looks_like_samples(row: list[str], below: list[list[str]]) -> bool:
    """A header of column numbers, as pandas writes, or `los` above a column of `LOS` and `NLOS`."""
    last = [other[-1] for other in below if kind_of(other[-1]) is not Kind.MISSING]
    if not last or not row:
        return False
    if kind_of(row[-1]) in (Kind.SIGHT, Kind.STATE):
        cases = {(field.islower(), field.isupper()) for field in last}
        return len(row) == len(cases) == 1 and (row[0].islower(), row[0].isupper()) not in cases
    numbers = row[not row[0] :]
    if not any(numbers == [str(start + place) for place in range(len(numbers))] for start in (0, 1)):
        return False
    if not row[0]:
        return _counts_up([other[0] for other in below]) or kind_of(below[0][0]) is Kind.STAMP
    is_power = all(read_field(field)[1] < -20 for field in last)
    return is_power or int(numbers[-1]) > 1 or all("." in field for field in last)


def _header(
    above: list[Line], comments: list[Line], separator: str, width: int, least: int, has_index: bool
) -> tuple[list[tuple[str, str]], TraceError | None]:
    def names_in(text: str) -> list[str] | None:
        """None for a title, or a line of another width."""
        text = _LABEL.sub("", text)
        aligned = re.split(r"\s{2,}|\t" if re.search(r"\S\s\s+\S", text) else r"\s+(?![\[(])", text.strip())
        row = [field.strip() for field in split([text], separator)[0]]
        may_differ = len(row) == 1 < width and not any(separator in line.text for line in above[-1:] + comments[-1:])
        others = [split([text], other)[0] for other in ",; "] if may_differ and ": " not in text else []
        is_title = least > 1 and len(filled(row)) == 1
        for fields in [row] * (not is_title) + others + [aligned] * (separator == " "):
            if len(fields) == width:
                return [field.strip() for field in fields]
        if not is_title and len(row) >= least and all(not name or names.says_notes(name) for name in row[width:]):
            return row
        # R, and pandas' printed tables, give the index no name.
        return ["", *row] if len(row) == width - 1 and row[0] and has_index and not is_title else None

    rows: list[list[str]] = []
    misfit = None
    for line in reversed(above):
        row, fields = names_in(line.text), filled(split([line.text], separator)[0])
        if row is None and not rows and len(fields) > 1:
            problem = f"does not have one name for each of the {width} columns below; if it is a title, put # before it"
            row, misfit = fields, line_error(*line, problem)
        if row is not None and (not rows or line.number + len(rows) == above[-1].number):
            rows.append(row)
        elif not rows and width == 2 and has_index and separator not in line.text:
            rows.append(["", line.text.strip()])
    rows = rows or [row for line in comments[:-3:-1] if (row := names_in(line.text))]  # NumPy's header is a comment.
    best = max(rows, key=lambda row: (not all(map(names.is_unit, row)), len(set(row) - {""})), default=[])
    blank = [""] * max(width, len(best))
    # A lone sentence is a title, which says nothing about the column under it.
    others = [row + blank for row in rows if row is not best and (len(filled(row)) > 1 or " " not in row[0])]
    return [((best + blank)[place], " ".join(row[place] for row in others)) for place in range(len(blank))], misfit

"""Finding a trace's separator, its header and where its samples start, from the file's first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from dualmode_env.traces import names
from dualmode_env.traces.fields import (
    SAMPLE_KINDS,
    SPACES,
    Kind,
    TraceError,
    filled_width,
    kind_of,
    line_error,
    read_cell,
    split_line,
)

# A comment or an empty row. `#N/A` is a missing sample, and so is the lone `""` that pandas writes for one.
SKIPPED_LINE = r"""[^\S\n]*+(?:\#(?!N/?[AV]\b|[A-Z/0]+[!?])|%|//|```|(?!""$)(?:[^\S\n]|[,;|]|"")*+$)"""
_SKIPPED = re.compile(SKIPPED_LINE)
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_HEAD_LINES = 500
_HEAD_CHARACTERS = 1_000_000
_NO_SAMPLES = "no samples found; expected power in dBm or flags (1/0, true/false, LOS/NLOS), one link a column"
IN_ROWS = "the samples seem to run along rows; put each link in a column under a header, or one link in each file"


@dataclass(frozen=True)
class Layout:
    separator: str
    start: int  # the first sample's offset in the text
    first_line: int
    names: list[str]  # one a column; empty where it has none
    headings: list[str]  # what stands above or below each name: groups and units
    preamble: str
    least_cells: int  # a row may leave out notes and empty cells at its end, but no sample
    one_line: bool = False


@dataclass(frozen=True)
class _Line:
    number: int
    start: int
    text: str


def find_layout(text: str) -> Layout:
    lines, comments = _head(text)
    declared = re.fullmatch(r'"?sep=([^"\w])"?[,;\s]*', lines[0].text, re.IGNORECASE) if lines else None
    lines = lines[1:] if declared else lines
    if not lines:
        raise TraceError(_NO_SAMPLES)
    separator = declared[1] if declared else _find_separator(lines, comments)
    rows = [split_line(line.text, separator) for line in lines]
    kinds = _column_kinds(rows)
    first = _first_sample_row(rows, kinds)
    above, body, start = lines[:first], rows[first:], lines[first]
    above = [line for line in above if not re.fullmatch(r'[-=+|:_*,;"\s]+', line.text)]
    comments = [line for line in comments if line.number < start.number]
    preamble = "\n".join(line.text for line in [*above, *comments])

    if (
        len(lines) == 1
        and Kind.NUMBER not in kinds
        and (len(kinds) == 1 or Kind.TEXT in kinds[1:] or kinds[:-1] == [Kind.TEXT])
    ):
        raise TraceError(_NO_SAMPLES)  # a header alone, with a name such as `blocked`
    if len(body) == 1 and _is_one_line(body[0], above, separator):
        return _one_line_layout(start, body[0], above, comments, separator, preamble)
    if len(start.text) >= _HEAD_CHARACTERS:
        raise TraceError(f"line {start.number}: {IN_ROWS}")
    least_cells = max((index + 1 for index, kind in enumerate(kinds) if kind in SAMPLE_KINDS), default=1)
    header, headings = _header(above, comments, body, separator, least_cells)
    width = max(len(header), len(kinds))
    header, headings = (cells + [""] * (width - len(cells)) for cells in (header, headings))
    return Layout(separator, start.start, start.number, header, headings, preamble, least_cells)


def _head(text: str) -> tuple[list[_Line], list[_Line]]:
    """The first lines with content, and the comments among them without their marks."""
    lines: list[_Line] = []
    comments: list[_Line] = []
    start, number, characters = 0, 1, 0
    while start < len(text) and len(lines) < _HEAD_LINES and characters < 2 * _HEAD_CHARACTERS:
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        # A spreadsheet's header cell may hold a line break.
        wrapped = re.match(r'(?:[^"\n]*+"[^"]{0,80}")++[^"\n]*+(?=\n)', text[start : start + 2000])
        if wrapped and re.search(r'(^|[,;\t])"[^"]*$', text[start : min(end, start + 2000)]):
            end = start + wrapped.end()
        line = text[start : min(end, start + _HEAD_CHARACTERS)].replace("\n", " ")
        if not _SKIPPED.match(line) or (re.match(r"#[,;\t]", line) and not lines):
            lines.append(_Line(number, start, line))
            characters += len(line)
        elif line.lstrip().startswith(("#", "%", "//")) and len(comments) < 10_000:
            comments.append(_Line(number, start, line.strip().lstrip("#%/ ")))
        number += 1 + text.count("\n", start, end)
        start = end + 1
    return lines, comments


def _has_sample(cells: list[str]) -> bool:
    kinds = {kind_of(cell) for cell in cells if cell.strip()}
    return kinds <= {Kind.MISSING} or not kinds.isdisjoint(SAMPLE_KINDS)


def _find_separator(lines: list[_Line], comments: list[_Line]) -> str:
    """The one that makes the most cells readable."""

    def readable_share(separator: str) -> float:
        rows = [split_line(line.text[:2000], separator) for line in lines[-40:]]
        kinds = [[kind_of(cell) for cell in row if cell.strip()] for row in rows if _has_sample(row)]
        widths = [len(row) for row in rows if _has_sample(row)]
        if separator != _SEPARATORS[0] and 2 * widths.count(1) > len(widths):
            return 0  # it splits only a title; a single column is the first separator's
        return sum(1 - (row.count(Kind.TEXT) + row.count(Kind.DAMAGED)) / max(len(row), 1) for row in kinds)

    pairs = [found for line in lines if (found := re.fullmatch(r"\s*([-−+]?\d+),(\d+)(?:[eE][-+]?\d+)?\s*", line.text))]
    separator = max(_SEPARATORS, key=readable_share)
    if separator == SPACES or not pairs or any(separator in line.text for line in lines[-2:] if separator != ","):
        return separator
    if any(re.search(r"\d,\s*[-−]\d|\d,\d+,\d", line.text) for line in lines):
        return ","
    return ";" if _commas_are_decimal(pairs, lines, comments) else ","


def _commas_are_decimal(pairs: list[re.Match[str]], lines: list[_Line], comments: list[_Line]) -> bool:
    """Whether lines such as `-67,5` hold one number or two."""
    first = next(line for line in lines if line.text == pairs[0].string)
    texts = [line for line in lines if line.number < first.number and re.search(r"[^\W\d]", line.text)]
    texts = [line for line in texts if kind_of(line.text) is not Kind.MISSING] or comments
    headers = [split_line(line.text, ",") for line in texts[-2:]]
    if any(len(header) == 2 and not re.fullmatch(r"\s*dBm?\s*", header[1], re.IGNORECASE) for header in headers):
        return False
    after_comma = {pair[2] for pair in pairs}
    before_comma = {read_cell(pair[1])[1] for pair in pairs}
    if min(before_comma) < 0:
        if after_comma not in ({"0", "1"}, {"1"}) or headers:
            return len(pairs) < 12 or not _counts_up([pair[2] for pair in pairs])
    elif before_comma <= {0, 1} and not "".join(after_comma).strip("0"):
        if headers or after_comma != {"0"} or len(pairs) == 1:
            return len(lines) > 1
    elif after_comma <= {"0", "1"} or _counts_up([pair[2] for pair in pairs]):
        return False
    elif headers and not _counts_up([pair[1] for pair in pairs]):
        return True
    raise line_error(
        first.number,
        first.text,
        "can be two columns or one number with a decimal comma; add a first line 'sep=,' for two or 'sep=;' for one",
    )


def _counts_up(cells: list[str]) -> bool:
    values = [read_cell(cell)[1] for cell in cells]
    return len(values) > 1 and values[0] >= 0 and all(before < after for before, after in pairwise(values))


def _column_kinds(rows: list[list[str]]) -> list[Kind]:
    """What each column mostly holds, judged well below any title."""
    rows = [row for row in rows if _has_sample(row)]
    if not rows:
        raise TraceError(_NO_SAMPLES)
    rows = rows[len(rows) // 2 :]
    if len(rows) == 1:
        return list(map(kind_of, rows[0]))
    kinds = []
    for index in range(Counter(map(len, rows)).most_common(1)[0][0]):
        counts = Counter(kind_of(row[index]) for row in rows if index < len(row))
        del counts[Kind.MISSING]
        kinds.append(counts.most_common(1)[0][0] if counts else Kind.MISSING)
    return kinds


def _first_sample_row(rows: list[list[str]], kinds: list[Kind]) -> int:
    typed = [(index, kind) for index, kind in enumerate(kinds) if kind in (*SAMPLE_KINDS, Kind.STAMP)]

    def fits(row: list[str]) -> bool:
        return all(index < len(row) and kind_of(row[index]) in (kind, Kind.MISSING) for index, kind in typed)

    def is_gap(row: list[str]) -> bool:
        return all(kind_of(cell) is Kind.MISSING for cell in row) and (len(row) >= len(kinds) or len(kinds) == 1)

    fitting = (index for index, row in enumerate(rows) if fits(row) and _has_sample(row) and not is_gap(row))
    first = next(fitting, None)
    if first is None:
        return next(index for index, row in enumerate(rows) if _has_sample(row))
    while first > 0 and (is_gap(rows[first - 1]) or _is_gap_with_time(rows[first - 1], kinds)):
        first -= 1
    is_named = first > 0 and filled_width(rows[first - 1]) >= filled_width(rows[first])
    # A row of units has a dash for "none", unless this file writes missing samples so.
    if first > 0 and {cell.strip() for cell in rows[first]} - {""} == {"-"}:
        return first + (not any(cell.strip() == "-" for row in rows[first + 1 :] for cell in row))
    return first + (not is_named and _only_looks_like_samples(rows[first], rows[first + 1 :]))


def _is_gap_with_time(row: list[str], kinds: list[Kind]) -> bool:
    return len(row) == len(kinds) > 1 and all(
        kind_of(cell) is Kind.MISSING or (kind_of(cell) is kind and kind in (Kind.STAMP, Kind.TEXT))
        for cell, kind in zip(row, kinds, strict=True)
    )


def _only_looks_like_samples(row: list[str], below: list[list[str]]) -> bool:
    """A header of column numbers, as pandas writes, or `los` above a column of `LOS` and `NLOS`."""
    cells = [cell.strip() for cell in row]
    last_cells = [other[-1].strip() for other in below if other and kind_of(other[-1]) is not Kind.MISSING]
    if not last_cells:
        return False
    if kind_of(cells[-1]) in (Kind.SIGHT, Kind.STATE):
        cases = {(cell.islower(), cell.isupper()) for cell in last_cells}
        return len(row) == 1 and len(cases) == 1 and (cells[0].islower(), cells[0].isupper()) not in cases
    has_index = not cells[0]
    numbers = cells[has_index:]
    if not any(numbers == [str(start + index) for index in range(len(numbers))] for start in (0, 1)):
        return False
    if has_index:
        return _counts_up([other[0] for other in below]) or kind_of(below[0][0]) is Kind.STAMP
    is_power = all(read_cell(cell)[1] < -20 for cell in last_cells)
    return is_power or int(numbers[-1]) > 1 or all("." in cell for cell in last_cells)


def _is_one_line(cells: list[str], above: list[_Line], separator: str) -> bool:
    header = split_line(above[-1].text, separator) if above else []
    return filled_width(cells) > 1 and (filled_width(header) <= 1 or len(header) != len(cells))


def _one_line_layout(
    line: _Line, cells: list[str], above: list[_Line], comments: list[_Line], separator: str, preamble: str
) -> Layout:
    for other in above:
        if sum(kind_of(cell) in SAMPLE_KINDS for cell in split_line(other.text, separator)) > 1:
            raise line_error(other.number, other.text, f"does not have the cells of line {line.number}")
    titles = above or comments
    name, start = titles[-1].text.strip(' \t,;"') if titles else "", line.start
    label_kind = kind_of(cells[0])
    is_text = label_kind is Kind.TEXT and not re.search(r"(\s[-−]|[:=]\s*-?)[\d.]+\s*$", cells[0])
    if is_text or (label_kind in (Kind.SIGHT, Kind.STATE) and label_kind is not kind_of(cells[1])):
        name = cells[0].strip().rstrip(":")
        label = re.match(rf'\s*(?:"[^"]*")*.*?{re.escape(separator)}', line.text)
        start += label.end() if label else 0
    return Layout(separator, start, line.number, [name], [""], preamble, 1, one_line=True)


def _header(
    above: list[_Line], comments: list[_Line], body: list[list[str]], separator: str, least_cells: int
) -> tuple[list[str], list[str]]:
    """Each column's name, and whatever else the header's rows say about it."""
    width = Counter(map(len, body)).most_common(1)[0][0]
    has_index = _counts_up([row[0] for row in body]) or kind_of(body[0][0]) in (Kind.STAMP, Kind.TEXT)

    def names_in(line: _Line) -> list[str] | None:
        for candidate in (separator, ",", ";", SPACES) if width > 1 else (separator,):
            # A space before a bracket joins a name to its unit.
            text = re.sub(r" (?=[\[(])", "\x01", line.text) if candidate == SPACES else line.text
            cells = [cell.strip().replace("\x01", " ") for cell in _split_names(text, candidate, width)]
            if candidate == separator and least_cells > 1 and filled_width(cells) == 1 and cells[0]:
                continue
            if len(cells) == width or (candidate == separator and _only_notes_differ(cells, width, least_cells)):
                return cells + [""] * (width - len(cells))
            # R, and pandas' printed tables, give the index column no cell in the header.
            if candidate == separator and len(cells) == width - 1 and has_index:
                return ["", *cells]
            if candidate == separator and len(cells) > 1:
                return None
        return None

    header_rows: list[list[str]] = []
    for line in reversed(above):
        cells = names_in(line)
        _refuse_lost_samples(line, split_line(line.text, separator), is_header=not header_rows, width=width)
        if cells is None and not header_rows and filled_width(split_line(line.text, separator)) > 1:
            raise line_error(
                line.number,
                line.text,
                f"does not have one name for each of the {width} columns below; if it is a title, put # before it",
            )
        if cells is not None and (not header_rows or line.number + len(header_rows) == above[-1].number):
            header_rows.append(cells)
        elif not header_rows and width == 2 and has_index and len(split_line(line.text, separator)) == 1:
            header_rows.append(["", line.text.strip()])
    if not header_rows:
        # NumPy writes its header as a comment.
        header_rows = [cells for line in comments[:-3:-1] if (cells := names_in(line))]
    if not header_rows:
        return [], []
    best = max(header_rows, key=lambda row: (not all(map(names.is_unit, row)), len(set(row) - {""})))
    others = [row + [""] * len(best) for row in header_rows if row is not best]
    headings = [" ".join(row[index] for row in others if _is_heading(row, index)) for index in range(len(best))]
    return best, headings


def _split_names(text: str, separator: str, width: int) -> list[str]:
    aligned = re.split(r"\s{2,}|\t", text.strip())
    return aligned if separator == SPACES and len(aligned) == width else split_line(text, separator)


def _only_notes_differ(cells: list[str], width: int, least_cells: int) -> bool:
    """Whether a header is longer or shorter than the rows just by cells that hold no samples."""
    return len(cells) >= least_cells and all(not cell or names.says_notes(cell) for cell in cells[width:])


def _is_heading(row: list[str], index: int) -> bool:
    """A lone sentence is a title, which says nothing about the column under it."""
    return filled_width(row) > 1 or " " not in row[index]


def _refuse_lost_samples(line: _Line, cells: list[str], is_header: bool, width: int) -> None:
    """A faulty first row must not pass for a header or a title."""
    cells = [cell.strip() for cell in cells[: filled_width(cells)]]
    kinds = {kind_of(cell) for cell in cells}
    is_negative = [bool(re.search(r"^[-−<>~]+\s*\d|\s[-−][\d.,]+$", cell)) for cell in cells]
    if not is_header:
        lost = kinds <= {Kind.NUMBER, Kind.MISSING} and (len(cells) > 1 or any(is_negative))
    elif (
        any(is_negative)
        or (kinds == {Kind.DAMAGED} and not names.is_unit(cells[0]))
        or Kind.BOOLEAN in {kind_of(cell) for cell in cells[1:]}
    ):
        lost = True
    else:
        numbers = [cell for cell in cells if kind_of(cell) in (Kind.NUMBER, Kind.STAMP)]
        are_names = len(cells) >= width and (_counts_up(numbers) or len(numbers) == len(cells) == 1)
        labels_them = kind_of(cells[0]) is not Kind.TEXT or not re.search(r"\d", cells[0]) if cells else True
        is_date_title = len(cells) == 1 and kinds == {Kind.STAMP}
        is_index_name = len(cells) == width == 2 and numbers == ["0"] and not cells[0].isdigit()
        lost = bool(numbers) and not is_date_title and not ((are_names or is_index_name) and labels_them)
    if lost:
        raise line_error(
            line.number, line.text, "is neither a header nor a row like those below; correct it, or put # before it"
        )

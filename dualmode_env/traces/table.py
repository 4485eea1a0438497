"""A text file as columns of numbers, read a block of lines at a time."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError, shorten
from dualmode_env.files.text import read_text
from dualmode_env.limits import require_memory
from dualmode_env.traces.fields import IN_ROWS, SAMPLE_KINDS, Kind, TraceError, kind_of, line_error, read_field
from dualmode_env.traces.layout import Layout, Line, filled, find_layout, split, without_spacer_cells

TRACE_LIMIT_BYTES = 500_000_000
_HEAD_LINES, _HEAD_CHARACTERS, _KEPT_FIELDS = 500, 1_000_000, 2_000
_BLOCK = re.compile(r"(?s:.{1,65536}).*\n?")
# A comment or an empty row. `#N/A` is a missing sample, and so is the lone `""` that pandas writes for one.
_SKIPPED = re.compile(r"""\s*+(?:\#(?!N/?[AV]\b|[A-Z/0]+[!?])|%|//|```|(?!""$)(?:[\s,;|]|"")*+$)""")
_ROW_WITH_QUOTES = re.compile(r'^(?:[^"\n]*+(?<![^,;\t\n"])"[^"]{0,300}+"(?![^,;\t\n"]))++[^"\n]*+$', re.MULTILINE)
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)


@dataclass(eq=False)
class Column:
    number: int  # from 1, as people count
    name: str
    heading: str
    counts: Counter[Kind] = field(default_factory=Counter)
    examples: dict[Kind, tuple[int, str]] = field(default_factory=dict)  # each kind's first row and field
    first_fields: list[str] = field(default_factory=list)
    varies: bool = False
    _values: "array[float]" = field(default_factory=lambda: array("d"))

    @property
    def title(self) -> str:
        return self.name or f"column {self.number}"

    @property
    def label(self) -> str:
        """With the unit that may stand above or below the name."""
        return f"{self.name} {self.heading}"

    @property
    def values(self) -> Array:
        """One a row; NaN where the field holds no sample."""
        return np.frombuffer(self._values, dtype=np.float64)

    @property
    def known(self) -> Array:
        return self.values[~np.isnan(self.values)]

    @property
    def kind(self) -> Kind:
        """What most of its filled fields hold."""
        return next((kind for kind, _ in self.counts.most_common() if kind is not Kind.MISSING), Kind.MISSING)

    def extend(self, fields: Sequence[str]) -> None:
        self.first_fields += fields[: _KEPT_FIELDS - len(self.first_fields)]
        self.varies = self.varies or len({self.first_fields[0], *fields} - {""}) > 1
        # With their digits made alike, even timestamps have few forms.
        forms = "\n".join(fields).translate(_DIGITS_TO_ZERO).split("\n")
        for form, count in Counter(forms).items():
            self.counts[kind_of(form)] += count
            if kind_of(form) not in self.examples:
                self.examples[kind_of(form)] = (len(self._values) + forms.index(form), fields[forms.index(form)])
        try:
            values = list(map(float, fields))
        except ValueError:
            has_samples = not self.counts.keys().isdisjoint(SAMPLE_KINDS)
            values = [read_field(field)[1] for field in fields] if has_samples else [np.nan] * len(fields)
        self._values.fromlist(values)

    def extend_by_numbers(self, values: Array) -> None:
        self.varies = self.varies or bool((values != read_field(self.examples[Kind.NUMBER][1])[1]).any())
        self.counts[Kind.NUMBER] += len(values)
        self._values.frombytes(values.tobytes())


@dataclass
class Table:
    layout: Layout
    columns: list[Column]
    misfit: TraceError | None  # of the first line of another width
    fewest_fields: int
    line_numbers: "array[int]" = field(default_factory=lambda: array("I"))

    @property
    def titles(self) -> str:
        """For a message."""
        return shorten(", ".join(column.title for column in self.columns), 600)

    def place(self, row: int) -> str:
        """Where a row is in the file, for a message."""
        return (
            f"line {self.layout.first_line}, sample {row + 1}"
            if self.layout.is_one_line
            else f"line {self.line_numbers[row]}"
        )

    def error(self, column: Column, row: int, text: str, problem: str) -> TraceError:
        return TraceError(
            f"{self.place(row)}: {shorten(text.strip(), 40)!r} in {shorten(column.title, 40)!r} {problem}"
        )

    def refuse_any(self, is_wrong: Array, column: Column, problem: str) -> None:
        if is_wrong.any():
            row = int(is_wrong.argmax())
            raise self.error(column, row, f"{column.values[row]:g}", problem)

    def add_rows(self, lines: list[Line]) -> None:
        width, rows = len(self.columns), split([line.text for line in lines], self.layout.separator)
        for line, row in zip(lines, rows, strict=True) if set(map(len, rows)) != {width} else ():
            if len(row) < self.layout.least_fields or len(filled(row)) > width:
                problem = f"has {len(row)} cell(s) where the table has {width}; correct it, or put # before it"
                self.misfit = self.misfit or line_error(*line, problem)
                self.fewest_fields = min(self.fewest_fields, len(row))
            row[:] = (row + [""] * width)[:width]
        self.line_numbers.extend(line.number for line in lines)
        for column, fields in zip(self.columns, zip(*rows, strict=True), strict=False):
            column.extend(fields)

    def add_plain_numbers(self, number: int, texts: list[str]) -> bool:
        """Adds the lines if they hold nothing else, which is several times quicker, and says whether it did."""
        if (
            len(self.line_numbers) < _KEPT_FIELDS
            or not texts[0].strip()
            or any(Kind.NUMBER not in one.examples for one in self.columns)
        ):
            return False
        try:
            values = np.loadtxt(texts, delimiter=self.layout.separator.strip(" ") or None, comments=None, ndmin=2)
        except ValueError:
            return False
        if values.shape != (len(texts), len(self.columns)) or np.isnan(values).any():
            return False
        self.line_numbers.extend(range(number, number + len(texts)))
        for column, own in zip(self.columns, values.T, strict=True):
            column.extend_by_numbers(own)
        return True

    def add_one_line(self, text: str) -> None:
        """One link, which may have a label first."""
        (column,), separator = self.columns, self.layout.separator
        for part in re.finditer(
            rf'(?:"[^"]*+"|.){{1,65536}}+(?:"[^"]*+"|[^{separator}])*+.?', text.rstrip(f"{separator} ")
        ):
            fields = split([part[0].removesuffix(separator)], separator)[0]
            label, following = (kind_of(field) for field in (fields * 2)[:2])
            is_text = label is Kind.TEXT and not re.search(r"(\s[-−]|[:=]\s*-?)[\d.]+\s*$", fields[0])
            if part.start() == 0 and (is_text or (label in (Kind.SIGHT, Kind.STATE) and label is not following)):
                column.name = fields.pop(0).strip().rstrip(":")
            column.extend(fields or [""])


@contextmanager
def open_table(path: Path) -> Iterator[Table]:
    """A fault that is found in the table, also by the caller, gets the file's name."""
    try:
        yield _read_table(read_text(path, "trace file", TRACE_LIMIT_BYTES))
    except TraceError as error:
        raise InputError(error.about(path)) from None


def _blocks(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each one's first line number, and its lines."""
    number = 1
    for block in _BLOCK.finditer(text):
        texts = block[0].removesuffix("\n").split("\n")
        yield number, texts
        number += len(texts)


def _content(first: int, texts: list[str]) -> list[Line]:
    return [
        Line(number, text)
        for number, text in enumerate(texts, first)
        if not _SKIPPED.match(text) or (number == 1 and re.match(r"#[,;\t]", text))
    ]


def _comments(first: int, texts: list[str], content: list[Line]) -> list[Line]:
    """Without their marks."""
    taken = {line.number for line in content}
    return [
        Line(number, text.strip().lstrip("#%/ "))
        for number, text in enumerate(texts, first)
        if number not in taken and text.lstrip().startswith(("#", "%", "//"))
    ]


def _read_table(text: str) -> Table:
    if '"' in text:  # A quoted field may hold line breaks. They go after its row, so that lines keep their numbers.
        text = _ROW_WITH_QUOTES.sub(lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), text)
    text = without_spacer_cells(text)
    comments: list[Line] = []
    blocks, head = _blocks(text), list[Line]()
    while (
        len(head) < _HEAD_LINES
        and sum(len(line.text) for line in head) < 2 * _HEAD_CHARACTERS
        and (block := next(blocks, None))
    ):
        content = _content(*block)
        head += content
        comments += _comments(*block, content)[: 10_000 - len(comments)]
    if head and re.fullmatch(r"\[[^\[\]]*\],? *", head[-1].text):  # One link, as Python prints a list.
        head[-1] = Line(head[-1].number, head[-1].text.strip("[], "))
    layout = find_layout([Line(number, line[:_HEAD_CHARACTERS]) for number, line in head[:_HEAD_LINES]], comments)
    fields = text.count(layout.separator) if layout.is_one_line else text.count("\n") * len(layout.header)
    require_memory(20 * min(fields, len(text)), "reading this trace", "split it into smaller files")
    columns = [Column(place + 1, *texts) for place, texts in enumerate(layout.header)]
    table = Table(layout, columns, layout.misfit, len(columns))
    body = [line for line in head if line.number >= layout.first_line]
    if layout.is_one_line:
        if any(_content(*block) for block in blocks):
            raise TraceError(f"line {layout.first_line}: {IN_ROWS}")
        table.add_one_line(body[0].text)
    else:
        table.add_rows(body)
        for block in blocks:
            if not table.add_plain_numbers(*block):
                table.add_rows(_content(*block))
    return table

"""Splitting a trace's text into columns of numbers, a block of lines at a time."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.limits import require_memory
from dualmode_env.traces.fields import SPACES, Kind, filled_width, line_error, read_cell, split_line
from dualmode_env.traces.layout import SKIPPED_LINE, Layout

_BLOCK_CHARACTERS = 1 << 18
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
_SKIPPED = re.compile(SKIPPED_LINE)
_SKIPPED_IN_BLOCK = re.compile("\n" + SKIPPED_LINE, re.MULTILINE)


@dataclass
class Column:
    number: int  # from 1, as people count
    name: str
    heading: str
    counts: Counter[Kind] = field(default_factory=Counter)
    examples: dict[Kind, tuple[int, str]] = field(default_factory=dict)  # each kind's first row and cell
    labels: set[str] = field(default_factory=set)  # the first few different texts
    _values: "array[float]" = field(default_factory=lambda: array("d"))

    @property
    def title(self) -> str:
        return self.name or f"column {self.number}"

    @property
    def values(self) -> Array:
        """One a row; NaN where the cell holds no sample."""
        return np.frombuffer(self._values, dtype=np.float64)

    @property
    def kind(self) -> Kind:
        """What most of its filled cells hold."""
        filled = (kind for kind, count in self.counts.most_common() if count and kind is not Kind.MISSING)
        return next(filled, Kind.MISSING)

    def extend(self, cells: Sequence[str]) -> None:
        if Kind.STAMP in self.examples and _are_stamps(cells):
            self.counts[Kind.STAMP] += len(cells)
            self._values.frombytes(np.full(len(cells), np.nan).tobytes())
        elif (values := _plain_numbers(cells)) is not None:
            self.extend_numbers(values)
        else:
            self._values.frombytes(self._read_each(cells).tobytes())

    def extend_numbers(self, values: Array) -> None:
        is_number = ~np.isnan(values)
        if count := int(np.count_nonzero(is_number)):
            self.counts[Kind.NUMBER] += count
            first = int(is_number.argmax())
            self.examples.setdefault(Kind.NUMBER, (len(self._values) + first, f"{values[first]:g}"))
        self._values.frombytes(values.tobytes())

    def _read_each(self, cells: Sequence[str]) -> Array:
        value_of = {}
        for cell, count in Counter(cells).items():
            kind, value_of[cell] = read_cell(cell)
            self.counts[kind] += count
            if kind not in self.examples:
                self.examples[kind] = (len(self._values) + cells.index(cell), cell)
            if kind is Kind.TEXT and len(self.labels) < 2:
                self.labels.add(cell.strip().casefold())
        return np.fromiter(map(value_of.__getitem__, cells), np.float64, len(cells))


@dataclass
class Table:
    layout: Layout
    columns: list[Column]
    line_numbers: list[Sequence[int]]  # of each block's rows

    def place(self, row: int) -> str:
        """Where a row is in the file, for a message."""
        if self.layout.one_line:
            return f"line {self.layout.first_line}, sample {row + 1}"
        for numbers in self.line_numbers:
            if row < len(numbers):
                break
            row -= len(numbers)
        return f"line {numbers[row]}"


def read_table(text: str, layout: Layout) -> Table:
    cell_count = text.count("\n") * len(layout.names) + (text.count(layout.separator) if layout.one_line else 0)
    require_memory(20 * min(cell_count, len(text)), "reading this trace", "split it into smaller files")
    columns = [Column(index + 1, *texts) for index, texts in enumerate(zip(layout.names, layout.headings, strict=True))]
    table = Table(layout, columns, [])
    if layout.one_line:
        for cells in _cells_of_one_line(text, layout):
            columns[0].extend(cells)
        return table
    first_line = layout.first_line
    for block in _blocks(text, layout.start, len(text) - text.endswith("\n"), "\n"):
        lines = block.split("\n")
        numbers: Sequence[int] = range(first_line, first_line + len(lines))
        if (values := _block_of_numbers(block, lines, layout)) is not None:
            for column, column_values in zip(columns, values.T, strict=True):
                column.extend_numbers(column_values)
        else:
            numbers, cells = _split_block(block, lines, numbers, layout)
            for index, column in enumerate(columns):
                column.extend(cells[index :: len(columns)])
        table.line_numbers.append(numbers)
        first_line += len(lines)
    return table


def _blocks(text: str, start: int, stop: int, boundary: str) -> Iterator[str]:
    while start < stop:
        end = text.find(boundary, start + _BLOCK_CHARACTERS, stop)
        end = stop if end < 0 else end
        yield text[start:end]
        start = end + 1


def _cells_of_one_line(text: str, layout: Layout) -> Iterator[list[str]]:
    start, stop = layout.start, text.find("\n", layout.start)
    stop = len(text) if stop < 0 else stop
    while stop > start and text[stop - 1] in (layout.separator, " "):
        stop -= 1
    if text.startswith("[", start) and text[stop - 1] == "]":
        start, stop = start + 1, stop - 1
    # A block must not end inside a quoted decimal comma.
    is_quoted = text.find('"', start, stop) >= 0
    carried = ""
    for block in _blocks(text, start, stop, layout.separator):
        block, carried = carried + block, ""
        if is_quoted and block.count('"') % 2 and len(block) < 4 * _BLOCK_CHARACTERS:
            carried = block + layout.separator
        else:
            yield split_line(block, layout.separator)
    if carried:
        yield split_line(carried[:-1], layout.separator)


def _block_of_numbers(block: str, lines: list[str], layout: Layout) -> Array | None:
    """The quickest way, for a block whose every line is a full row of numbers."""
    if not block.strip():
        return None
    if layout.separator != "," and "," in block:
        lines = block.replace(",", ".").split("\n")
    delimiter = None if layout.separator == SPACES else layout.separator
    try:
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    return values if values.shape == (len(lines), len(layout.names)) else None


def _split_block(
    block: str, lines: list[str], numbers: Sequence[int], layout: Layout
) -> tuple[Sequence[int], list[str]]:
    """The line number of each row, and all their cells, row after row."""
    separator, width, first_line = layout.separator, len(layout.names), numbers[0]
    if _SKIPPED_IN_BLOCK.search("\n" + block):
        numbers = array("I", (number for number, line in zip(numbers, lines, strict=True) if not _SKIPPED.match(line)))
        lines = [lines[number - first_line] for number in numbers]
    if separator != SPACES and '"' not in block and set(map(str.count, lines, repeat(separator))) == {width - 1}:
        return numbers, separator.join(lines).split(separator)
    cells: list[str] = []
    for number, line in zip(numbers, lines, strict=True):
        row = split_line(line, separator)
        if len(row) != width:
            if len(row) < layout.least_cells or filled_width(row) > width:
                problem = f"has {len(row)} cell(s) where the table has {width}; correct it, or put # before it"
                raise line_error(number, line, problem)
            row = (row + [""] * width)[:width]
        cells += row
    return numbers, cells


def _are_stamps(cells: Sequence[str]) -> bool:
    """Timestamps all differ, but with their digits made alike they have few forms."""
    forms = set("\n".join(cells).translate(_DIGITS_TO_ZERO).split("\n"))
    return all(read_cell(form)[0] is Kind.STAMP for form in forms)


def _plain_numbers(cells: Sequence[str]) -> Array | None:
    """The quick way, for cells that are all numbers."""
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        pass
    try:
        respelt = "\n".join(cell or "nan" for cell in cells).replace(",", ".").split("\n")
        return np.fromiter(map(float, respelt), np.float64, len(cells))
    except ValueError:
        return None

"""How a line splits into cells, and what one cell holds."""

import csv
import math
import re
import unicodedata
from enum import Enum
from functools import lru_cache

from dualmode_env.errors import InputError, shorten

SPACES = " "  # as a separator: any run of white space


class Kind(Enum):
    NUMBER = "a number"
    BOOLEAN = "true or false"
    SIGHT = "LOS or NLOS"
    STATE = "clear or blocked"
    STAMP = "a date or time"
    DAMAGED = "a number in an unknown form"
    TEXT = "text"
    MISSING = "missing"


SAMPLE_KINDS = (Kind.NUMBER, Kind.BOOLEAN, Kind.SIGHT, Kind.STATE)

_WORDS = {
    word: meaning
    for words, meaning in (
        ("true yes wahr vrai verdadero vero", (Kind.BOOLEAN, 1.0)),
        ("false no falsch faux falso", (Kind.BOOLEAN, 0.0)),
        ("los", (Kind.SIGHT, 1.0)),
        ("nlos n-los non-los", (Kind.SIGHT, 0.0)),
        ("clear unblocked", (Kind.STATE, 1.0)),
        ("blocked", (Kind.STATE, 0.0)),
        ("na n/a n.a. <na> #n/a #na #nv nat null none nil missing \\n ? . - --", (Kind.MISSING, math.nan)),
    )
    for word in words.split()
}
_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_STAMP = re.compile(r"\[?(\d+ days? |[a-z]{3,9},? (\w+ ){1,3})?\d+(:\d\d|[-/.]\w+[-/.]\d|t\d{4})")
_DAMAGED = re.compile(r"[-+(\[<>~=≈]+\s*[\d.,]*\d|\d[\d.,' \u00a0\u202f]*[-%)\]]?$|#[\w/]+[!?]$")


@lru_cache(maxsize=4096)
def read_cell(cell: str) -> tuple[Kind, float]:
    """A cell's kind and value. True, LOS and clear are 1; what is no sample is NaN."""
    word = cell.strip().strip("'\"").strip().lower()
    if not word.isascii():
        word = unicodedata.normalize("NFKC", word).translate(_MINUS_SIGNS)
    if not word:
        return Kind.MISSING, math.nan
    if word in _WORDS:
        return _WORDS[word]
    try:
        value = float(_DECIMAL_COMMA.sub(".", word).removesuffix("dbm").removesuffix("db"))
    except ValueError:
        return Kind.STAMP if _STAMP.match(word) else Kind.DAMAGED if _DAMAGED.match(word) else Kind.TEXT, math.nan
    return Kind.MISSING if math.isnan(value) else Kind.NUMBER, value


def kind_of(cell: str) -> Kind:
    return read_cell(cell)[0]


def split_line(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == SPACES else separator)
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def filled_width(cells: list[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1].strip()), 0)


class TraceError(InputError):
    """A fault in a trace's text. The reader puts the file's name in front."""


def line_error(line_number: int, text: str, problem: str) -> TraceError:
    return TraceError(f"line {line_number}: {shorten(text.strip(), 60)!r} {problem}")

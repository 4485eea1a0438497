"""What one field of a table holds."""

import math
import re
import unicodedata
import warnings
from enum import Enum
from functools import lru_cache
from pathlib import Path

from dualmode_env.errors import InputError, shorten

IN_ROWS = "the samples seem to run along rows; put each link in a column under a header, or one link in each file"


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
def read_field(field: str) -> tuple[Kind, float]:
    """A field's kind and value. True, LOS and clear are 1; what is no sample is NaN."""
    word = field.strip().strip("'\"").strip().lower()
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


def kind_of(field: str) -> Kind:
    return read_field(field)[0]


class TraceError(InputError):
    """A fault or a doubt in a trace's text."""

    def about(self, path: Path) -> str:
        return f"trace file {path}{', ' if str(self).startswith('line ') else ': '}{self}"


def warn_of(doubts: list[TraceError], path: Path) -> None:
    for doubt in doubts:
        warnings.warn(doubt.about(path), stacklevel=1)


def line_error(line_number: int, text: str, problem: str) -> TraceError:
    return TraceError(f"line {line_number}: {shorten(text.strip(), 60)!r} {problem}")

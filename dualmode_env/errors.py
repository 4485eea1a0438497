"""How bad input is reported."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np


class InputError(ValueError):
    """A mistake in what the user gave. Commands print it without a traceback."""


class UnexpectedKeywordError(InputError, TypeError):
    """Also what Python itself would raise, which is how libraries such as TorchRL probe for a keyword."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for an unknown name, with the nearest known one."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    return f"unknown {what} {name!r}{hint} Known: {', '.join(names) or 'none'}"


def shorten(text: str, width: int = 80) -> str:
    """The start of a user's text, to quote in a message."""
    return text if len(text) <= width else text[: width - 3] + "..."


def positive_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name} must be a whole number of 1 or more, not {value!r}")
    return int(value)


def broadcast_numbers(named: Mapping[str, Any], endless: Collection[str] = ()) -> list[Any]:
    """A function's arguments as float arrays of one shape. Only those named as `endless` may hold an infinity."""
    try:
        arrays = list(np.broadcast_arrays(*(np.asarray(values, float) for values in named.values())))
    except (TypeError, ValueError) as error:
        raise InputError(f"{', '.join(named)} must be numbers, or arrays that broadcast together: {error}") from None
    for name, values in zip(named, arrays, strict=True):
        if np.isnan(values).any() or (name not in endless and np.isinf(values).any()):
            raise InputError(f"{name} holds {'NaN' if np.isnan(values).any() else 'an infinity'}")
    return arrays

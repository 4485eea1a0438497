"""How bad input is reported."""

import difflib
from collections.abc import Iterable

import psutil


class InputError(ValueError):
    """A mistake in what the user gave. Commands print it without a traceback."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for an unknown name, with the nearest known one."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    return f"unknown {what} {name!r}{hint} Known: {', '.join(names) or 'none'}"


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Refuse, before allocating it, what would not fit in free memory."""
    if needed_bytes < 50e6:
        return
    free_bytes = psutil.virtual_memory().available
    if needed_bytes > free_bytes:
        sizes = f"about {needed_bytes / 1e9:,.1f} GB of memory and {free_bytes / 1e9:,.1f} GB is free"
        raise InputError(f"{what} needs {sizes}; {remedy}")

"""Reading users' files once for all environments."""

import os
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, TypeVar, cast

Result = TypeVar("Result")


def until_changed(read: Callable[..., Result], files: tuple[str, ...], *settings: Hashable) -> Result:
    """`read(files, *settings)`, called again only if one of the files has changed."""
    stats = [os.stat(file) for file in files if os.path.isfile(file)]  # noqa: PTH113, PTH116  These never raise for a bad name.
    return cast(Result, _cached(read, files, settings, tuple((stat.st_mtime_ns, stat.st_size) for stat in stats)))


@lru_cache(maxsize=8)
def _cached(read: Callable[..., Any], files: tuple[str, ...], settings: tuple[Hashable, ...], versions: object) -> Any:
    return read(files, *settings)

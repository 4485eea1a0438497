"""Where results go: run folders, tables, charts and TensorBoard."""

from collections.abc import Callable, Iterable
from typing import Any

Row = dict[str, Any]  # One line of a result, as it stands in the JSON.


def grouped(rows: Iterable[Row], key: str | Callable[[Row], Any]) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[key] if isinstance(key, str) else key(row), []).append(row)
    return groups

"""Validation errors in the user's terms: the key at fault, its line, and the nearest known key."""

import difflib
import re
import reprlib
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ValidationError

from dualmode_env.errors import unknown
from dualmode_env.scenario.schema import Scenario
from dualmode_env.scenario.tables import class_table


def all_keys(table: type[BaseModel] = Scenario, prefix: str = "") -> Iterator[str]:
    """Every key and table, with dots."""
    for name, field in table.model_fields.items():
        yield prefix + name
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from all_keys(field.annotation, f"{prefix}{name}.")


def _keys_of_classes(data: dict[str, Any]) -> Iterator[str]:
    classes = data["traffic"].get("classes") if isinstance(data["traffic"], dict) else None
    for name, table in classes.items() if isinstance(classes, dict) else ():
        yield f"traffic.classes.{name}"
        kind = table.get("kind") if isinstance(table, dict) else None
        yield from all_keys(class_table(kind), f"traffic.classes.{name}.")


def explain(error: ValidationError, data: dict[str, Any]) -> tuple[str, str]:
    """The first key of `data` that is at fault, and a sentence that names it."""
    known = [*all_keys(), *_keys_of_classes(data)]
    found = []
    for detail in error.errors():
        path = [str(part) for part in detail["loc"]]
        if detail["type"] in ("extra_forbidden", "invalid_key"):
            return ".".join(path), unknown_key(".".join(path), known)
        while path and ".".join(path) not in known:  # Drops list positions and the branches of a union.
            path.pop()
        found.append((".".join(path), detail))
    key = found[0][0]
    # "One number or a list" fails once for each; the branch that fits the value's type says more.
    details = [detail for other, detail in found if other == key]
    detail = max(details, key=lambda d: (any(isinstance(p, int) for p in d["loc"]), not d["type"].endswith("_type")))
    if detail["type"] == "value_error":
        text = detail["msg"].removeprefix("Value error, ")
        return (key, f"{key}: {text}") if key else (text.partition(":")[0], text)
    rule = detail["msg"].replace("Input should", "must").replace("valid tuple", "list").replace("valid ", "")
    is_table = detail["type"] == "model_type" or key == "traffic.classes"
    rule = "must be a table of keys" if is_table else rule.replace("a integer", "a whole number")
    return key, f"{key}: {rule}, not {reprlib.repr(detail['input'])}"


def unknown_key(key: str, known: list[str]) -> str:
    table, _, name = key.rpartition(".")
    siblings = [other for other in known if other.rpartition(".")[0] == table]
    if table.startswith("traffic.classes."):  # The same name in another table is for another class.
        return unknown("key", key, siblings)
    misplaced = [other for other in known if other.rpartition(".")[2] == name]
    if not misplaced and not difflib.get_close_matches(name.lower(), [s.rpartition(".")[2] for s in siblings]):
        misplaced = difflib.get_close_matches(key.lower(), known, n=1)
    if misplaced:
        return f"unknown key {key!r}; did you mean {' or '.join(map(repr, misplaced))}?"
    return unknown("key", key, siblings)


def line_of(key: str, toml_text: str) -> int | None:
    """The line that sets a dotted key, or the inline table that holds it."""
    table, holder = "", None
    for number, line in enumerate(toml_text.split("\n"), start=1):
        if header := re.match(r"\s*\[+([\w .\"'-]+)\]", line):
            name = table = re.sub(r"[\s\"']", "", header[1])
        elif assignment := re.match(r"([\w\s.\"'-]+)=", line):
            name = f"{table}." * bool(table) + re.sub(r"[\s\"']", "", assignment[1])
            holder = number if key.startswith(name + ".") else holder
        else:
            continue
        if name == key or name.startswith(key + "."):
            return number
    return holder

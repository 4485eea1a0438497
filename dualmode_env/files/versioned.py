"""JSON that carries the format number of run folders."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dualmode_env.errors import InputError, shorten
from dualmode_env.files.text import read_text

FORMAT = 1  # of settings and results; a policy and a rule have later ones


def read_versioned_json(path: Path, newest: int = FORMAT) -> dict[str, Any]:
    return parse_versioned(read_text(path, "file", 100_000_000), path, newest)


def parse_versioned(text: str, path: Path, newest: int = FORMAT) -> dict[str, Any]:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is cut off or damaged: {error}") from None
    if not isinstance(data, dict) or not isinstance(data.get("format"), int):
        raise InputError(f"{path} has no format number, so it was not written by dualmode-env")
    if not FORMAT <= (written := data["format"]) <= newest:
        hint = "; it is from a newer release, so upgrade dualmode-env" if written > FORMAT else ""
        raise InputError(f"{path} has format {written}, and this release reads up to format {newest}{hint}")
    return data


@contextmanager
def validating(path: Path) -> Iterator[None]:
    """Round the migration and validation of what a file holds."""
    try:
        yield
    except ValidationError as error:
        problem = error.errors()[0]
        parts = [shorten(str(part)) for part in problem["loc"][:2]] + [problem["msg"].removeprefix("Value error, ")]
        raise InputError(f"{path} is damaged: {': '.join(parts)}") from None
    except (TypeError, AttributeError, KeyError) as error:
        raise InputError(f"{path} is damaged: {error!r}") from None

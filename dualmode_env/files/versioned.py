"""JSON that carries the format number of run folders."""

import json
from pathlib import Path
from typing import Any

from dualmode_env.errors import InputError
from dualmode_env.files.text import read_text

FORMAT = 1
METHOD_FORMAT = 2  # Only of a policy.json that describes its model in full.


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

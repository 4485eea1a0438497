"""JSON that carries the format number of run folders."""

import json
from pathlib import Path
from typing import Any

from dualmode_env.errors import InputError
from dualmode_env.files.text import read_text

FORMAT = 1


def read_versioned_json(path: Path) -> dict[str, Any]:
    return parse_versioned(read_text(path, "file", 100_000_000), path)


def parse_versioned(text: str, path: Path) -> dict[str, Any]:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is cut off or damaged: {error}") from None
    if not isinstance(data, dict) or not isinstance(data.get("format"), int):
        raise InputError(f"{path} has no format number, so it was not written by dualmode-env")
    if data["format"] != FORMAT:
        hint = "; it is from a newer release, so upgrade dualmode-env" if data["format"] > FORMAT else ""
        raise InputError(f"{path} has format {data['format']}, and this release reads format {FORMAT}{hint}")
    return data

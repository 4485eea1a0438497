"""How much of its budget a run has spent, so that one that was stopped does not pass for a finished one."""

import csv
import json
from contextlib import suppress
from pathlib import Path

import safetensors

DEFAULT_STEPS = 1_000_000
CHECKPOINT, GENERATIONS = "checkpoint.safetensors", "generations.csv"


def share_of_budget(folder: Path) -> float | None:
    """None where the folder does not tell, as when only the policy's own files were copied."""
    with suppress(OSError, ValueError, LookupError, TypeError, ZeroDivisionError, safetensors.SafetensorError):
        flags = json.loads((folder / "config.json").read_bytes())["flags"]
        if "generations" in flags:
            rows = list(csv.DictReader((folder / GENERATIONS).read_text("utf-8-sig").splitlines()))
            return float(int(rows[-1]["generation"]) / flags["generations"])
        with safetensors.safe_open(folder / CHECKPOINT, "numpy") as file:
            progress = json.loads(file.metadata()["notes"])["progress"]
        if flags["minutes"] is not None:
            return float(progress["elapsed_s"] / (60 * flags["minutes"]))
        return float(progress["steps"] / (DEFAULT_STEPS if flags["steps"] is None else flags["steps"]))
    return None

"""The flags that commands share."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(kw_only=True)
class OutputFlags:
    out: Path | None = None
    """A new or empty folder for the results; by default a new one under runs/."""
    json: bool = False
    """Print only the result, as JSON; progress goes to standard error."""


@dataclass(kw_only=True)
class CodeFlags:
    allow_code: bool = False
    """Import the modules that a run's folder names, such as that of its policy."""


@dataclass(kw_only=True)
class ScenarioFlags(OutputFlags):
    scenario: tuple[str, ...] = ("cell-edge",)
    """Presets or TOML files."""
    set: tuple[str, ...] = ()
    """Scenario overrides as KEY=VALUE, with dots for tables: users=60 mmwave.bandwidth_mhz=400."""
    seed: int = 0
    """Chooses the episodes. Training, validation and test episodes never overlap."""

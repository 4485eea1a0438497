"""The flags that commands share."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from dualmode_env import InputError, Scenario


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


def check_slot_and_user(first_slot: int | None, user: int | None, scenarios: Mapping[str, Scenario]) -> None:
    for label, scenario in scenarios.items():
        for flag, value, count in (
            ("--first-slot", first_slot, scenario.episode_slots),
            ("--user", user, scenario.users),
        ):
            if value is not None and not 0 <= value < count:
                raise InputError(f"{flag} must be from 0 to {count - 1:,} in {label}, not {value}")

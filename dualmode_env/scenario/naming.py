"""A scenario's name, from its settings alone."""

import hashlib
from typing import Any

from dualmode_env.scenario.loading import PRESETS, flattened, load_scenario
from dualmode_env.scenario.schema import Scenario

_MAX_CHARACTERS = 60


def nearest_preset(scenario: Scenario) -> tuple[str, list[str]]:
    """The one from which the fewest settings differ, and those settings."""
    own = dict(flattened(scenario.model_dump()))
    differences = {}
    for preset in PRESETS:
        base = dict(flattened(load_scenario(preset).model_dump()))
        differences[preset] = [f"{key}={_shown(own[key])}" for key in own if key not in base or base[key] != own[key]]
    return min(differences.items(), key=lambda item: len(item[1]))


def describe(scenario: Scenario) -> str:
    """As in "bursty users=40". Equal scenarios alone share a name."""
    nearest, differences = nearest_preset(scenario)
    name = " ".join([nearest, *differences])
    if len(name) <= _MAX_CHARACTERS:
        return name
    return f"{name[: _MAX_CHARACTERS - 10]}... {hashlib.sha256(ascii(name).encode()).hexdigest()[:6]}"


def _shown(value: Any) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)

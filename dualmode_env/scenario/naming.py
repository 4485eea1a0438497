"""A scenario's name, from its settings alone."""

import hashlib
from typing import Any

from dualmode_env.scenario.loading import PRESETS, flattened, load_scenario
from dualmode_env.scenario.schema import Scenario

_MAX_CHARACTERS = 60


def describe(scenario: Scenario) -> str:
    """The nearest preset and what differs from it, as in "bursty users=40". Equal scenarios alone share a name."""
    own = dict(flattened(scenario.model_dump()))
    differences = {}
    for preset in PRESETS:
        base = dict(flattened(load_scenario(preset).model_dump()))
        differences[preset] = [f"{key}={_shown(own[key])}" for key in own if key not in base or base[key] != own[key]]
    nearest = min(differences, key=lambda preset: len(differences[preset]))
    name = " ".join([nearest, *differences[nearest]])
    if len(name) <= _MAX_CHARACTERS:
        return name
    return f"{name[: _MAX_CHARACTERS - 10]}... {hashlib.sha256(ascii(name).encode()).hexdigest()[:6]}"


def _shown(value: Any) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)

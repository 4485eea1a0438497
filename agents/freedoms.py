"""The option `without`, which sets parts of a scheduler's action to 0."""

from typing import Any

from dualmode_env.errors import InputError, unknown
from dualmode_env.spaces.control import BIASES, MARGINS

FREEDOMS = {"margins": MARGINS, "power": ("power",), "probes": ("probe",), "biases": BIASES, "beams": ("beam",)}


def parts_without(without: Any) -> list[str]:
    """The control action's, for a name in `FREEDOMS` or a list of them."""
    names = without if isinstance(without, list | tuple) else [without]
    for name in names:
        if not isinstance(name, str) or name not in FREEDOMS:
            raise InputError(f"without: {unknown('part of the action', name, FREEDOMS)}")
    return [part for name in names for part in FREEDOMS[name]]

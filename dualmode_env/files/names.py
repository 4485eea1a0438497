"""Users' code, as files and flags name it: `module:name`."""

import pkgutil
import re
from typing import Any

from dualmode_env.errors import InputError


def is_import_name(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch(r"[\w.]+:[\w.]+", value) is not None


def import_named(name: str, what: str) -> Any:
    """The object that `module:name` names."""
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise InputError(f"cannot load the {what} {name!r}: {error}") from error

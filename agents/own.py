"""Agents that users name as `module:name`."""

import inspect
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from agents.function import from_function
from dualmode_env import InputError
from dualmode_env.files.names import import_named

_AGENT_OPTIONS = ("actions", "reveal_los", "sees_network")


def require_trust(run: Path, code: list[str], allow_code: bool) -> None:
    if code and not allow_code:
        raise InputError(
            f"{run} names code to import ({', '.join(dict.fromkeys(code))}); if you trust it, add --allow-code, or "
            "in Python load it with agents.make(folder, allow_code=True)"
        )


def is_finished(found: Any) -> bool:
    """As opposed to a class or a function."""
    return not isinstance(found, type) and (hasattr(found, "predict") or not callable(found))


def own_agent(name: str, options: Mapping[str, Any]) -> Any:
    """From an agent, a class or function that makes one, or a function from an observation to an action."""
    found, options = import_named(name, "agent"), dict(options)
    if is_finished(found):
        if options:
            raise InputError(f"{name} is a finished agent and takes no options")
        return found
    parameters = list(inspect.signature(found).parameters.values())
    takes_observation = bool(
        not isinstance(found, type)
        and parameters
        and parameters[0].default is inspect.Parameter.empty
        and parameters[0].kind is not inspect.Parameter.VAR_KEYWORD
        and parameters[0].name not in options
    )
    env_options = {key: options.pop(key) for key in _AGENT_OPTIONS if takes_observation and key in options}
    try:
        inspect.signature(found).bind(*[None] * takes_observation, **options)
    except TypeError as error:
        raise InputError(f"agent {name}: {error}") from None
    made = partial(found, **options) if takes_observation else found(**options)
    return from_function(made, **env_options) if callable(made) and not hasattr(made, "predict") else made

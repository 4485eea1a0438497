"""Schedulers for dualmode-env."""

import pkgutil
from typing import TYPE_CHECKING, Any

from agents import paper
from agents.base import Agent
from agents.function import from_function
from agents.registry import NAMES, make
from agents.stations import by_station

if TYPE_CHECKING:
    from agents.apps.policy import AppPolicy
    from agents.apps.ppo import AppPPO
    from agents.learned.set_policy import SetPolicy

__all__ = ["NAMES", "Agent", "AppPPO", "AppPolicy", "SetPolicy", "by_station", "from_function", "make", "paper"]
_MODULES = {"AppPPO": "apps.ppo", "AppPolicy": "apps.policy", "SetPolicy": "learned.set_policy"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:  # Imported on first use, as they bring in torch.
        return pkgutil.resolve_name(f"agents.{_MODULES[name]}:{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""Schedulers for dualmode-env."""

from typing import TYPE_CHECKING, Any

from agents import paper
from agents.base import Agent
from agents.function import from_function
from agents.registry import NAMES, make
from agents.stations import by_station

if TYPE_CHECKING:
    from agents.learned.set_policy import SetPolicy

__all__ = ["NAMES", "Agent", "SetPolicy", "by_station", "from_function", "make", "paper"]


def __getattr__(name: str) -> Any:
    if name == "SetPolicy":  # Imported on first use, as it brings in torch.
        from agents.learned.set_policy import SetPolicy

        return SetPolicy
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

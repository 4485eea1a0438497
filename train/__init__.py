"""Commands to train, evaluate and watch schedulers; `python -m train` lists them."""

import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from train.evaluation.comparison import compare
    from train.learning.callback import ValidationCallback

__all__ = ["ValidationCallback", "compare"]
_MODULES = {"compare": "evaluation.comparison", "ValidationCallback": "learning.callback"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:  # Imported on first use, so that each command loads only what it needs.
        return pkgutil.resolve_name(f"train.{_MODULES[name]}:{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

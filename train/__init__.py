"""Commands to train, evaluate and watch schedulers; `python -m train` lists them."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from train.evaluation.comparison import compare
    from train.learning.callback import ValidationCallback

__all__ = ["ValidationCallback", "compare"]


def __getattr__(name: str) -> Any:
    if name == "compare":  # Imported on first use, so that each command loads only what it needs.
        from train.evaluation.comparison import compare

        return compare
    if name == "ValidationCallback":
        from train.learning.callback import ValidationCallback

        return ValidationCallback
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""How functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import extending

from dualmode_env.errors import InputError
from dualmode_env.kernels.cache import MachineCodeCache
from dualmode_env.kernels.linking import LinkOnlyCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they do without Numba's reference counts, which cost an atomic operation per array view.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": LinkOnlyCompiler}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and cannot allocate."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if function.__globals__.get("__package__"):  # Of a lone module, nobody can tell what it depends on.
        dispatcher._cache = MachineCodeCache(function)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return cast(Function, numba.njit(**_HELPER_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A helper that is merged into its callers, so that their loops can be vectorised."""
    return cast(Function, numba.njit(forceinline=True, **_HELPER_OPTIONS)(function))


def unless_none(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """A helper that is pasted into its callers, so may return records, and gives None for a first argument of None.

    Numba settles `is None` by type only where the value is None, so a plain test would make the result optional.
    """

    def stand_in(first: Any, second: Any) -> Any:
        raise TypeError(f"{function.__name__} is for compiled code")

    @extending.overload(stand_in, strict=False, inline="always", jit_options=_OPTIONS)  # type: ignore[untyped-decorator]
    def choose(first: Any, second: Any) -> Callable[..., Any]:
        return (lambda first, second: None) if first == numba.none else function

    return stand_in


def bind(compiled: Any, *examples: Any) -> Callable[..., Any]:
    """A kernel for arguments of exactly the examples' types, which it does not check again.

    That check takes longer than one environment's slot. Keep the result beside the arrays that it was bound to, and
    bind again if they are replaced, as by a copy.
    """
    return cast(Callable[..., Any], compiled.compile(tuple(map(numba.typeof, examples))))


def awaits_caching(compiled: Any) -> bool:
    """Whether a kernel has yet to be compiled, and can then be kept."""
    return bool(compiled._cache.is_empty_and_writable())


def require_compiler() -> None:
    if numba.config.DISABLE_JIT:
        raise InputError("the simulation only runs compiled; unset NUMBA_DISABLE_JIT")

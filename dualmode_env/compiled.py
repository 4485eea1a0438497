"""How functions are compiled, and where the machine code is cached."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they do without Numba's reference counts, which cost an atomic operation per array view.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and cannot allocate."""
    folder = _cache_folder(Path(function.__code__.co_filename).parents[function.__module__.count(".") - 1])
    usual_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or usual_folder
    try:
        return cast(Function, numba.njit(cache=folder is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual_folder


class FixedTypes:
    """Calls a kernel whose argument types never change, without Numba working them out again on every call.

    That takes longer than a single cell's slot. Nothing checks the types any more, so only pass arrays made here.
    """

    def __init__(self, function: Any) -> None:
        self.function = function
        self.call: Callable[..., Any] = function if numba.config.DISABLE_JIT else self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        return self.bind(*arguments)()

    def bind(self, *arguments: Any) -> Callable[[], Any]:
        """A call for later, compiled now: a background thread that compiles is not safe at a fork or an exit."""
        if self.call == self._first_call:
            self.call = self.function.compile(tuple(map(numba.typeof, arguments)))
        return partial(self.call, *arguments)


def helper(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A helper that is merged into its callers, so that their loops can be vectorised."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def has_empty_cache() -> bool:
    """Whether the slot has yet to be compiled, and can then be kept."""
    folder = _cache_folder(Path(__file__).parent)
    return folder is not None and not any(Path(folder).glob("*/step.advance-*.nbi"))


@cache
def _cache_folder(package: Path) -> str | None:
    """A writable folder named after all compiled source, or None.

    Numba only notices a change in a kernel's own file, not in the helpers that it calls.
    """
    digest = hashlib.sha256(f"{numba.config.BOUNDSCHECK}".encode())
    for path in sorted({*package.rglob("*.py"), *Path(__file__).parent.rglob("*.py")}):
        source = path.read_bytes()
        if b"dualmode_env.compiled" in source or b"numba" in source or path.name in ("arrays.py", "state.py"):
            digest.update(source)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for root in (numba.config.CACHE_DIR, package / "__pycache__", Path(user_cache, "dualmode-env")):
        if not root or str(root).startswith("~"):
            continue
        folder = Path(root, f"numba-{digest.hexdigest()[:16]}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None

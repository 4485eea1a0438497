"""Machine code on disk.

Numba's own cache misses a change in a helper from another file, and keeps an index that two processes can corrupt.
Here a file's name says all that its code depends on, so there is no index, and a file is either right or absent.
"""

import ast
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.registry import cpu_target

from dualmode_env.files.atomic import write_atomically


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _layout(kind: Any) -> tuple[Any, ...]:
    """A Numba type as it prints, and a named tuple's fields, which do not print."""
    return str(kind), tuple(getattr(kind, "fields", ())), *map(_layout, getattr(kind, "types", ()))


@cache
def _sources(package: Path) -> dict[str, bytes]:
    """By module name. Editors leave hidden copies, and links that lead nowhere."""
    files = filter(Path.is_file, package.rglob("[!.]*.py"))
    named = {".".join(path.relative_to(package.parent).with_suffix("").parts): path.read_bytes() for path in files}
    return {name.removesuffix(".__init__"): source for name, source in named.items()}


@cache
def _imports(source: bytes) -> list[tuple[str, str]]:
    """Those at the top level, each as its full name and the module that holds it. Imports are absolute."""
    return [
        (f"{node.module}.{alias.name}", f"{node.module}") if isinstance(node, ast.ImportFrom) else (alias.name, "")
        for node in ast.parse(source).body
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    ]


def modules_behind(module: str, sources: Mapping[str, bytes]) -> list[str]:
    """The module, and those among the sources that it imports, directly or not."""
    found = [module] * (module in sources)
    for name in found:
        imported = {whole if whole in sources else holder for whole, holder in _imports(sources[name])}
        found += sorted((imported & sources.keys()).difference(found))
    return found


class MachineCodeCache(caching.NullCache):  # type: ignore[misc]
    """For a function in a package. It may depend on whatever its module imports from that package and from this one."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.package = Path(function.__code__.co_filename).parents[function.__globals__["__package__"].count(".")]
        # Read at import, as the files may be edited before the function is first called.
        self.sources = _sources(Path(__file__).parents[1]) | _sources(self.package)

    @cached_property
    def name(self) -> str:
        module, line = self.function.__module__, self.function.__code__.co_firstlineno
        source = _digest(*((name, self.sources[name]) for name in modules_behind(module, self.sources)))
        return f"{module}.{self.function.__name__}-{line}-{source}"

    def _folders(self) -> list[Path]:
        versions = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
        processor = cpu_target.target_context.codegen().magic_tuple()
        name = f"numba-{_digest(versions, processor, numba.config.BOUNDSCHECK, int(numba.config.OPT))}"
        user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
        roots = (numba.config.CACHE_DIR, self.package / "__pycache__", Path(user_cache, "dualmode-env"))
        return [Path(root, name) for root in roots if root and not str(root).startswith("~")]

    def _writable_folders(self) -> Iterator[Path]:
        for folder in self._folders():
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            yield folder

    def _file_name(self, argument_types: Any) -> str:
        return f"{self.name}-{_digest(*map(_layout, argument_types))}.nbc"

    def is_empty_and_writable(self) -> bool:
        is_empty = not any(any(folder.glob(f"{self.name}-*.nbc")) for folder in self._folders())
        return is_empty and any(self._writable_folders())

    def load_overload(self, argument_types: Any, target_context: Any) -> Any:
        target_context.refresh()
        for folder in self._folders():
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                stored_types, code = pickle.loads((folder / self._file_name(argument_types)).read_bytes())
                if stored_types == argument_types:  # Two named tuples may print alike.
                    return compiler.CompileResult._rebuild(target_context, *code)
        return None

    def save_overload(self, argument_types: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # Such code holds addresses in this process.
            return
        content = serialize.dumps((argument_types, result._reduce()))
        for folder in self._writable_folders():
            with suppress(OSError):  # A full disk only costs the next process a compilation.
                return write_atomically(folder / self._file_name(argument_types), content)

"""Machine code on disk, with a small package of kernels in fresh processes."""

import errno
import os
import subprocess
import sys

import pytest

from dualmode_env.kernels.cache import modules_behind
from dualmode_env.kernels.decorators import kernel
from dualmode_env.simulation.slot import advance

TUPLE = "from typing import NamedTuple\nclass Pair(NamedTuple):\n    {}: int\n    {}: int\n"
KERNEL = """
import shapes.used
from dualmode_env.kernels.decorators import kernel
@kernel
def left(pair):
    return pair.left
"""
USE = """
from shapes.pair import Pair
from {} import left
print(left(Pair(left=1, right=2)), left(Pair(left=3.5, right=4.5)), sum(left.stats.cache_hits.values()))
"""
COMPILED, LOADED = "1 3.5 0", "1 3.5 2"


@pytest.fixture
def use(tmp_path):
    (tmp_path / "shapes").mkdir()
    (tmp_path / "shapes" / "pair.py").write_text(TUPLE.format("left", "right"))
    (tmp_path / "shapes" / "used.py").write_text("")
    for name in ("shapes/__init__.py", "alone.py"):
        (tmp_path / name).write_text(KERNEL)

    def run(module="shapes", **variables):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-B", "-c", USE.format(module)]
        return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True).strip()

    return run


def test_code_is_kept_until_a_file_that_it_imports_or_a_tuple_that_it_takes_changes(use, tmp_path):
    assert use() == COMPILED
    (tmp_path / "shapes" / "unused.py").write_text("")
    assert use() == LOADED
    (tmp_path / "shapes" / "pair.py").write_text(TUPLE.format("right", "left"))
    assert use() == COMPILED
    (tmp_path / "shapes" / "used.py").write_text("edited = True")
    assert use() == COMPILED


def test_code_is_not_taken_from_another_processor_or_a_cut_off_file(use, tmp_path):
    assert (use(), use(NUMBA_CPU_NAME="generic")) == (COMPILED, COMPILED)
    for path in tmp_path.glob("cache/*/*.nbc"):
        path.write_bytes(path.read_bytes()[:500])
    assert (use(), use()) == (COMPILED, LOADED)


def test_the_slot_depends_on_what_it_is_made_of_and_not_on_pictures_or_readers():
    modules = modules_behind(advance.__module__, advance._cache.sources)
    assert {"dualmode_env.nr", "dualmode_env.simulation.link.harq", "dualmode_env.spaces.keys"} < set(modules)
    assert not [name for name in modules if name.startswith(("dualmode_env.render", "dualmode_env.traces"))]


def test_a_kernel_outside_a_package_is_not_kept(use, tmp_path):
    assert use("alone") == COMPILED
    assert not list(tmp_path.rglob("*.nbc"))


def test_with_a_full_quota_code_runs_uncached(use, tmp_path, monkeypatch):
    attempts = []

    def full(descriptor):
        attempts.append(descriptor)
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(os, "fsync", full)
    path, names = tmp_path / "shapes" / "twice.py", {"__package__": "shapes", "__name__": "shapes.twice"}
    exec(compile("def twice(x):\n    return 2 * x", str(path), "exec"), names)
    assert kernel(names["twice"])(4) == 8
    assert attempts and not list(tmp_path.rglob("*.nbc*"))

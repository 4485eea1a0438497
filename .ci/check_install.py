"""Install the project as a user would, outside the checkout, and use it from a read-only place with no home.

python .ci/check_install.py wheel|git [--alone]

The new virtual environment borrows this one's dependencies, unless --alone makes it download its own.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("dualmode_env", "agents", "train")
SHIPPED = (
    *(f"{package}/py.typed" for package in PACKAGES),
    *(str(path.relative_to(ROOT)) for path in ROOT.glob("dualmode_env/scenario/presets/*.toml")),
    *(str(path.relative_to(ROOT)) for path in ROOT.glob("agents/shipped/**/*.json")),
    *(str(path.relative_to(ROOT)) for path in ROOT.glob("agents/shipped/*/*.safetensors")),
)
# Root may write anywhere, so the read-only folders are also enforced from inside.
USE = """
import os, runpy, sys
def read_only(event, details):
    writes = event == "os.mkdir" or (event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and str(details[0]).startswith((sys.prefix, os.environ["HOME"])):
        raise PermissionError(13, "Permission denied", details[0])
sys.addaudithook(read_only)
import dualmode_env
assert dualmode_env.__file__.startswith(sys.prefix), dualmode_env.__file__
assert 0 < dualmode_env.block_error_rate(10, 10, 1000) < 1
agents = "pretrained tuned,task=short-blockage learned,task=short-blockage apps-ppo"
sys.argv = f"qlearning --scenario cell-edge --episodes 4 --agents paper {agents} --json".split()
runpy.run_module("train.qlearning", run_name="__main__", alter_sys=True)
"""


def build_wheel(folder):
    source = folder / "source"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, source], check=True)
    (wheel,) = folder.glob("*.whl")
    missing = set(SHIPPED) - set(zipfile.ZipFile(wheel).namelist())
    assert not missing, f"the wheel lacks {missing}"
    return wheel


def main(source, alone):
    with tempfile.TemporaryDirectory(prefix="dualmode é ") as name:
        folder = Path(name).resolve()
        package = build_wheel(folder) if source == "wheel" else f"git+{ROOT.as_uri()}"
        venv.create(folder / "venv", symlinks=True)
        python = folder / "venv" / "bin" / "python"
        install = [sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-compile"]
        subprocess.run([*install, *(["-c", ROOT / "constraints.txt"] if alone else ["--no-deps"]), package], check=True)
        (site_packages,) = folder.glob("venv/lib/*/site-packages")
        if not alone:
            (site_packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

        hidden = ("PYTHONPATH", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
        variables = {key: value for key, value in os.environ.items() if key not in hidden} | {
            "HOME": str(folder / "home")
        }
        # The checkout's machine code fits only if the sources are the same. One kernel is left to compile.
        for cached in ROOT.glob("*/__pycache__/numba-*"):
            shutil.copytree(cached, site_packages / cached.relative_to(ROOT), ignore=shutil.ignore_patterns("*.nr.*"))
        cached = set(folder.glob("venv/**/*.nbc"))
        done = subprocess.run([python, "-c", USE], cwd=folder, env=variables, check=True, stdout=subprocess.PIPE)
        outages = {row["agent"]: row["outage"] for row in json.loads(done.stdout)["results"]}
        assert len(outages) == 6 and all(0.05 < outage < 0.25 for outage in outages.values()), outages
        assert set(folder.glob("venv/**/*.nbc")) == cached, "machine code was cached in a read-only folder"
        print(f"Installed from {source}: train.qlearning played {', '.join(outages)}.")


if __name__ == "__main__":
    main(sys.argv[1], "--alone" in sys.argv)

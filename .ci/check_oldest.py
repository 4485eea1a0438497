"""Run the tests on the lowest version of each dependency that pyproject.toml allows, in .venv-oldest."""

import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def lowest(requirements: list[str]) -> list[str]:
    return [re.sub(r">=([^,]+).*", r"==\1", requirement) for requirement in requirements]


project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
usual = lowest(project["dependencies"] + extras["cluster"] + extras["multi-agent"])
venv.create(ROOT / ".venv-oldest", with_pip=True, symlinks=True)
python = ROOT / ".venv-oldest/bin/python"
for words in (
    ["pip", "install", "-q", "-e", ".[dev]", *usual],
    ["train.cli.warm_up"],
    ["pytest", "-n", "2", "--dist", "loadfile", *sys.argv[1:]],
    ["pip", "install", "-q", *lowest(extras["export"])],  # It needs a later torch than the rest, so it comes last.
    ["pytest", "tests/test_export.py"],
):
    subprocess.run([python, "-m", *words], cwd=ROOT, check=True)

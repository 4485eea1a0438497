"""Run the tests on the lowest version of each dependency that pyproject.toml allows, in .venv-oldest."""

import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
declared = project["dependencies"] + project["optional-dependencies"]["cluster"]
lowest = [re.sub(r">=([^,]+).*", r"==\1", requirement) for requirement in declared]
venv.create(ROOT / ".venv-oldest", with_pip=True, symlinks=True)
python = ROOT / ".venv-oldest/bin/python"
for words in (
    ["pip", "install", "-q", "-e", ".[dev]", *lowest],
    ["train.cli.warm_up"],
    ["pytest", "-n", "2", "--dist", "loadfile", *sys.argv[1:]],
):
    subprocess.run([python, "-m", *words], cwd=ROOT, check=True)

"""The code and links in the README and the docs, and the examples."""

import importlib
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from train.__main__ import COMMANDS
from train.cli.command import run_command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_python_blocks(page):
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        # Only the length of a training is cut.
        exec(compile(re.sub(r"\.learn\([\d_]+", ".learn(1", block), str(page), "exec"), {"__name__": "__main__"})


def parse_commands(page):
    for name, words in re.findall(r"python -m train\.(\w+)([^`\n#|]*)", page.read_text().replace("\\\n", " ")):
        assert name in COMMANDS
        is_package = (ROOT / "train" / name).is_dir()
        module = importlib.import_module(f"train.{name}" + ".__main__" * is_package)
        if words.strip():
            run_command(lambda flags: None, module.Flags, shlex.split(words.replace("$seed", "0")))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_python_blocks(page)


@each_page
def test_commands_have_the_flags_shown(page):
    parse_commands(page)


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    ("name", "ours", "most"), [("own_rule", "mine", 0.16), ("plain_sb3", "ppo", 0.6), ("own_ppo", "ppo", 0.6)]
)
def test_an_example_compares_its_scheduler_with_the_paper(name, ours, most, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, "7000"])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    outage = dict(re.findall(r"(\w+) +(\d\.\d+) ±", capsys.readouterr().out))
    assert 0.1 < float(outage["paper"]) < 0.2
    assert 0.05 < float(outage[ours]) < most


@pytest.mark.filterwarnings("ignore:.*we assumed")
@pytest.mark.slow
def test_the_stations_share_a_policy_through_supersuit(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["shared_policy", "1", "2"])
    runpy.run_path(str(ROOT / "examples/shared_policy.py"), run_name="__main__")
    outage = dict(re.findall(r"(\w+) +(\d\.\d+) ±", capsys.readouterr().out))
    assert outage["before"] != outage["after"]
    assert 0 < float(outage["standard"]) < 0.5


@pytest.mark.filterwarnings("ignore:.*we assumed", "ignore:.*is set to None")
@pytest.mark.parametrize(
    ("name", "ours", "length", "most"), [("recurrent", "recurrent", 1, 0.9), ("cloning", "clone", 2, 0.2)]
)
@pytest.mark.slow
def test_an_example_of_an_own_method_runs(name, ours, length, most, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setattr(sys, "argv", [name, str(length)])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert 0.1 < float(dict(re.findall(r"(\w+) +(\d\.\d+) ±", capsys.readouterr().out))[ours]) < most


def test_the_learning_curve_example_draws_a_run(tmp_path, monkeypatch):
    run = ROOT / "tests/fixtures/format-1/ppo"
    monkeypatch.setattr(sys, "argv", ["learning_curves", str(tmp_path / "curves.png"), f"ppo={run}"])
    names = runpy.run_path(str(ROOT / "examples/learning_curves.py"))
    assert len(names["panels"][0].lines[0].get_xdata()) == len(names["result"]["curve"]) > 1
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


def test_the_manuals_attention_policy_is_the_example():
    example = (ROOT / "examples/attention.py").read_text()
    assert example.split("\n", 2)[2] in (ROOT / "docs/own-methods.md").read_text()
    assert example.count("\n") < 40

"""The code and links in the README and the docs, and the examples."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from commands import module_of
from rollouts import BY_RELEASE

from train.__main__ import COMMANDS
from train.cli.command import run_command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def python_blocks(text):
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)


def run_blocks(blocks, name):
    for block in blocks:
        # Only the length of a training is cut.
        exec(compile(re.sub(r"\.learn\([\d_]+", ".learn(1", block), name, "exec"), {"__name__": "__main__"})


def commands_in(text):
    return set(re.findall(r"python -m train\.(\w+)([^`\n#|]*)", text.replace("\\\n", " ")))


def parse_commands(commands):
    for name, words in commands:
        assert name in COMMANDS
        if words.strip():
            run_command(lambda flags: None, module_of(name).Flags, shlex.split(words.replace("$seed", "0")))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_blocks(python_blocks(page.read_text()), str(page))


@each_page
def test_commands_have_the_flags_shown(page):
    parse_commands(commands_in(page.read_text()))


@pytest.mark.parametrize("commit", BY_RELEASE)
def test_what_only_a_releases_docs_show_still_runs(commit, tmp_path, monkeypatch):
    words = ["git", "grep", "-h", "", commit, "--", "README.md", "docs/*.md"]
    released = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    if not released:
        pytest.skip("needs the repository's history")
    monkeypatch.chdir(tmp_path)
    todays = "".join(page.read_text() for page in PAGES)
    run_blocks([block for block in python_blocks(released) if block not in todays], commit)
    parse_commands(commands_in(released) - commands_in(todays))


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


@pytest.mark.filterwarnings("ignore:.*we assumed", "ignore:.*is set to None")
@pytest.mark.parametrize(
    ("name", "words", "ours", "beaten", "share"),
    [
        ("own_rule", (), "mine", "paper", 1),
        ("plain_sb3", (35_000,), "ppo", "random", 0.6),  # In its first updates it may get worse for a while.
        ("own_ppo", (20_000,), "ppo", "random", 0.85),
        ("recurrent", (2_500,), "recurrent", "random", 0.75),
        ("cloning", (2,), "clone", "random", 0.6),
        ("shared_policy", (1, 1), "after", "random", 0.85),
        pytest.param("apps_ppo", (120_000, 4), "ppo", "standard", 0.8, marks=pytest.mark.slow),
        pytest.param("apps_mlp", (2_000_000, 4), "ppo", "standard", 1, marks=pytest.mark.slow),
    ],
)
def test_an_examples_scheduler_beats_a_baseline(name, words, ours, beaten, share, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setattr(sys, "argv", [name, *map(str, words)])
    names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    if name == "recurrent":  # Even untrained it beats random. Biases start at 0.
        assert names["model"].policy.action_net.bias.abs().min() > 0
    outage = {agent: float(value) for agent, value in re.findall(r"(?m)^ *(\w+) +(\d\.\d+)", capsys.readouterr().out)}
    assert 0.05 < outage[ours] < share * outage[beaten], outage


@pytest.mark.parametrize(
    ("name", "episodes", "pattern", "low", "high"),
    [
        ("pedestrian_fades", 1, r"([\d.]+) dB\n$", 6, 20),
        ("predict_beam", 3, r"predicted.* ([\d.]+) dB", 0, 1),
        pytest.param("predict_blockage", 32, r"AUC ([\d.]+)", 0.65, 1, marks=pytest.mark.slow),
    ],
)
def test_an_example_prints_its_figure(name, episodes, pattern, low, high, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, str(episodes)])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert low < float(re.search(pattern, capsys.readouterr().out)[1]) < high


def test_the_learning_curve_example_draws_a_run(tmp_path, monkeypatch):
    run = ROOT / "tests/fixtures/format-1/ppo"
    monkeypatch.setattr(sys, "argv", ["learning_curves", str(tmp_path / "curves.png"), f"ppo={run}"])
    names = runpy.run_path(str(ROOT / "examples/learning_curves.py"))
    assert len(names["panels"][0].lines[0].get_xdata()) == len(names["result"]["curve"]) > 1
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


def test_the_example_with_baselines_draws_a_line_for_each(tmp_path, monkeypatch):
    monkeypatch.setattr(
        sys, "argv", ["against", str(tmp_path / "curve.png"), str(ROOT / "tests/fixtures/format-1/ppo")]
    )
    names = runpy.run_path(str(ROOT / "examples/against_baselines.py"))
    assert (
        [line.get_ydata()[0] for line in names["axes"].lines[1:]] == [row["outage"] for row in names["baselines"]] != []
    )


def test_the_manuals_attention_policy_is_the_example():
    example = (ROOT / "examples/attention.py").read_text()
    assert example.split("\n", 2)[2] in (ROOT / "docs/own-methods.md").read_text()
    assert example.count("\n") < 40

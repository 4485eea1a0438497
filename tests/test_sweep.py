import csv
import errno
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

import train
from dualmode_env import InputError, load_scenario
from train.cli.command import run_command
from train.evaluation.statistics import estimate
from train.sweep.__main__ import Flags, main
from train.sweep.chart import sweep_chart
from train.sweep.folder import SweepFolder
from train.sweep.grid import make_grid
from train.sweep.sweep_file import read_sweep
from train.sweep.task import code_digest
from train.sweep.work import do_task

CELL = """users = 4
episode_slots = 20
load_mbit = 3.0
[blockage]
kind = "trace"
files = ["hall é.csv"]
sample_ms = 10
"""
TRAINING = """scenarios = ["=cell é.toml"]
agents = ["random"]
algos = ["ppo"]
steps = 80
seeds = [0, 1]
episodes = 4
validations = 1
validation_episodes = 2
[settings]
n_envs = 2
width = 8
batch_size = 20
"""
# Its agents misbehave only when they play, so they pass the check of the grid.
OWN_AGENTS = """
import os, pathlib, time
import numpy as np

HERE = pathlib.Path(__file__).parent

def steady(observation):
    return np.ones(2 * len(observation["app_user"]), np.float32)

def raises(observation):
    if not (HERE / "mended").exists():
        raise RuntimeError("out of order")
    return steady(observation)

def dies_once(observation):
    if not (HERE / "died").exists():
        (HERE / "died").touch()
        print("last words")
        os._exit(3)
    return steady(observation)

def hangs_once(observation):
    if not (HERE / "hanging").exists():
        (HERE / "pid").write_text(str(os.getpid()))
        (HERE / "pid").rename(HERE / "hanging")
        time.sleep(300)
    return steady(observation)
"""


def study(folder, text):
    folder = folder / "my étude"
    folder.mkdir(exist_ok=True)
    (folder / "hall é.csv").write_text("door\n" + "-60\n-61\n-90\n-60\n-62\n" * 8, encoding="utf-8")
    (folder / "=cell é.toml").write_text(CELL, encoding="utf-8")
    (folder / "sweep.toml").write_text(text, encoding="utf-8")
    return folder / "sweep.toml"


def evaluating(*agents, seeds=(0,)):
    return f'scenarios = "=cell é.toml"\nagents = {list(agents)}\nseeds = {list(seeds)}\nepisodes = 4\n'


def sweep(file, *words):
    """The command's exit status."""
    try:
        run_command(main, Flags, [str(word) for word in (file, *words)])
    except SystemExit as stop:
        return stop.code
    return 0


def report(out):
    return json.loads((out / "results.json").read_text())


def ids(file):
    return [run.task.id for run in make_grid(read_sweep(file)).runs]


def wait_for(condition):
    deadline_s = time.monotonic() + 240
    while not (result := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.05)
    return result


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def start(file, *words, modules):
    command = [sys.executable, "-m", "train.sweep", *map(str, (file, *words))]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # A shell's background job ignores it.
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=modules, **pipes, text=True, preexec_fn=heed_ctrl_c)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def modules(tmp_path, monkeypatch):
    (tmp_path / "moody.py").write_text(OWN_AGENTS)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    sys.modules.pop("moody", None)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    file = study(folder, TRAINING)
    assert sweep(file, "--out", folder / "out", "--workers", 1) == 0
    return file, folder / "out"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler's address, its two workers, and a folder that they import from."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    (folder / "moody.py").write_text(OWN_AGENTS)
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    processes, path = [], os.pathsep.join([str(folder), str(Path(train.__file__).parents[1])])

    def dask(*words):
        options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": path}, "stderr": subprocess.DEVNULL}
        processes.append(subprocess.Popen([sys.executable, "-m", "dask", *words, *local], **options))

    try:
        described = folder / "scheduler.json"
        dask("scheduler", "--port", "0", "--scheduler-file", str(described))
        for nanny in ("--no-nanny", "--nanny"):  # Under a nanny a worker is a daemon.
            dask("worker", "--scheduler-file", str(described), "--nthreads", "1", nanny)
        wait_for(lambda: described.exists() and described.read_text().rstrip().endswith("}"))
        address = json.loads(described.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:], folder
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_the_grid_is_every_combination(tmp_path, capsys):
    text = 'scenarios = ["cell-edge", "=cell é.toml"]\nagents = "paper"\nalgos = ["ppo", "dqn"]\nseeds = [3, 4]\n'
    text += '[set]\nusers = [5, 6]\nmmwave.bandwidth_mhz = 400\n[settings.ppo]\nactions = ["rule", "weights"]\n'
    file = study(tmp_path, text)
    assert sweep(file, "--dry-run", "--json") == 0
    listed = json.loads(capsys.readouterr().out)["runs"]
    assert len({run["id"] for run in listed}) == read_sweep(file).count_runs() == 4 * (1 + 3 * 2)
    assert {run["agent"] for run in listed} == {"paper", "ppo,actions=rule", "ppo,actions=weights", "dqn"}
    assert listed[-1]["scenario"] == "=cell é users=6"
    tasks = [run.task for run in make_grid(read_sweep(file)).runs]
    assert {(task.test_seed, task.scenario["mmwave"]["bandwidth_mhz"]) for task in tasks} == {(0, 400)}
    assert not Path("runs").exists()


def test_the_example_and_the_manuals_file_are_valid(tmp_path):
    root = Path(__file__).parents[1]
    assert len(ids(root / "examples/sweep.toml")) == 24
    (tmp_path / "my-cell.toml").write_text("radius_m = 150")
    manual = re.search(r"```toml\n(.*?)```", (root / "docs/sweeps.md").read_text(encoding="utf-8"), re.S)[1]
    (tmp_path / "manual.toml").write_text(manual)
    assert len(ids(tmp_path / "manual.toml")) == 6 * (2 + 3 * 3)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("seed = [1]", "line 2: unknown key 'seed'; did you mean 'seeds'"),
        ("users = [3]", r"line 2: .* under \[set\]"),
        ("seeds = 3", "line 2: seeds: must be a list"),
        ("seeds = [1, 1.0]", "line 2: seeds: has 1.0 twice"),
        ("seeds = [-1]", "line 2: seeds: must be a whole number"),
        ("episodes = nan", "line 2: episodes: must be a whole number"),
        ("steps = 5", "line 2: steps: has no effect"),
        ("format = 2", "line 2: format 2 is not known"),
        ('scenarios = ["cell-egde"]', "line 2: .*did you mean 'cell-edge'"),
        ('algos = ["pop"]', "line 2: .*did you mean 'ppo'"),
        ("[set]\nradius_m = 90\nuser = [3]", "line 4: .*did you mean 'users'"),
        ("[set]\nradius_m = 90\nusers = [3, 0]", r"line 4: users: .*\(in cell-edge users=0\)"),
        ("[set]\nusers = []", "line 3: users: the list is empty"),
        ("[set]\nseeds = [1]", "line 3: .*above the first table"),
        ('[set.blockage]\nkind = "trace"\nfiles = "gone.csv"\nsample_ms = 1', "gone.csv does not exist"),
        ('algos = "ppo"\n[settings]\ngamma = 0.5\nlearning_rat = 1', "line 5: .*did you mean 'learning_rate'"),
        ('algos = "ppo"\n[settings.dqn]\ngamma = 0.5', "line 3: .*none of the algos"),
        ('algos = "dqn"\n[settings.dqn]\ngamma = 0.5\nactions = "weights"', "line 5: dqn cannot train on"),
        (f"seeds = {[*range(1000)]}\n[set]\nusers = {[*range(1, 1001)]}", "1,000,000 runs, and the limit is 10,000"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named_before_anything_runs(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        main(Flags(file=study(tmp_path, f'agents = ["paper"]\n{lines}')))
    assert not Path("runs").exists()


def test_a_runs_id_follows_its_inputs_and_not_their_place_or_encoding(tmp_path, modules, monkeypatch, request):
    file = study(tmp_path, evaluating("random", "moody:steady"))
    before = ids(file)
    moved = Path(shutil.copytree(file.parent, tmp_path / "moved"), file.name)
    moved.write_bytes(file.read_text(encoding="utf-8").replace("\n", "\r\n").encode("utf-16"))
    assert ids(moved) == before
    (modules / "moody.py").write_text(OWN_AGENTS + "# edited")
    edited = ids(file)
    assert edited[0] == before[0] and edited[1] != before[1]
    (file.parent / "hall é.csv").write_text("door\n" + "-60\n-90\n-60\n" * 8)
    retraced = ids(file)
    assert not set(retraced) & set(edited)
    monkeypatch.setattr("train.sweep.task._CODE", ("agents/*.py",))
    request.addfinalizer(code_digest.cache_clear)
    code_digest.cache_clear()
    assert not set(ids(file)) & set(retraced)


def test_trained_seeds_share_test_episodes_and_match_compare(trained):
    file, out = trained
    result = report(out)
    folders = [Path(run["folder"]) for run in result["runs"][1:]]
    expected = train.compare({"random": "random", "ppo": folders}, file.parent / "=cell é.toml", episodes=4)
    for row, same in zip(result["results"], expected, strict=True):
        for key in ("outage", "outage_interval", "difference", "difference_interval", "mean_reward"):
            assert row[key] == pytest.approx(same[key])
    assert [(row["interval_over"], row["seeds"]) for row in result["results"]] == [("episodes", 1), ("seeds", 2)]
    assert len({(folder / "checkpoint.safetensors").read_bytes()[-9000:] for folder in folders}) == 2
    saved = load_scenario(next((folders[0] / "scenarios").iterdir()))
    assert saved == load_scenario(file.parent / "=cell é.toml")
    with (out / "results.csv").open(encoding="utf-8") as table:
        assert next(csv.DictReader(table))["scenario"] == "'=cell é"
    assert (out / "outage.png").read_bytes().startswith(b"\x89PNG")


def test_failures_leave_the_rest_and_only_they_run_again(tmp_path, modules, capsys):
    file = study(tmp_path, evaluating("random", "moody:raises", "moody:dies_once", seeds=(0, 1)))
    assert sweep(file, "--workers", 1) == 1
    printed = capsys.readouterr()
    assert "8 episodes" in printed.out and "out of order" in printed.err
    (out,) = Path("runs").iterdir()
    result = report(out)
    assert [row["agent"] for row in result["results"]] == ["random", "moody:dies_once"]
    assert [run["agent"] for run in result["failed"]] == ["moody:raises"] * 2
    by_seed = [train.compare("random", file.parent / "=cell é.toml", 4, seed).episodes for seed in (0, 1)]
    pooled = [row["outage"] for rows in by_seed for row in rows]
    assert result["results"][0]["outage_interval"] == pytest.approx(estimate(pooled).interval)

    (modules / "mended").touch()
    cut_off = Path(result["runs"][0]["folder"], "test.json")
    whole = cut_off.read_bytes()
    cut_off.write_bytes(whole[:100])
    assert sweep(file, "--workers", 1) == 0
    printed = capsys.readouterr()
    assert "3 of 6 runs to do" in printed.err and "cut off or damaged" in printed.err
    assert cut_off.read_bytes() == whole and len(report(out)["runs"]) == 6


def test_a_folder_that_is_not_this_sweeps_is_left_alone(trained, tmp_path):
    file, out = trained[0], Path(shutil.copytree(trained[1], tmp_path / "copy"))
    held = SweepFolder.claim(out, file)
    with pytest.raises(InputError, match="in use by another command"):
        main(Flags(file=file, out=out))
    held.close()
    config = (out / "config.json").read_text()
    for text, message in [
        (config[:50], "cut off or damaged"),
        (config.replace('"format": 1', '"format": 2', 1), "newer release"),
        (config.replace('"command": "sweep"', '"command": "sb3"'), "another command's run"),
        (config.replace('"sweep_file": "sweep', '"sweep_file": "other'), "holds the sweep other.toml"),
    ]:
        (out / "config.json").write_text(text)
        with pytest.raises(InputError, match=message):
            main(Flags(file=file, out=out))
        assert (out / "config.json").read_text() == text
    with pytest.raises(InputError, match="not empty"):
        main(Flags(file=file, out=file.parent))


def test_a_full_disk_leaves_no_half_run(tmp_path, monkeypatch):
    file = study(tmp_path, evaluating("random"))
    (run,) = make_grid(read_sweep(file)).runs
    folder = SweepFolder.claim(tmp_path / "out", file)
    synced = []

    def fsync(descriptor):
        if synced:
            raise OSError(errno.ENOSPC, "No space left on device")
        synced.append(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space left"):
        folder.add(run, {"test.json": b"{}", "policy.json": b"{}"})
    assert not folder.has(run) and not list(folder.path.rglob("*.json"))
    folder.close()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_keeps_finished_runs_and_leaves_no_process(tmp_path, modules):
    file = study(tmp_path, evaluating("random", "moody:hangs_once"))
    with start(file, "--out", "out", "--workers", 1, modules=modules) as command:
        try:
            wait_for(lambda: (modules / "hanging").exists() and list(Path("out/runs").glob("*")))
            command.send_signal(signal.SIGINT)
            errors = command.communicate(timeout=120)[1]
        finally:
            command.kill()
    assert command.returncode == 130 and "Traceback" not in errors
    assert has_ended(int((modules / "hanging").read_text()))
    folder = SweepFolder.claim(Path("out"), file)
    assert [folder.has(run) for run in make_grid(read_sweep(file)).runs] == [True, False]
    folder.close()


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dualmode-env\[cluster\]"):
        main(Flags(file=study(tmp_path, evaluating("random")), cluster="unused"))


def test_an_unreachable_cluster_is_named(tmp_path):
    pytest.importorskip("distributed")
    import dask

    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        silent.bind(("127.0.0.1", 0))  # Ours, and not listening.
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot reach a Dask scheduler at {address}"):
            main(Flags(file=study(tmp_path, evaluating("random")), cluster=address))
    assert not Path("runs").exists()


def test_a_cluster_gives_the_same_results_with_no_shared_files_and_a_killed_worker(
    trained, cluster, tmp_path, modules, monkeypatch
):
    address, workers, installed = cluster
    local = report(trained[1])
    agents = '["moody:hangs_once", "random", "kept=policy", "only_here:steady"]'
    file = study(tmp_path, TRAINING.replace('["random"]', agents))
    shutil.copytree(local["runs"][1]["folder"], file.parent / "policy")
    (modules / "only_here.py").write_text(OWN_AGENTS)
    add, killed = SweepFolder.add, []

    def kill_a_busy_worker_then_add(*arguments):
        if not killed:
            wait_for((installed / "hanging").exists)
            killed.append(int((installed / "hanging").read_text()))
            assert {parent.pid for parent in psutil.Process(killed[0]).parents()} & {worker.pid for worker in workers}
            psutil.Process(killed[0]).parent().kill()
        add(*arguments)

    def make_grid_then_remove_its_files(*arguments):
        grid = make_grid(*arguments)
        shutil.rmtree(file.parent)
        return grid

    monkeypatch.setattr(SweepFolder, "add", kill_a_busy_worker_then_add)
    monkeypatch.setattr("train.sweep.__main__.make_grid", make_grid_then_remove_its_files)
    assert sweep(file, "--out", "out", "--cluster", address) == 1
    remote = report(Path("out"))
    (failure,) = remote["failed"]
    assert "install the module 'only_here' on every worker" in failure["error"]
    hung, random, kept, *learned = remote["runs"]
    assert hung["agent"] == "moody:hangs_once" and kept["outage"] == local["runs"][1]["outage"]
    for here, there in zip(local["runs"], [random, *learned], strict=True):
        assert here | {"folder": ""} == there | {"folder": ""}
    for here, there in zip(local["runs"][1:], learned, strict=True):
        assert len({Path(run["folder"], "policy.safetensors").read_bytes() for run in (here, there)}) == 1
    wait_for(lambda: has_ended(killed[0]))
    left = [psutil.Process(worker.pid).children(recursive=True) for worker in workers if worker.poll() is None]
    assert not [one for children in left for one in children if "LokyProcess" in " ".join(one.cmdline())]


OWN_METHODS = """algos = ["ppo", "sb3_contrib:QRDQN"]
steps = 80
episodes = 2
validations = 1
validation_episodes = 1
reward = "energy:priced"
[set]
users = 4
episode_slots = 20
[settings]
n_envs = 2
[settings.ppo]
policy = ["default", "attention:AttentionPolicy"]
[settings."sb3_contrib:QRDQN"]
policy_kwargs.net_arch = [[8, 4]]
learning_starts = 20
buffer_size = 100
"""


@pytest.mark.slow
def test_own_methods_are_axes_here_and_on_a_cluster(cluster, modules, tmp_path, capsys):
    address, _, installed = cluster
    for folder in (installed, modules):
        for name in ("attention.py", "energy.py"):
            shutil.copy(Path(__file__).parents[1] / "examples" / name, folder)
    file = study(tmp_path, OWN_METHODS)
    assert sweep(file, "--out", "here", "--workers", 1) == sweep(file, "--out", "there", "--cluster", address) == 0
    here, there = report(Path("here")), report(Path("there"))
    labels = ["ppo,policy=default", "ppo,policy=attention:AttentionPolicy", "sb3_contrib:QRDQN"]
    assert [row["agent"] for row in here["results"]] == labels
    assert here["results"] == there["results"]
    described = [json.loads(Path(run["folder"], "policy.json").read_text()) for run in there["runs"]]
    assert [one["policy"] for one in described] == ["SetPolicy", "attention:AttentionPolicy", "MlpPolicy"]
    assert (described[2]["reward"], described[2]["options"]["policy_kwargs"]) == ("energy:priced", {"net_arch": [8, 4]})

    file.write_text(
        f"agents = ['{Path(here['runs'][1]['folder']).resolve()}']\nepisodes = 2\nset.users = 4\nset.episode_slots = 20"
    )
    assert sweep(file, "--out", "again") == 2
    assert "--allow-code" in capsys.readouterr().err
    assert sweep(file, "--out", "again", "--allow-code", "--cluster", address) == 0
    assert report(Path("again"))["runs"][0]["energy_j"] == here["runs"][1]["energy_j"]


def test_own_methods_are_axes(tmp_path):
    runs = make_grid(read_sweep(study(tmp_path, OWN_METHODS))).runs
    files = do_task(runs[1].task, {}, tmp_path)
    described = json.loads(files["policy.json"])
    assert [run.agent for run in runs] == [
        "ppo,policy=default",
        "ppo,policy=attention:AttentionPolicy",
        "sb3_contrib:QRDQN",
    ]
    assert (described["policy"], described["reward"]) == ("attention:AttentionPolicy", "energy:priced")
    assert set(runs[1].task.modules) == {"attention", "energy"}


def test_an_own_part_that_does_not_fit_is_found_before_any_run(tmp_path, capsys):
    assert sweep(study(tmp_path, OWN_METHODS.replace("[[8, 4]]", "[8, 4]")), "--out", "out") == 2
    assert "refuses these settings" in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.parametrize("values", [(4, 6), ("both", "mmwave")])
def test_the_chart_keeps_labels_in_place_where_an_agent_failed(values):
    shared = {"base": "cell", "outage": 0.2, "outage_interval": None, "knows_los": False, "interval_over": "seeds"}
    rows = [shared | {"agent": "_first", "set": {"key": value}} for value in values]
    rows.append(shared | {"agent": "second", "base": "other", "set": {"key": values[1]}})
    figure = sweep_chart(rows)
    figure.savefig("chart.png", dpi=30)
    if values[0] == 4:
        assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_first", "second"]
    else:
        assert [text.get_text() for text in figure.axes[0].get_yticklabels()] == ["_first", "second"]
        assert figure.axes[2].patches[0].get_center()[1] == pytest.approx(1)

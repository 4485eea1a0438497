"""Doing one task: train if it asks for that, then play the test episodes."""

import dataclasses
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

import agents
from agents.own import own_agent
from dualmode_env import InputError, load_scenario
from dualmode_env.files.atomic import write_atomically
from dualmode_env.files.versioned import FORMAT
from train import sb3
from train.evaluation.agent_groups import AgentGroup, as_agent
from train.evaluation.episodes import episode_seeds
from train.evaluation.metrics import metrics_by_episode
from train.evaluation.results import as_json, result_row
from train.evaluation.service import serve, service_fields
from train.evaluation.specs import as_pairs, label_and_source, load_group, load_metrics, name_and_options
from train.evaluation.statistics import stacked
from train.output.runs import RunFolder
from train.sweep.sweep_file import CHOICES
from train.sweep.task import TEST_FILE, Task, Training, code_digest, module_digest


def do_task(task: Task, files: Mapping[str, bytes], scratch: Path) -> dict[str, bytes]:
    """Gives the files of the run's folder. The task's own files stay in `scratch`, for the next that names them."""
    _require_same_code(task)
    inputs, out = scratch / "inputs", scratch / "run"
    shutil.rmtree(out, ignore_errors=True)
    inputs.mkdir(exist_ok=True)
    for name, content in files.items():
        if not (inputs / name).exists():
            (inputs / name).parent.mkdir(exist_ok=True)
            write_atomically(inputs / name, content)
    table = task.scenario_with(lambda name: str(inputs / name))
    scenario = load_scenario(table)
    run = _train(task, task.training, table, inputs, out) if task.training else RunFolder.create(out, "sweep")
    try:
        if task.agent is not None and task.agent_files:
            name, options = name_and_options(label_and_source(task.agent)[1])
            paths = [{key: str(inputs / file) for key, file in own.items()} for own in task.agent_files]
            group = AgentGroup("own", tuple(as_agent(own_agent(name, options | own)) for own in paths))
        elif task.agent is not None:
            group = load_group(task.agent)
        else:
            folders = [inputs / name for name in task.policies] or [out]
            group = AgentGroup("trained", tuple(as_agent(agents.make(folder, allow_code=True)) for folder in folders))
        seeds = episode_seeds("test", task.test_seed, task.episodes)
        served = [serve(member, scenario, seeds, load_metrics(task.metrics)) for member in group.members]
        row = result_row(task.scenario_name, scenario, group, [part.played for part in served], None)
        row |= service_fields(served)
        del row["decision_us"]  # All else is the same on every machine.
        metrics = {name: as_json(values) for name, values in stacked(list(map(metrics_by_episode, served))).items()}
        by_episode = {"outage": metrics.pop("outage"), "reward": metrics.pop("mean_reward"), "metrics": metrics}
        run.write_json(TEST_FILE, {"format": FORMAT, "task": dataclasses.asdict(task), "result": row, **by_episode})
    finally:
        run.close()
    return {path.relative_to(out).as_posix(): path.read_bytes() for path in out.rglob("[!.]*") if path.is_file()}


def _require_same_code(task: Task) -> None:
    if task.code != code_digest():
        raise InputError("the worker's dualmode-env differs from the one that the sweep started with")
    for name, expected in task.modules.items():
        try:
            found = module_digest(name)
        except InputError as error:
            raise InputError(f"install the module {name!r} on every worker: {error.__cause__}") from None
        if found != expected:
            raise InputError(f"the worker's module {name!r} differs from the one that the sweep started with")


def _train(task: Task, training: Training, table: dict[str, Any], inputs: Path, out: Path) -> RunFolder:
    scenario_file = inputs / f"{task.scenario_name}.toml"
    scenario_file.write_bytes(tomli_w.dumps(table).encode())
    choice: dict[str, Any] = {name: getattr(training, name) for name in ("algo", *CHOICES)}
    flags = sb3.Flags(
        **choice,
        scenario=(str(scenario_file),),
        settings=as_pairs(training.settings),
        steps=training.steps,
        seed=training.seed,
        validations=training.validations,
        episodes=training.validation_episodes,
        agents=(),
        workers=1,
        out=out,
    )
    result = sb3.train(flags, quiet=True)
    # The folder will move, so it must name the user's own files and none of this machine's copies.
    run = RunFolder(out, "sb3")
    portable = dataclasses.replace(flags, scenario=(f"scenarios/{scenario_file.name}",), out=None)
    run.save_config(portable, {task.scenario_name: load_scenario(task.scenario)}, settings=training.settings)
    run.write_json("results.json", result | {"folder": "."})
    return run

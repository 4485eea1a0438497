"""Running a command in this process, and reading what it wrote."""

import importlib
import json

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from train.cli.command import run_command

SMALL = ("--set", "users=5", "episode_slots=20")


def module_of(command):
    module = importlib.import_module(f"train.{command}")
    return importlib.import_module(f"train.{command}.__main__") if hasattr(module, "__path__") else module


def run(command, *words):
    module = module_of(command)
    run_command(module.main, module.Flags, [str(word) for word in words])


def result_of(capsys, command, *words):
    capsys.readouterr()
    run(command, *words, "--json")
    return json.loads(capsys.readouterr().out)


def refusal(capsys, command, *words):
    capsys.readouterr()
    with pytest.raises(SystemExit) as stop:
        run(command, *words)
    assert stop.value.code == 2
    return capsys.readouterr().err


def scalars(folder, tag):
    return [(event.step, event.value) for event in EventAccumulator(str(folder)).Reload().Scalars(tag)]

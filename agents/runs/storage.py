"""Trained policies on disk: a `Method` as JSON, beside safetensors weights. Nothing is unpickled."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch

from agents.base import Agent
from agents.own import require_trust
from agents.rules.gated import SHAPE, GatedAgent
from agents.runs.method import METHOD_FORMAT, Method
from agents.runs.migration import migrated_method, migrated_tensors
from agents.runs.model_state import restore_learned
from agents.runs.run_agent import RunAgent
from dualmode_env import InputError
from dualmode_env.files.atomic import write_atomically
from dualmode_env.files.versioned import FORMAT, parse_versioned, read_versioned_json, validating

DESCRIPTION, WEIGHTS = "policy.json", "policy.safetensors"


def write_tensors(path: Path, tensors: dict[str, torch.Tensor], notes: dict[str, Any]) -> None:
    """The notes go in the file's header as JSON, so that both are replaced together."""
    copies = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    write_atomically(path, safetensors.torch.save(copies, {"notes": json.dumps({"format": FORMAT} | notes)}))


def read_tensors(path: Path) -> tuple[dict[str, torch.Tensor], dict[str, Any]]:
    try:
        with safetensors.safe_open(path, "pt") as file:
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
            notes = (file.metadata() or {}).get("notes", "{}")
    except FileNotFoundError:
        raise InputError(
            f"{path} is missing: the run was cut off before it saved one, or was not copied whole"
        ) from None
    except (safetensors.SafetensorError, OSError) as error:
        raise InputError(f"{path} is cut off or damaged: {error}") from None
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise InputError(f"{path} is damaged: it holds NaN or an infinity")
    return tensors, parse_versioned(notes, path)


@contextmanager
def fitting(path: Path) -> Iterator[None]:
    """Round the loading of a file's tensors into a network."""
    try:
        yield
    except (RuntimeError, KeyError) as error:
        raise InputError(f"{path} does not fit the run's network: {' '.join(str(error).split())[:300]}") from None


def load_agent(folder: Path, allow_code: bool = False) -> Agent:
    if not (folder / DESCRIPTION).exists():
        raise InputError(
            f"{folder} holds no trained policy: it has no {DESCRIPTION} of train.sb3, nor a rule.json of train.tune"
        )
    table = read_versioned_json(folder / DESCRIPTION, METHOD_FORMAT)
    tensors, notes = read_tensors(folder / WEIGHTS)
    if table.get("algo") == "evolve":  # Format 1 kept a gated rule here.
        with fitting(folder / WEIGHTS):
            return GatedAgent(tensors["gated"].reshape(SHAPE).float().numpy())
    with validating(folder / DESCRIPTION):
        method = Method.model_validate(migrated_method(table))
    require_trust(folder, method.code, allow_code)
    with torch.random.fork_rng(devices=[]):  # Loading must not disturb the caller's random numbers.
        model = method.build_to_play(method.wrapped(method.stand_in(min(method.envs, 2))))
    with fitting(folder / WEIGHTS):
        restore_learned(model, migrated_tensors(tensors))
    return RunAgent(model, method, is_untrained=not notes.get("trained", notes.get("steps") != 0))

"""Trained policies on disk: a JSON description beside safetensors weights. Nothing is unpickled.

Format 1 describes the built-in networks by their width. Format 2 describes any other model, as a `Method`.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, cast

import safetensors
import safetensors.torch
import torch
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from agents.base import Agent
from agents.gated import SHAPE, GatedAgent
from agents.learned.agent import PolicyAgent, SetAgent
from agents.learned.method import Method, algorithm_named
from agents.learned.model_state import restore_learned
from agents.learned.network import SetNetwork
from agents.learned.run_agent import run_agent
from agents.learned.wrapper_state import Tensors
from agents.own import require_trust
from dualmode_env import InputError
from dualmode_env.arrays import Array
from dualmode_env.files.atomic import write_atomically
from dualmode_env.files.versioned import FORMAT, METHOD_FORMAT, parse_versioned, read_versioned_json
from dualmode_env.spaces.actions import Summary, small_action_space

DESCRIPTION, WEIGHTS = "policy.json", "policy.safetensors"


class Description(BaseModel):
    model_config = ConfigDict(frozen=True)

    format: int = FORMAT
    algo: Literal["ppo", "a2c", "sac", "dqn", "evolve"]
    actions: Literal["priority", "weights", "rule"]
    width: int = Field(default=1, ge=1, le=4096)  # of each hidden layer, if there are any
    sees_network: bool = False  # as it was trained on whole networks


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


def save_gated(folder: Path, weights: Array) -> None:
    write_tensors(folder / WEIGHTS, {"gated": torch.tensor(weights, dtype=torch.float32)}, {})
    description = Description(algo="evolve", actions="priority").model_dump_json(indent=2, exclude={"width"})
    write_atomically(folder / DESCRIPTION, f"{description}\n".encode())


def read_description(folder: Path) -> Description | Method:
    if not (folder / DESCRIPTION).exists():
        raise InputError(f"{folder} holds no trained policy: it has no {DESCRIPTION}; train.sb3 writes one")
    table = read_versioned_json(folder / DESCRIPTION, METHOD_FORMAT)
    try:
        return (Method if table["format"] == METHOD_FORMAT else Description).model_validate(table)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{folder / DESCRIPTION} is damaged: {problem['loc'][0]}: {problem['msg']}") from None


def load_agent(folder: Path, allow_code: bool = False) -> Agent:
    description = read_description(folder)
    tensors, notes = read_tensors(folder / WEIGHTS)
    with torch.random.fork_rng(devices=[]):  # Loading must not disturb the caller's random numbers.
        if isinstance(description, Method):
            require_trust(folder, description.code, allow_code)
            agent: Any = run_agent(_model_of(description, tensors, folder), description)
        else:
            agent = _agent_of(description, tensors, folder)
    agent.is_untrained = not notes.get("trained", notes.get("steps") != 0)
    agent.sees_network = description.sees_network
    return cast(Agent, agent)


def _model_of(method: Method, tensors: Tensors, folder: Path) -> Any:
    model = method.build_to_play(method.wrapped(method.stand_in(min(method.envs, 2))))
    with fitting(folder / WEIGHTS):
        restore_learned(model, tensors)
    return model


def _agent_of(description: Description, tensors: dict[str, torch.Tensor], folder: Path) -> Agent:
    if description.algo == "evolve":
        if {name: tuple(tensor.shape) for name, tensor in tensors.items()} != {"gated": SHAPE}:
            raise InputError(f"{folder / WEIGHTS} does not hold the weights of a gated policy")
        return GatedAgent(tensors["gated"].float().numpy())
    module = SetNetwork(description.width) if description.actions == "priority" else _stock_policy(description, folder)
    with fitting(folder / WEIGHTS):
        module.load_state_dict(tensors)
    return SetAgent(module) if isinstance(module, SetNetwork) else PolicyAgent(module, {"actions": description.actions})


def _stock_policy(description: Description, folder: Path) -> torch.nn.Module:
    if (description.algo, description.actions) in (("sac", "rule"), ("dqn", "weights")):
        raise InputError(f"{folder / DESCRIPTION} is damaged: {description.algo} has no {description.actions!r} action")
    action_space = small_action_space(description.actions)
    policy_class = algorithm_named(description.algo).policy_aliases["MlpPolicy"]
    policy: torch.nn.Module = policy_class(
        Summary.space(), action_space, lambda _: 0.0, net_arch=[description.width] * 2
    )
    return policy

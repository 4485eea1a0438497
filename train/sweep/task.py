"""All that decides one run's result, in a form that can travel to another machine."""

import copy
import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cache, cached_property, reduce
from operator import getitem
from pathlib import Path
from typing import Any

from dualmode_env.files.names import import_named

ID_DIGITS = 16
TEST_FILE = "test.json"
_CODE = (
    "dualmode_env/**/*.py",
    "agents/**/*.py",
    "agents/**/*.json",
    "agents/**/*.safetensors",
    "train/learning/*.py",
    "train/evaluation/*.py",
)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:ID_DIGITS]


def _file_digest(path: Path) -> str:
    return digest(path.read_bytes().replace(b"\r\n", b"\n"))  # Git changes line ends on Windows.


@cache
def code_digest() -> str:
    """Of the simulator, the agents and the training: an edited checkout keeps its version number."""
    root = Path(__file__).parents[2]
    paths = [path for pattern in _CODE for path in root.glob(pattern)]
    # Editors and notebooks leave hidden copies.
    ours = [path for path in paths if not any(part.startswith(".") for part in path.relative_to(root).parts)]
    return digest("".join(sorted(map(_file_digest, ours))).encode())


def module_digest(name: str) -> str:
    """Of the module's own file, not of what it imports."""
    file = getattr(import_named(f"{name}:", "module"), "__file__", None)
    return _file_digest(Path(file)) if file and Path(file).is_file() else ""


@dataclass(frozen=True)
class Training:
    algo: str
    actions: str
    settings: dict[str, Any]  # all of them, the tuned ones too
    steps: int
    seed: int
    validations: int
    validation_episodes: int
    policy: str | None = None
    reward: str | None = None
    wrapper: str | None = None
    device: str = "cpu"


@dataclass(frozen=True)
class Task:
    """One of `training`, `policies` and `agent` says who plays. Files go by names made from their contents."""

    scenario_name: str
    scenario: dict[str, Any]
    traces: dict[str, tuple[str, ...]]  # by key, in place of the scenario's own files
    modules: dict[str, str]  # the digest of each of the user's own
    test_seed: int
    episodes: int
    training: Training | None = None
    policies: tuple[str, ...] = ()  # folders of trained agents
    agent: str | None = None  # as --agents takes it
    agent_files: tuple[dict[str, str], ...] = ()  # for each of its members, by option, in place of a pattern
    metrics: tuple[str, ...] = ()  # the user's own, as --metrics takes them
    files: tuple[str, ...] = ()  # all that must travel
    code: str = field(default_factory=code_digest)

    def scenario_with(self, path_of: Callable[[str], str]) -> dict[str, Any]:
        """With other paths for its files."""
        scenario = copy.deepcopy(self.scenario)
        for key, names in self.traces.items():
            *tables, name = key.split(".")
            table, paths = reduce(getitem, tables, scenario), list(map(path_of, names))
            table[name] = paths[0] if isinstance(table[name], str) else paths
        return scenario

    @cached_property
    def id(self) -> str:
        """The same for the same inputs, wherever their files lie and whatever they are called."""
        inputs = asdict(self)
        del inputs["scenario_name"], inputs["files"], inputs["traces"]
        inputs["scenario"] = self.scenario_with(lambda name: name.partition("/")[0])
        return digest(json.dumps(inputs, sort_keys=True).encode())

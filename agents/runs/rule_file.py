"""A rule on disk: one JSON file, which needs no torch.

Every number goes by its name. A constant that a file lacks has its value before tuning, and a weight is 0.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from agents.apps.player import JOB, AppsAgent, actor_shapes, columns_of_actor
from agents.own import own_agent, require_trust
from agents.rules.gated import WEIGHT_NAMES, GatedAgent
from agents.runs.migration import migrated_rule
from agents.tuned.agent import ControlAgent
from agents.tuned.constants import UNTUNED
from agents.tuned.correction import SHAPES, Weights
from dualmode_env.arrays import Array
from dualmode_env.errors import InputError, shorten, unknown
from dualmode_env.files.names import is_import_name
from dualmode_env.files.versioned import read_versioned_json, validating

RULE_FILE, RULE_FORMAT = "rule.json", 3
TUNED, GATED, APPS = "tuned", "gated", "apps"
_CONSTANTS: dict[str, Collection[str]] = {TUNED: UNTUNED, GATED: WEIGHT_NAMES, APPS: ()}
_Number = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]


def _require_known(what: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in sorted(set(names).difference(known)):
        raise ValueError(unknown(what, shorten(name), known))


class SavedNetwork(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    outputs: list[str]
    from_inputs: dict[str, list[_Number]]  # to each hidden unit, then to each output
    from_hidden: list[list[_Number]]  # to each output

    @classmethod
    def of(cls, name: str, matrix: Array) -> Self:
        inputs, hidden, outputs = SHAPES[name]
        from_inputs = dict(zip(inputs, matrix.tolist(), strict=False))
        return cls(outputs=outputs, from_inputs=from_inputs, from_hidden=matrix[len(inputs) :, hidden:].tolist())

    def matrix(self, name: str) -> Array:
        (inputs, hidden, outputs), matrix = SHAPES[name], np.zeros(SHAPES[name].matrix)
        _require_known("input", self.from_inputs, inputs)
        _require_known("output", self.outputs, outputs)
        columns = [*range(hidden), *(hidden + outputs.index(output) for output in self.outputs)]
        lengths = [len(row) for row in self.from_inputs.values()] + [hidden + len(row) for row in self.from_hidden]
        if len(self.from_hidden) != hidden or set(lengths) != {len(set(columns))}:
            raise ValueError(f"the network {name!r} must have {hidden} hidden units, and a weight to each output")
        for source, row in self.from_inputs.items():
            matrix[inputs.index(source), columns] = row
        matrix[len(inputs) :, columns[hidden:]] = self.from_hidden
        return matrix


class SavedRule(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    format: int = RULE_FORMAT
    rule: str = TUNED  # or GATED, or APPS for a network alone, or someone's own as module:name
    options: dict[str, Any] = {}  # of one's own rule, other than its constants
    constants: dict[str, _Number]
    networks: dict[str, SavedNetwork] = {}  # that correct the rule `tuned`
    actor: dict[str, list[_Number] | list[list[_Number]]] = {}  # of APPS: an `AppPolicy`'s, by torch's names

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        if self.networks and self.rule != TUNED:
            raise ValueError(f"networks only correct the rule {TUNED!r}")
        if self.actor and self.rule != APPS:
            raise ValueError(f"only the rule {APPS!r} has an actor")
        if self.rule in _CONSTANTS:
            _require_known("option", self.options, ())
            _require_known("constant", self.constants, _CONSTANTS[self.rule])
        elif not is_import_name(self.rule):
            raise ValueError(f"the rule must be {', '.join(_CONSTANTS)} or module:name, not {shorten(self.rule)!r}")
        _require_known("network", self.networks, SHAPES)
        self.weights()
        if self.rule == APPS:
            self.actor_weights()
        return self

    @classmethod
    def of_actor(cls, weights: Mapping[str, Array]) -> Self:
        actor = {name: values.astype(float).round(6).tolist() for name, values in weights.items() if "actor." in name}
        return cls(rule=APPS, constants={}, actor=dict(sorted(actor.items())))

    @classmethod
    def gated(cls, weights: Array) -> Self:
        named = zip(WEIGHT_NAMES, weights.astype(np.float32).ravel(), strict=True)
        return cls(rule=GATED, constants={name: float(str(weight)) for name, weight in named if weight})

    @property
    def code(self) -> list[str]:
        return [self.rule] * is_import_name(self.rule)

    def weights(self) -> list[Weights]:
        """One set, or none."""
        stored = {name: network.matrix(name) for name, network in self.networks.items()}
        return [{name: np.zeros(shape.matrix) for name, shape in SHAPES.items()} | stored] if stored else []

    def actor_weights(self) -> dict[str, Array]:
        width, outputs = (len(self.actor.get(f"{JOB}.{layer}.bias", ())) for layer in ("hidden.0", "head"))
        features = np.size(self.actor.get(f"{JOB}.direct.weight", [])[:1])
        shapes = actor_shapes(width, columns_of_actor(features, outputs))
        _require_known("layer", self.actor, shapes)
        for name in sorted(shapes.keys() - self.actor.keys()):
            raise ValueError(f"the actor lacks {name}")
        for name, shape in shapes.items():
            if np.array(self.actor[name], object).shape != shape:
                raise ValueError(f"{name} must have {' × '.join(map(str, shape))} weights")
        return {name: np.array(values, np.float32) for name, values in self.actor.items()}

    def agent(self, without: Any = ()) -> Any:
        if self.rule == TUNED:
            return ControlAgent([self.constants], self.weights(), without)
        if self.rule == APPS:
            return AppsAgent(self.actor_weights(), without)
        if without:
            raise InputError(f"without is an option of the built-in rules {TUNED!r} and {APPS!r}, not of {self.rule}")
        if self.rule == GATED:
            return GatedAgent(np.array([self.constants.get(name, 0.0) for name in WEIGHT_NAMES]))
        return own_agent(self.rule, self.options | self.constants)

    def as_json(self) -> str:
        """With a line for each constant and each row of a network."""
        text = self.model_dump_json(indent=1, exclude=None if self.actor else {"actor"})
        return re.sub(r"\n +(?=[-\d\]])", " ", text) + "\n"


def read_rule(path: Path, allow_code: bool = False) -> SavedRule:
    table = read_versioned_json(path, RULE_FORMAT)
    with validating(path):
        rule = SavedRule.model_validate(migrated_rule(table))
    require_trust(path.parent, rule.code, allow_code)
    return rule

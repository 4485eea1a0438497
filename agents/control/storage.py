"""A tuned rule on disk: one JSON file, which needs no torch."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from agents.control.agent import ControlAgent
from agents.control.constants import TABLE
from agents.control.correction import SHAPES, Weights
from agents.own import own_agent, require_trust
from dualmode_env.errors import InputError, shorten, unknown
from dualmode_env.files.names import is_import_name
from dualmode_env.files.versioned import FORMAT, read_versioned_json

RULE_FILE, BUILT_IN = "rule.json", "tuned"
_Number = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]


class SavedRule(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    format: int = FORMAT
    rule: str = BUILT_IN  # or someone's own, as module:name
    options: dict[str, Any] = {}  # of one's own rule, other than its constants
    constants: dict[str, _Number]
    networks: dict[str, list[list[_Number]]] = {}  # that correct the built-in rule

    @model_validator(mode="after")
    def _check_fit(self) -> Self:
        if self.rule != BUILT_IN:
            if not is_import_name(self.rule):
                raise ValueError(f"the rule must be {BUILT_IN!r} or module:name, not {shorten(self.rule)!r}")
            if self.networks:
                raise ValueError("networks only correct the built-in rule")
            return self
        if self.options:
            raise ValueError("the built-in rule has no options")
        for name in self.networks.keys() - SHAPES.keys():
            raise ValueError(unknown("network", shorten(name), SHAPES))
        for name in self.constants.keys() - TABLE.keys():
            raise ValueError(unknown("constant", shorten(name), TABLE))
        for name in sorted(TABLE.keys() - self.constants.keys()):
            raise ValueError(f"the constant {name!r} is missing")
        for name, shape in SHAPES.items() if self.networks else ():
            rows, columns = shape.matrix
            if list(map(len, self.networks.get(name, ()))) != [columns] * rows:
                raise ValueError(f"the network {name!r} must have {rows} rows of {columns} numbers")
        return self

    @property
    def code(self) -> list[str]:
        return [] if self.rule == BUILT_IN else [self.rule]

    @property
    def weights(self) -> list[Weights]:
        """One set, or none."""
        return [{name: np.array(matrix) for name, matrix in self.networks.items()}] if self.networks else []

    def agent(self, without: Any = ()) -> Any:
        if self.rule == BUILT_IN:
            return ControlAgent([self.constants], self.weights, without)
        if without:
            raise InputError(f"without is an option of the built-in rule, not of {self.rule}")
        return own_agent(self.rule, self.options | self.constants)

    def as_json(self) -> str:
        """With a line for each constant and each row of a network."""
        text = self.model_dump_json(indent=1)
        return text.replace(",\n    ", ", ").replace("[\n    ", "[").replace("\n   ]", "]") + "\n"


def read_rule(path: Path, allow_code: bool = False) -> SavedRule:
    try:
        rule = SavedRule.model_validate(read_versioned_json(path))
    except ValidationError as error:
        problem = error.errors()[0]
        parts = [shorten(str(part)) for part in problem["loc"][:2]] + [problem["msg"].removeprefix("Value error, ")]
        raise InputError(f"{path} is damaged: {': '.join(parts)}") from None
    require_trust(path.parent, rule.code, allow_code)
    return rule

"""A scenario: settings that hold together."""

from functools import reduce
from typing import Any, Self

from pydantic import model_serializer, model_validator

from dualmode_env.scenario.checks import contradictions, idle_keys
from dualmode_env.scenario.tables import *  # noqa: F403 (pickles of format 1 name the tables by this module)
from dualmode_env.scenario.tables import Settings


class Scenario(Settings):
    """A cell's or a network's settings. Make it with `load_scenario`."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for key, problem in contradictions(self):
            raise ValueError(f"{key}: {problem}")
        return self

    @model_serializer(mode="wrap")
    def _without_idle_keys(self, dump: Any) -> Any:
        data = dump(self)
        for key in idle_keys(self):
            *tables, name = key.split(".")
            reduce(lambda outer, table: outer.get(table, {}), tables, data).pop(name, None)
        if not data.get("traffic", {}).get("classes", True):
            del data["traffic"]["classes"]
        return data

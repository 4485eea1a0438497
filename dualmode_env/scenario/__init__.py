"""What can be set: the schema, loading and the presets."""

from dualmode_env.scenario.loading import PRESETS, ScenarioSource, load_scenario
from dualmode_env.scenario.schema import Scenario

__all__ = ["PRESETS", "Scenario", "ScenarioSource", "load_scenario"]

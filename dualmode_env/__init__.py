"""A base station with a microwave and a mmWave band, as Gymnasium environments. Importing it registers their ids."""

import importlib
from importlib.util import find_spec
from typing import Any

from dualmode_env import registration
from dualmode_env.core import Scenarios
from dualmode_env.env import DualModeSchedulingEnv
from dualmode_env.errors import InputError
from dualmode_env.nr import block_error_rate
from dualmode_env.recording import Recording, record_episode
from dualmode_env.scenario import PRESETS, Scenario, load_scenario
from dualmode_env.spaces.features import APP_FEATURES, app_features
from dualmode_env.world.antenna import beam_gain_db
from dualmode_env.world.knife_edge import screen_loss_db

__version__ = "2.0.0"
__all__ = [
    "APP_FEATURES",
    "PRESETS",
    "DualModeSchedulingEnv",
    "InputError",
    "Recording",
    "Scenario",
    "app_features",
    "beam_gain_db",
    "block_error_rate",
    "load_scenario",
    "parallel_env",
    "record_episode",
    "screen_loss_db",
]

registration.register()


def parallel_env(
    scenario: Scenarios = "city",
    *,
    agents: str = "stations",
    actions: str | None = None,
    reward_scope: str | None = None,
    **options: Any,
) -> Any:
    """A PettingZoo `ParallelEnv` with an agent for each station, or with `agents="apps"` for each app.

    Takes the keywords of `DualModeSchedulingEnv` too.
    """
    if find_spec("pettingzoo") is None:
        raise InputError("parallel_env needs PettingZoo: pip install pettingzoo, or this package's extra multi-agent")
    from dualmode_env.parallel import DualModeParallelEnv

    return DualModeParallelEnv(scenario, agents, actions, reward_scope, **options)


def __getattr__(name: str) -> Any:
    if name == "sb3":  # Imported on first use, as it brings in torch.
        return importlib.import_module("dualmode_env.sb3")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

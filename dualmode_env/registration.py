"""The Gymnasium ids, each with its defaults."""

import gymnasium as gym

IDS = {
    "DualModeScheduling-v0": {"actions": "priority"},
    "DualModeSchedulingAllocation-v0": {"actions": "allocation"},
    "DualModeSchedulingCompact-v0": {"actions": "weights"},
    "DualModeSchedulingDiscrete-v0": {"actions": "rule"},
    "DualModeNetwork-v0": {"scenario": "city", "actions": "control"},
    "DualModeApps-v0": {"scenario": "city", "actions": "apps"},
}


def register() -> None:
    for env_id, defaults in IDS.items():
        gym.register(
            env_id,
            entry_point="dualmode_env.env:DualModeSchedulingEnv",
            vector_entry_point="dualmode_env.vector:DualModeSchedulingVectorEnv",
            kwargs=dict(defaults),
        )

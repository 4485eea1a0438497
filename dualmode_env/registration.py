"""The Gymnasium ids, each with its default action form."""

import gymnasium as gym

IDS = {
    "DualModeScheduling-v0": "priority",
    "DualModeSchedulingAllocation-v0": "allocation",
    "DualModeSchedulingCompact-v0": "weights",
    "DualModeSchedulingDiscrete-v0": "rule",
}


def register() -> None:
    for env_id, actions in IDS.items():
        gym.register(
            env_id,
            entry_point="dualmode_env.env:DualModeSchedulingEnv",
            vector_entry_point="dualmode_env.vector:DualModeSchedulingVectorEnv",
            kwargs={"actions": actions},
        )

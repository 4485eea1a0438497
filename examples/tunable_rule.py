"""A rule with named constants, for the tuner: python -m train.tune --rule examples.tunable_rule:weighted"""

import numpy as np


def weighted(observation, urgency=1.0, doubt=1.0, microwave_fit=1.0):
    """Serve small needs and near deadlines first. Its constants are the parameters whose default is a float."""
    user, slots_left = observation["app_user"].astype(int), np.maximum(observation["slots_left"], 1)
    clear_share = ((observation["los_clear"] + 1) / (observation["los_clear"] + observation["los_blocked"] + 1))[user]
    microwave_need, mmwave_need = (
        observation["residual_mbit"] / np.maximum(observation[f"{band}_mbit"][user], 1e-9)
        for band in ("microwave", "mmwave")
    )
    microwave = 1 / (1 + microwave_need * slots_left**urgency * clear_share**doubt)
    mmwave = 1 / (1 + mmwave_need * slots_left**urgency / clear_share**doubt)
    return np.concatenate([np.where(microwave_need <= microwave_fit * slots_left, microwave, -1), mmwave])

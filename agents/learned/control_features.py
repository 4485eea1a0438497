"""What the set policy sees of a job under the control action: its app features, its links, and its user's stations.

Nothing here grows with the network, and what a scenario lacks is 0, so one policy plays any of them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dualmode_env import APP_FEATURES
from dualmode_env.arrays import Array
from dualmode_env.spaces.features import JobFeatures

OTHER_CANDIDATES = 2
_SCALE_DB = 20.0
_KEPT = APP_FEATURES[: APP_FEATURES.index("cell_log_mmwave_load")]  # The rest add up all stations' jobs.
_OF_A_BAND = (
    *("log_backlog", "sinr", "sinr_trend", "offset", "failed_share", "load"),
    *(f"{name}_{rank}" for rank in range(1, 1 + OTHER_CANDIDATES) for name in ("lead", "load")),
)
CONTROL_FEATURES = (*_KEPT, *(f"{band}_{name}" for band in ("microwave", "mmwave") for name in _OF_A_BAND))


def control_features(observation: Any, jobs: JobFeatures) -> Array:
    """(jobs, F), in the order of `CONTROL_FEATURES`."""
    features = np.zeros((len(jobs.env), len(CONTROL_FEATURES)), np.float32)
    features[:, : len(_KEPT)] = jobs.features[:, : len(_KEPT)]
    for band in ("microwave", "mmwave"):
        for name, values in _of_a_band(observation, jobs, band):
            features[:, CONTROL_FEATURES.index(f"{band}_{name}")] = values
    return features


def _of_a_band(observation: Any, jobs: JobFeatures, band: str) -> Iterator[tuple[str, Array]]:
    env, (envs, users) = jobs.env, observation["mmwave_mbit"].shape
    user = observation["app_user"][env, jobs.app].astype(np.intp)

    def of_user(key: str) -> Array:
        rows: Array = observation[f"{band}_{key}"].reshape(envs, users, -1)[env, user]
        return rows

    is_network = f"{band}_station" in observation
    station = env + envs * (of_user("station")[:, 0].astype(np.intp) if is_network else 0)
    need = 16 ** jobs.features[:, APP_FEATURES.index(f"log_{band}_need")]
    fits = jobs.features[:, APP_FEATURES.index(f"{band}_fits_in_time")]
    yield "log_backlog", np.log2(1 / 16 + np.bincount(station, need * fits)[station]) / 4
    if f"{band}_sinr_db" in observation:
        sinr_db = of_user("sinr_db")[:, 0]
        yield "sinr", sinr_db / _SCALE_DB
        yield "sinr_trend", (sinr_db - of_user("earlier_sinr_db").mean(axis=1)) / _SCALE_DB
        yield "offset", of_user("offset_db")[:, 0] / _SCALE_DB
        yield "failed_share", (of_user("acks") < 0).mean(axis=1)
    if is_network:
        candidates, snr_db = of_user("candidates").astype(np.intp), of_user("candidate_snr_db")
        loads = observation[f"{band}_load"][env[:, None], candidates] * (candidates >= 0)
        leads = ((snr_db - snr_db[:, :1]) / _SCALE_DB).clip(-3, 3) * (candidates >= 0)
        yield "load", loads[:, 0]
        for rank in range(1, min(1 + OTHER_CANDIDATES, candidates.shape[1])):
            yield f"lead_{rank}", leads[:, rank]
            yield f"load_{rank}", loads[:, rank]

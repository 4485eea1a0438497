"""What the set policy sees of a job under the control action: its app features, its links, and its user's stations.

Nothing here grows with the network, and what a scenario lacks is 0, so one policy plays any of them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dualmode_env import APP_FEATURES
from dualmode_env.arrays import Array
from dualmode_env.spaces.features import JobFeatures
from dualmode_env.spaces.terms import BANDS

OTHER_CANDIDATES = 2
_SCALE_DB = 20.0
_KEPT = APP_FEATURES[: APP_FEATURES.index("cell_log_mmwave_load")]  # The rest add up all stations' jobs.
_OF_A_JOB = ("found_blocked", "blockage_age", "report_age", "unacked_share")
_OF_A_BAND = (
    *("log_backlog", "sinr", "sinr_trend", "offset", "failed_share", "last_feedback", "load"),
    *(f"{name}_{rank}" for rank in range(1, 1 + OTHER_CANDIDATES) for name in ("lead", "load")),
)
CONTROL_FEATURES = (*_KEPT, *_OF_A_JOB, *(f"{band}_{name}" for band in BANDS for name in _OF_A_BAND))


def control_features(observation: Any, jobs: JobFeatures) -> Array:
    """(jobs, F), in the order of `CONTROL_FEATURES`."""
    features = np.zeros((len(jobs.env), len(CONTROL_FEATURES)), np.float32)
    features[:, : len(_KEPT)] = jobs.features[:, : len(_KEPT)]
    user = observation["app_user"][jobs.env, jobs.app].astype(np.intp)
    for name, values in _of_a_job(observation, jobs, user):
        features[:, CONTROL_FEATURES.index(name)] = values
    for band in BANDS:
        for name, values in _of_a_band(observation, jobs, user, band):
            features[:, CONTROL_FEATURES.index(f"{band}_{name}")] = values
    return features


def _of_a_job(observation: Any, jobs: JobFeatures, user: Array) -> Iterator[tuple[str, Array]]:
    is_blocked = observation["los_last"][jobs.env, user] < 0
    yield "found_blocked", is_blocked
    yield "blockage_age", is_blocked * np.log2(1 + observation["los_age_slots"][jobs.env, user]) / 4
    if "report_age_slots" in observation:
        unacked_mbit = observation["unacked_mbit"][jobs.env, jobs.app]
        residual_mbit = observation["residual_mbit"][jobs.env, jobs.app]
        yield "report_age", np.log2(1 + observation["report_age_slots"][jobs.env, user]) / 4
        yield "unacked_share", unacked_mbit / np.maximum(unacked_mbit + residual_mbit, 1e-9)


def _of_a_band(observation: Any, jobs: JobFeatures, user: Array, band: str) -> Iterator[tuple[str, Array]]:
    env, (envs, users) = jobs.env, observation["mmwave_mbit"].shape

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
        acks = of_user("acks")
        yield "failed_share", (acks < 0).mean(axis=1)
        yield "last_feedback", acks[:, 0]
    if is_network:
        candidates, snr_db = of_user("candidates").astype(np.intp), of_user("candidate_snr_db")
        loads = observation[f"{band}_load"][env[:, None], candidates] * (candidates >= 0)
        leads = ((snr_db - snr_db[:, :1]) / _SCALE_DB).clip(-3, 3) * (candidates >= 0)
        yield "load", loads[:, 0]
        for rank in range(1, min(1 + OTHER_CANDIDATES, candidates.shape[1])):
            yield f"lead_{rank}", leads[:, rank]
            yield f"load_{rank}", loads[:, rank]

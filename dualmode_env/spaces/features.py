"""Scaled features of each app's job: the starting point for networks and rules."""

from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined, kernel
from dualmode_env.kernels.vector_math import log2
from dualmode_env.spaces.beliefs import carried_over, lasting_chance, long_run_share
from dualmode_env.spaces.observations import read_observation

APP_FEATURES = (
    "has_job",
    "due",
    "urgency",
    "log_slots_left",
    "log_microwave_need",
    "microwave_fits_now",
    "microwave_fits_in_time",
    "log_mmwave_need",
    "mmwave_fits_in_time",
    "los_share",
    "clear_chance",
    "log_clear_chance",
    "log_blocked_throughout",
    "log_missed_if_put_off",
    "los_uncertainty",
    "mmwave_strength",
    "log_queue",
    "log_missed_if_put_off_when_busy",
    "log_missed_when_busy",
    "cell_blockage_lasts",
    "cell_log_mmwave_load",
    "cell_log_mmwave_backlog",
    "cell_log_jobs_at_risk",
    "cell_overloaded",
)
FEATURE_LIMIT = 6.0

_KEYS = (
    *("beam_training", "app_user", "slots_left", "residual_mbit", "queued_mbit", "microwave_mbit", "mmwave_mbit"),
    *("los_history", "los_last", "los_age_slots", "los_clear", "los_blocked"),
)
_CELL_FEATURES = APP_FEATURES.index("cell_blockage_lasts")
_HIDDEN = np.empty((0, 0), np.float32)
_TINY = 1e-30


class JobFeatures(NamedTuple):
    """One row for each app that has a job, environment by environment."""

    features: Array
    env: Array
    app: Array


def app_features(observation: Any) -> Array:
    """Float32 features, (apps, F) or a batch of those, in the order of `APP_FEATURES`. An app with no job has zeros.

    Where the observation has `los_probability`, it replaces the estimate of ρ.
    """
    jobs = job_features(observation)
    shape = np.shape(observation["app_user"])
    features = np.zeros((*shape, len(APP_FEATURES)), np.float32)
    features.reshape(-1, len(APP_FEATURES))[jobs.env * shape[-1] + jobs.app] = jobs.features
    return features


def job_features(observation: Any) -> JobFeatures:
    arrays, _ = read_observation(observation, _KEYS)
    revealed = read_observation(observation, ["los_probability"])[0][0] if "los_probability" in observation else _HIDDEN
    count = np.count_nonzero(arrays[_KEYS.index("slots_left")] > 0)
    jobs = JobFeatures(np.empty((count, len(APP_FEATURES)), np.float32), *np.empty((2, count), np.int64))
    _fill_features(tuple(arrays), revealed, np.empty((arrays[-1].shape[1], 8), np.float32), jobs)
    return jobs


@inlined
def _scaled(log2_value: float) -> float:
    """Logarithms are to base 16, which brings them to about ±1."""
    return min(max(0.25 * log2_value, -FEATURE_LIMIT), FEATURE_LIMIT)


@inlined
def _log2(value: float) -> Any:
    return log2(np.float32(min(max(value, _TINY), 1 / _TINY)))


@kernel
def _fill_features(arrays: tuple[Array, ...], revealed: Array, beliefs: Array, jobs: JobFeatures) -> None:
    slots_left, first = arrays[2], 0
    for env in range(len(slots_left)):
        stop = first
        for app in range(slots_left.shape[1]):
            if stop < len(jobs.app):
                jobs.env[stop], jobs.app[stop] = env, app
            stop += slots_left[env, app] > 0
        lasts = _fill_beliefs(arrays, revealed, env, beliefs)
        _fill_jobs(arrays, env, beliefs, lasts, jobs.app[first:stop], jobs.features[first:stop])
        first = stop


@helper
def _fill_beliefs(arrays: tuple[Array, ...], revealed: Array, env: int, beliefs: Array) -> float:
    """What is believed of each user, shared by its apps."""
    _, _, _, _, _, _, mmwave_mbit, history, last, age_slots, clear, blocked = arrays
    lasts = lasting_chance(history[env], clear[env], blocked[env])
    total_mbit, served_users = 0.0, 0
    for rate_mbit in mmwave_mbit[env]:
        total_mbit += rate_mbit
        served_users += rate_mbit > 0
    for user in range(len(beliefs)):
        share = revealed[env, user] if revealed.size else long_run_share(clear[env, user], blocked[env, user])
        share *= mmwave_mbit[env, user] > 0
        now = share
        if last[env, user] != 0:
            now += lasts * (carried_over(share, last[env, user], age_slots[env, user]) - share)
        after_blocked = share + lasts * (carried_over(share, -1.0, 1.0) - share)
        belief = beliefs[user]
        belief[0], belief[1], belief[2] = share, now, _log2(now)
        belief[3], belief[4] = _log2(1 - now), _log2(1 - after_blocked)
        # One later try in ten is taken to fail for lack of airtime.
        belief[5] = _log2(1 - 0.9 * now)
        belief[6] = 1 / np.sqrt(1 + clear[env, user] + blocked[env, user])
        belief[7] = min(mmwave_mbit[env, user] * served_users / max(total_mbit, _TINY) - 1, FEATURE_LIMIT)
    return lasts


@helper
def _fill_jobs(arrays: tuple[Array, ...], env: int, beliefs: Array, lasts: float, apps: Array, features: Array) -> None:
    beam_training, app_user, slots_left, residual_mbit, queued_mbit, microwave_mbit, mmwave_mbit = arrays[:7]
    training = beam_training[env, 0]
    load = backlog = at_risk = fitting_jobs = 0.0
    for job in range(len(apps)):
        app = np.uint64(apps[job])
        slots, residual = slots_left[env, app], residual_mbit[env, app]
        user = np.uint64(app_user[env, app])
        belief, row = beliefs[user], features[job]
        microwave_need = residual / max(microwave_mbit[env, user], _TINY)
        airtime = residual / max(mmwave_mbit[env, user], _TINY)
        mmwave_fits = airtime <= slots * (1 - training)
        row[0], row[1], row[2], row[3] = 1, slots == 1, 1 / slots, _scaled(_log2(slots))
        row[4], row[5], row[6] = _scaled(_log2(microwave_need)), microwave_need <= 1, microwave_need <= slots
        row[7], row[8] = _scaled(_log2(airtime + training)), mmwave_fits
        row[9], row[10], row[11] = belief[0], belief[1], _scaled(belief[2])
        row[12] = _scaled(belief[3] + (slots - 1) * belief[4])
        row[13] = _scaled((slots - 1) * belief[5])
        row[14], row[15], row[16] = belief[6], belief[7], 0
        if queued_mbit[env, app] > 0:
            row[16] = _scaled(_log2(1 + queued_mbit[env, app] / max(residual, _TINY)))
        load += mmwave_fits * (airtime + training) / slots
        backlog += mmwave_fits * (airtime + training)
        fitting_jobs += mmwave_fits
        row[17] = min(airtime + training, 1e6)  # Until the cell's mean is known, below.
        at_risk += (microwave_need <= slots) * (1 - belief[1]) / slots
    shared = (
        lasts,
        _scaled(_log2(load + 1 / 16)),
        _scaled(_log2(backlog + 1 / 16)),
        _scaled(_log2(1 + at_risk)),
        min(max((load - 2.2) / 0.5, 0.0), 1.0),
    )
    for job in range(len(apps)):
        belief, later_slots = beliefs[np.uint64(app_user[env, apps[job]])], slots_left[env, apps[job]] - 1
        # In a busy cell each later try displaces half a job of mean size, and is only made if it is worth that.
        price = 0.5 * features[job, 17] * fitting_jobs / max(backlog, _TINY)
        worth = max(1 - price / max(belief[1], _TINY), 0.0)
        all_later_blocked = (1 - belief[1]) ** int(later_slots)
        features[job, 17] = _scaled(_log2(1 - worth * (1 - all_later_blocked)))
        features[job, 18] = _scaled(_log2(1 - worth * (1 - all_later_blocked * (1 - belief[1]))))
        for column in range(len(shared)):
            features[job, _CELL_FEATURES + column] = shared[column]

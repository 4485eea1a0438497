"""The distribution of one slot's outage (the paper's Proposition 1).

Of n due jobs, microwave finishes m and mmWave a random X, so the slot's outage is 1 − (m + X) ÷ n.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dualmode_env import InputError
from dualmode_env.arrays import Array

_ROUNDING = 1e-9  # (1 − 0.9) × 10 must count as one whole job.


class _Slots(NamedTuple):
    needed: Array  # (..., thresholds) the X at which outage equals each threshold
    mmwave_jobs: Array  # (..., users)
    los_probability: Array
    result_shape: tuple[int, ...]


def poisson_outage_cdf(
    threshold: ArrayLike,
    due_jobs: ArrayLike,
    microwave_jobs: ArrayLike,
    mmwave_jobs: ArrayLike,
    los_probability: ArrayLike,
) -> Array:
    """The paper's approximation of P(outage ≤ threshold): 1 − PoissonCDF(⌊(1 − threshold) n − m⌋; Σρ).

    The arguments are those of `exact_outage_cdf`. As printed, the formula leaves out an outage equal to the threshold.
    """
    from scipy.special import pdtrc  # Slow to import, and no scheduler needs it.

    slots = _read(threshold, due_jobs, microwave_jobs, mmwave_jobs, los_probability)
    mean_jobs = (slots.mmwave_jobs * slots.los_probability).sum(axis=-1, keepdims=True)
    too_few = np.floor(slots.needed + _ROUNDING)
    return np.where(too_few < 0, 1.0, pdtrc(np.maximum(too_few, 0), mean_jobs)).reshape(slots.result_shape)


def exact_outage_cdf(
    threshold: ArrayLike,
    due_jobs: ArrayLike,
    microwave_jobs: ArrayLike,
    mmwave_jobs: ArrayLike,
    los_probability: ArrayLike,
) -> Array:
    """P(outage ≤ threshold), where users are clear independently and a user's apps are blocked together.

    `due_jobs` is n and `microwave_jobs` is m. `mmwave_jobs` has, for each user, the due jobs that its airtime finishes
    if it is clear, and `los_probability` its ρ. Leading axes are a batch of slots; the thresholds' axes follow them.
    """
    slots = _read(threshold, due_jobs, microwave_jobs, mmwave_jobs, los_probability)
    counts = np.arange(slots.mmwave_jobs.sum(axis=-1).max(initial=0) + 2)
    at_least = np.broadcast_to(counts == 0, (*slots.needed.shape[:-1], len(counts))).astype(float)
    for user in range(slots.mmwave_jobs.shape[-1]):
        jobs, rho = slots.mmwave_jobs[..., user, None], slots.los_probability[..., user, None]
        at_least += rho * (np.take_along_axis(at_least, np.maximum(counts - jobs, 0), axis=-1) - at_least)
    enough = np.ceil(slots.needed - _ROUNDING).clip(0, counts[-1]).astype(int)
    return np.take_along_axis(at_least, enough, axis=-1).reshape(slots.result_shape)


def _read(
    threshold: ArrayLike,
    due_jobs: ArrayLike,
    microwave_jobs: ArrayLike,
    mmwave_jobs: ArrayLike,
    los_probability: ArrayLike,
) -> _Slots:
    thresholds = _shares("threshold", threshold)
    per_slot = [_counts("due_jobs", due_jobs)[..., None], _counts("microwave_jobs", microwave_jobs)[..., None]]
    per_user = [_counts("mmwave_jobs", mmwave_jobs), _shares("los_probability", los_probability)]
    try:
        batch = np.broadcast_shapes(*(array.shape[:-1] for array in per_slot + per_user))
        users = np.broadcast_shapes((1,), *(array.shape[-1:] for array in per_user))
    except ValueError:
        shapes = ", ".join(str(np.shape(a)) for a in (due_jobs, microwave_jobs, mmwave_jobs, los_probability))
        raise InputError(
            "due_jobs and microwave_jobs need one number a slot, and mmwave_jobs and los_probability one a slot and "
            f"user; their shapes are {shapes}"
        ) from None
    due, microwave = (np.broadcast_to(array, (*batch, 1)) for array in per_slot)
    mmwave, rho = (np.broadcast_to(array, batch + users) for array in per_user)
    if (due == 0).any():
        raise InputError("due_jobs must be 1 or more: a slot with no due job has no outage")
    if (microwave + mmwave.sum(axis=-1, keepdims=True) > due).any():
        raise InputError("microwave_jobs and mmwave_jobs add up to more than due_jobs; only due jobs count")
    return _Slots((1 - thresholds.ravel()) * due - microwave, mmwave, rho, batch + thresholds.shape)


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers, not {values!r}") from None


def _shares(name: str, values: ArrayLike) -> Array:
    shares = _numbers(name, values)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise InputError(f"{name} must lie between 0 and 1")
    return shares


def _counts(name: str, values: ArrayLike) -> Array:
    counts = _numbers(name, values)
    if not ((counts >= 0) & (counts <= 1e6) & (counts == np.floor(counts))).all():
        raise InputError(f"{name} must hold whole numbers from 0 to a million")
    return counts.astype(np.int64)

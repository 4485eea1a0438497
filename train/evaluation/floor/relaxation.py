"""The linear programme: how many jobs a set of grants could finish."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csc_array

from dualmode_env.arrays import Array
from train.evaluation.floor.grants import Grants

# Small spans are solved together, since a call costs more than they do.
_GRANTS_PER_CALL = 2_000
_ROUNDING_JOBS = 1e-6


def most_finished(grants: Grants, job_span: Array, spans: int) -> Array:
    """An upper bound for each span. Grants come by job, and jobs by span."""
    jobs = np.bincount(job_span[np.unique(grants.job)], minlength=spans)
    finished = np.where(jobs == 1, 1.0, 0.0)  # A job that has grants can finish alone.
    grants = grants.where(jobs[job_span[grants.job]] > 1)
    span = job_span[grants.job]
    call = np.searchsorted(span, span) // _GRANTS_PER_CALL
    for part in np.split(np.arange(len(span)), np.flatnonzero(np.diff(call)) + 1):
        if len(part):
            first, last = span[part[[0, -1]]]
            finished[first : last + 1] += _dual_bound(grants.where(part), span[part] - first)
    bound: Array = np.minimum(np.floor(finished + _ROUNDING_JOBS).astype(np.int64), jobs)
    return bound


def _dual_bound(grants: Grants, span: Array) -> Array:
    """Any prices of 0 or more give a true bound; the solver's give the lowest."""
    count = len(span)
    job_row = np.unique(grants.job, return_inverse=True)[1]
    band_row = np.unique(2 * grants.slot + grants.is_mmwave, return_inverse=True)[1] + job_row.max() + 1
    rows, shares = np.column_stack([job_row, band_row]), np.column_stack([grants.gain, grants.cost])
    matrix = csc_array((shares.ravel(), rows.ravel(), np.arange(0, 2 * count + 1, 2)))
    limits = np.ones(matrix.shape[0])
    solution = linprog(-grants.gain, matrix, limits, bounds=(0, 1), method="highs-ds", options={"presolve": False})
    if not solution.success:
        raise RuntimeError(f"HiGHS could not solve the floor: {solution.message}")
    prices = np.maximum(-solution.ineqlin.marginals, 0)
    row_span = np.empty(len(prices), np.int64)
    row_span[rows] = span[:, None]
    surplus = np.maximum(grants.gain - matrix.T @ prices, 0)
    return np.bincount(row_span, prices) + np.bincount(span, surplus)

"""A network's inputs, scaled so that every trial moves its outputs by about as much. The first input is 1."""

import numpy as np

from dualmode_env.arrays import Array

SAMPLE_EPISODES, SAMPLE_SLOTS, SAMPLE_ROWS = 8, 1000, 20  # of each scenario, episode and slot
_RIDGE = 0.2  # so that inputs which nearly repeat each other do not get large opposite weights


def standardising(inputs: Array) -> Array:
    """A matrix that keeps the first input, and gives those that vary mean 0 and variance 1 or less."""
    mean, matrix = inputs.sum(axis=0) / max(len(inputs), 1), np.eye(inputs.shape[1])
    if len(inputs) == 0:
        return matrix[:, :1]
    spread = np.maximum(inputs.std(axis=0), np.abs(inputs - mean).max(axis=0) / 5)  # Nor is a rare value huge.
    matrix[0, 1:] = -mean[1:]
    varies = spread > 1e-3
    return np.column_stack([matrix[:, 0], matrix[:, varies] / spread[varies]])


def whitening(inputs: Array) -> Array:
    to_standard = standardising(inputs)
    scaled = inputs @ to_standard
    variances, axes = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    matrix: Array = to_standard @ (axes * (variances + _RIDGE) ** -0.5 @ axes.T)
    return matrix

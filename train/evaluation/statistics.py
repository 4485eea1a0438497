"""Means with their 95% intervals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Estimate(NamedTuple):
    mean: float
    half_width: float | None  # None for a single sample

    @property
    def interval(self) -> list[float] | None:
        return None if self.half_width is None else [self.mean - self.half_width, self.mean + self.half_width]


def estimate(samples: ArrayLike) -> Estimate:
    """The mean of independent samples, with Student's 95% interval."""
    values = np.asarray(samples, float)
    if values.size < 2:
        return Estimate(float(values.mean()), None)
    standard_error = values.std(ddof=1) / np.sqrt(values.size)
    return Estimate(float(values.mean()), float(stdtrit(values.size - 1, 0.975) * standard_error))

"""Means over a data set, with confidence intervals.

The sources of one recording succeed and fail together, so the recordings are what was sampled.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Mean(NamedTuple):
    """A mean, and its 95% confidence interval if there are two recordings or more."""

    value: float
    low: float | None
    high: float | None
    recordings: int


def pooled_mean(sums: Sequence[float], weights: Sequence[float]) -> Mean:
    """Σ sums / Σ weights, from a pair for each recording: its dB and its sources, say.

    The interval is Student's, with the variance of a ratio estimator (Cochran, Sampling
    Techniques, 1977). With equal weights that is the usual one of the recordings' means.
    """
    from scipy.special import stdtrit  # slow to import

    count, value = len(sums), sum(sums) / sum(weights)
    if count < 2:
        return Mean(value, None, None, count)
    residuals = (np.array(sums) - value * np.array(weights)) / np.mean(weights)
    half = float(stdtrit(count - 1, 0.975) * residuals.std(ddof=1) / count**0.5)
    return Mean(value, value - half, value + half, count)

"""Means over a data set, with confidence intervals.

The scores of one recording's sources are correlated, so the sampling unit is the recording.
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
    """The weighted mean Σ sums / Σ weights, with one sum and one weight per recording.

    For example, `sums` are total scores in dB and `weights` are numbers of sources. The interval is
    Student's, with the variance of a ratio estimator (Cochran, Sampling Techniques, 1977). With
    equal weights it reduces to the usual t interval of the recordings' means.
    """
    from scipy.special import stdtrit  # slow to import

    count, value = len(sums), sum(sums) / sum(weights)
    if count < 2:
        return Mean(value, None, None, count)
    residuals = (np.array(sums) - value * np.array(weights)) / np.mean(weights)
    half = float(stdtrit(count - 1, 0.975) * residuals.std(ddof=1) / count**0.5)
    return Mean(value, value - half, value + half, count)


def plain_mean(values: Sequence[float]) -> Mean:
    """The mean of one value for each recording."""
    return pooled_mean(values, [1] * len(values))


def paired_p_value(differences: Sequence[float]) -> float | None:
    """The two-sided p-value of Student's paired test; None for fewer than two recordings."""
    from scipy.special import stdtr

    if (count := len(differences)) < 2:
        return None
    mean, error = np.mean(differences), np.std(differences, ddof=1) / count**0.5
    return float(2 * stdtr(count - 1, -abs(mean) / error)) if error else float(mean == 0)


def holm_corrected(p_values: Sequence[float]) -> list[float]:
    """Correct p-values for multiple comparisons, by the step-down method of Holm (1979)."""
    order, corrected = np.argsort(p_values), np.zeros(len(p_values))
    corrected[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return [min(float(p), 1) for p in corrected]

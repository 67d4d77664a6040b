"""Converting energy ratios to report values: decibels, or None where undefined."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.evaluation.records import Figure

LIMIT_DB = 140
"""Ratios beyond this limit only reflect rounding noise, and are clipped to it."""


def decibels(signal: Array, rest: Array) -> Array:
    """10·log₁₀(signal / rest), clipped to ±`LIMIT_DB`. It is NaN where both are zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.maximum(signal, 0) / np.maximum(rest, 0)
        return np.asarray(np.clip(10 * np.log10(ratios), -LIMIT_DB, LIMIT_DB))


def figures(values: Array | Sequence[float], digits: int = 4) -> list[Figure]:
    """Rounded values, with None for NaN."""
    return [round(float(value), digits) if np.isfinite(value) else None for value in values]


def mean_figure(values: Array) -> Figure:
    """The mean of the finite values, or None if there are none."""
    known = values[np.isfinite(values)]
    return round(float(known.mean()), 4) if len(known) else None

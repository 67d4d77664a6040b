"""Delays between signals, from their cross-spectra."""

import numpy as np

from bss_cli.core.dsp import TINY, Array


def unit_phasors(spectra: Array, floor: Array | float = TINY) -> Array:
    """Each point at length one, as in GCC-PHAT. Points below the `floor` stay shorter."""
    return np.asarray(spectra * (1 / (np.abs(spectra) + floor)))


def over_lags(cross: Array, upsampling: int = 1, most: float = np.inf) -> tuple[Array, Array]:
    """Rising lags in samples, within ±`most`, and the correlations (..., lag) of (..., bin)."""
    size = 2 * upsampling * (cross.shape[-1] - 1)
    steps = np.arange(
        -int(min(most * upsampling, size // 2)), min(most * upsampling + 1, size // 2)
    )
    return steps / upsampling, np.fft.irfft(cross, size)[..., steps.astype(int)] * upsampling


def peaks(grid: Array, rows: Array) -> tuple[Array, Array]:
    """Where each of the rows (row, point) peaks, between the grid's points too, and how high."""
    tops = rows[:, 1:-1].argmax(axis=1) + 1
    left, top, right = (rows[np.arange(len(rows)), tops + shift] for shift in (-1, 0, 1))
    offsets = np.clip((right - left) / (4 * top - 2 * (left + right) + TINY), -1, 1)  # a parabola's
    return grid[tops] + offsets * (grid[1] - grid[0]), top

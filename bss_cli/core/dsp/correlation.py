"""Delays between signals, from their cross-spectra."""

import numpy as np

from bss_cli.core.dsp import TINY, Array


def unit_phasors(spectra: Array, floor: Array | float = TINY) -> Array:
    """Normalise each complex value to unit magnitude, as in GCC-PHAT.

    `floor` is added to the divisor, so values much smaller than `floor` stay near zero.
    """
    return np.asarray(spectra * (1 / (np.abs(spectra) + floor)))


def over_lags(cross: Array, upsampling: int = 1, most: float = np.inf) -> tuple[Array, Array]:
    """Convert cross-spectra (..., bin) to cross-correlations.

    Returns the ascending lags in samples, within ±`most`, and the correlations (..., lag).
    """
    size = 2 * upsampling * (cross.shape[-1] - 1)
    steps = np.arange(
        -int(min(most * upsampling, size // 2)), min(most * upsampling + 1, size // 2)
    )
    return steps / upsampling, np.fft.irfft(cross, size)[..., steps.astype(int)] * upsampling


def peaks(grid: Array, rows: Array) -> tuple[Array, Array]:
    """Find the peak of each row of `rows`, a set of curves sampled at the coordinates in `grid`.

    Returns the peaks' interpolated coordinates, and their heights.
    """
    tops = rows[:, 1:-1].argmax(axis=1) + 1
    left, top, right = (rows[np.arange(len(rows)), tops + shift] for shift in (-1, 0, 1))
    offsets = np.clip((right - left) / (4 * top - 2 * (left + right) + TINY), -1, 1)  # parabola fit
    return grid[tops] + offsets * (grid[1] - grid[0]), top

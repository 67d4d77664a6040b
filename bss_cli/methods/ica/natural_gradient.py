"""Infomax by the natural gradient, with the polar nonlinearity Φ(y) = y / |y|.

Sawada, Mukai, Araki and Makino, "A robust and precise method for solving the permutation problem
of frequency-domain blind source separation", Proc. ICA, 2003, section 2.
"""

import numpy as np
from pydantic import Field

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.planes import (
    ONE,
    POWER_FLOOR,
    correlation,
    power_at,
    separate,
    split,
    squared,
)
from bss_cli.core.jit import compiled
from bss_cli.core.settings import Iterations, MethodSettings, Number
from bss_cli.methods.ica.estimate import Estimate, solve_bins

_LONGEST_UPDATE = 0.5
"""The largest norm of step · gradient. It is below one, so that I - step · gradient is always
invertible."""


class Settings(MethodSettings):
    """Infomax ICA by the natural gradient, initialised with the whitening matrix."""

    method: str = "natural-gradient"
    iterations: Iterations = Field(250, description="maximum number of natural-gradient steps")
    step: Number = Field(
        0.3, gt=0, le=10, description="largest step size; the step is halved whenever it overshoots"
    )
    tolerance: Number = Field(
        1e-4, ge=0, le=1, description="a bin stops iterating once its update is smaller than this"
    )


def estimate(mixture: Mixture, settings: Settings, start: Array | None = None) -> Estimate:
    """A maximum-likelihood matrix for every bin."""
    steps = settings.iterations, settings.step, settings.tolerance
    return solve_bins(descend, mixture, start, *steps)


@compiled
def descend(
    whitened: Array,
    demixing: Array,
    change: Array,
    planes: Array,
    matrices: Array,
    iterations: int,
    largest_step: float,
    tolerance: float,
) -> None:
    """Run natural-gradient steps on each bin until it converges; a kernel for `solve_bins`."""
    bins, size, frames = whitened.shape
    z, y, weights = planes[0], planes[1], planes[2, 0, 0]
    gradient, previous, before = matrices[0], matrices[1], matrices[2]
    for f in range(bins):
        rows, step = demixing[f], float(largest_step)
        split(whitened[f], z)
        previous.fill(0)
        for _ in range(iterations):
            separate(z, rows, y)
            _polar_correlations(y, frames, weights, gradient)
            _rescale(rows, gradient)
            agreement, length = 0.0, TINY
            for n in range(size):
                for k in range(size):
                    agreement += (gradient[n, k] * previous[n, k].conjugate()).real
                    length += squared(gradient[n, k])
                    previous[n, k], before[n, k] = gradient[n, k], rows[n, k]
            step = step / 2 if agreement < 0 else min(step * 1.2, largest_step)
            step = min(step, _LONGEST_UPDATE / np.sqrt(length))
            _subtract_product(rows, np.float32(step), gradient, before)
            change[f] = step * np.sqrt(length)
            if change[f] < tolerance:
                break


def _polar_correlations(y: Array, frames: int, weights: Array, correlations: Array) -> None:
    """Set `correlations` to E{Φ(y)·yᴴ}."""
    for n in range(len(correlations)):
        for t in range(len(weights)):
            weights[t] = ONE / np.sqrt(max(power_at(y, n, t), POWER_FLOOR))
        for k in range(len(correlations)):
            correlations[n, k] = correlation(weights, y, n, y, k) * np.float32(1 / frames)


def _rescale(rows: Array, gradient: Array) -> None:
    """Scale `rows` so that each output has a mean magnitude of one.

    On entry `gradient` holds E{Φ(y)·yᴴ}. On return it holds E{Φ(y)·yᴴ} - I for the scaled outputs.
    """
    for n in range(len(rows)):
        magnitude = gradient[n, n].real
        if magnitude > 1e-2:  # a nearly silent output is not rescaled
            for k in range(len(rows)):
                rows[n, k] *= ONE / magnitude
                gradient[k, n] *= ONE / magnitude
        gradient[n, n] = 0


def _subtract_product(rows: Array, step: np.float32, left: Array, right: Array) -> None:
    for n in range(len(rows)):
        for m in range(len(rows)):
            total = np.complex64(0)
            for k in range(len(rows)):
                total += left[n, k] * right[k, m]
            rows[n, m] -= step * total

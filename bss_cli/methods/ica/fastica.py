"""Complex FastICA for the density exp(-√(|y|² + α)).

Sawada, Araki and Makino, "MLSP 2007 data analysis competition: frequency-domain blind source
separation for convolutive mixtures of speech/audio signals", Proc. MLSP, 2007, equation 15.
"""

import numpy as np
from pydantic import Field

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.planes import ONE, ZERO, correlation, power_at, separate, split, squared
from bss_cli.core.jit import compiled
from bss_cli.core.settings import Iterations, MethodSettings, Number
from bss_cli.methods.ica.estimate import Estimate, solve_bins

_SETTLED = 2e-3
"""A bin has converged when no row of its matrix rotates by more than this, in radians per step."""


class Settings(MethodSettings):
    """Complex FastICA: Newton steps on a unitary matrix."""

    method: str = "fastica"
    iterations: Iterations = Field(12, description="maximum number of Newton steps")
    alpha: Number = Field(
        0.1,
        ge=1e-4,
        le=100,
        description="rounds off the peak at zero of the assumed source density",
    )


def estimate(mixture: Mixture, settings: Settings, start: Array | None = None) -> Estimate:
    """A unitary matrix for every bin."""
    return solve_bins(rotate, mixture, start, settings.iterations, settings.alpha)


@compiled
def rotate(
    whitened: Array,
    demixing: Array,
    change: Array,
    planes: Array,
    matrices: Array,
    iterations: int,
    alpha: float,
) -> None:
    """FastICA, as a kernel for `solve_bins`."""
    bins, size, frames = whitened.shape
    z, y, weights, step = planes[0], planes[1], planes[2, 0, 0], matrices[0]
    for f in range(bins):
        rows = demixing[f]
        split(whitened[f], z)
        _orthonormalize(rows)
        for _ in range(iterations):
            separate(z, rows, y)
            for n in range(size):
                # An empty bin would give a zero row. The 1e-6 keeps a little of the previous row,
                # so that the matrix stays invertible.
                curvature = _weigh(y, n, frames, alpha, weights) + 1e-6
                for m in range(size):
                    mean = correlation(weights, y, n, z, m) * (1 / frames)
                    step[n, m] = mean - curvature * rows[n, m]
            _orthonormalize(step)
            change[f] = _turn(rows, step)
            if change[f] < _SETTLED:
                break


def _weigh(y: Array, n: int, frames: int, alpha: float, weights: Array) -> float:
    """Set `weights` to 1/s, where s = √(|yₙ|² + α), and return E{1/s + α/s³}/2.

    The returned value is the mean second derivative, which the Newton step needs.
    """
    total = ZERO
    for t in range(len(weights)):
        weight = ONE / np.sqrt(power_at(y, n, t) + alpha)
        weights[t] = weight
        total += weight + alpha * weight * weight * weight
    padding: float = (len(weights) - frames) * 2 / np.sqrt(alpha)
    return float(total - padding) / (2 * frames)


def _orthonormalize(rows: Array) -> None:
    """Orthonormalise the rows in place by Gram-Schmidt, starting with the first."""
    size = len(rows)
    for n in range(size):
        for k in range(n):
            overlap = _inner(rows[n], rows[k])
            for m in range(size):
                rows[n, m] -= overlap * rows[k, m]
        scale = 1 / np.sqrt(_inner(rows[n], rows[n]).real + TINY)
        for m in range(size):
            rows[n, m] *= scale


def _turn(rows: Array, turned: Array) -> float:
    """Copy `turned` into `rows`, and return the sine of the largest angle that a row moved."""
    kept = 1.0
    for n in range(len(rows)):
        kept = min(kept, squared(_inner(rows[n], turned[n])))
        for m in range(len(rows)):
            rows[n, m] = turned[n, m]
    return float(np.sqrt(1 - kept))


def _inner(left: Array, right: Array) -> complex:
    total = 0j
    for m in range(len(left)):
        total += left[m] * right[m].conjugate()
    return total

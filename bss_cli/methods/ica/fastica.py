"""Complex FastICA for the density exp(-√(|y|² + α)).

Sawada, Araki and Makino, "MLSP 2007 data analysis competition: frequency-domain blind source
separation for convolutive mixtures of speech/audio signals", Proc. MLSP, 2007, equation 15.
"""

from functools import partial

import numpy as np
from pydantic import Field

from bss_cli.dsp import Array
from bss_cli.dsp.matrices import orthonormalize, row_product
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import frame_means, weighted_covariances
from bss_cli.methods.ica.estimate import Estimate, largest_rotation, solve_bins
from bss_cli.settings import Iterations, MethodSettings, Number


class Settings(MethodSettings):
    """Complex FastICA: Newton steps on a unitary matrix."""

    method: str = "fastica"
    iterations: Iterations = Field(12, description="Newton steps")
    alpha: Number = Field(0.1, ge=1e-4, le=100, description="smooths the density's peak at zero")


def estimate(mixture: Mixture, settings: Settings, start: Array | None = None) -> Estimate:
    """A unitary matrix for every bin."""
    solve = partial(rotate, iterations=settings.iterations, alpha=settings.alpha)
    return solve_bins(mixture, solve, start)


def rotate(start: Array, moments: Array, iterations: int, alpha: float) -> Estimate:
    """Run FastICA from matrices (bin, N, N) on whitened moments (bin, N², frame)."""
    demixing = previous = orthonormalize(start)
    curvature = np.empty(demixing.shape[:2], np.float32, order="F")

    def weigh(powers: Array, part: slice) -> Array:
        """With s = √(|y|² + α): the weights 1/s, and the mean second derivative E{1/s + α/s³}/2."""
        powers += alpha
        inverse = np.divide(1, powers, out=powers)
        weights: Array = np.sqrt(inverse)
        cubes = np.vecdot(weights, inverse) / weights.shape[2]
        curvature[part] = (frame_means(weights) + alpha * cubes) / 2
        return weights

    for _ in range(iterations):
        step = row_product(demixing, weighted_covariances(demixing, moments, weigh))
        step -= curvature[..., None] * demixing
        # An empty bin gives no direction; the small share of the old rows keeps it regular.
        previous, demixing = demixing, orthonormalize(step - 1e-6 * demixing)
    return Estimate(demixing, largest_rotation(previous, demixing))

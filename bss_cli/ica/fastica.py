"""Complex FastICA for the density exp(-√(|y|² + α)).

The clustering paper (docs/papers.md), section 3.
"""

import numpy as np
from pydantic import Field

from bss_cli.dsp import Array
from bss_cli.dsp.matrices import identity, orthonormalize, row_product
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import frame_means, weighted_covariances
from bss_cli.ica.estimate import Estimate, solve_bins, turn
from bss_cli.settings import Iterations, MethodSettings, Number


class Settings(MethodSettings):
    """Complex FastICA: Newton steps on a unitary matrix."""

    method: str = "fastica"
    iterations: Iterations = Field(12, description="Newton steps")
    alpha: Number = Field(0.1, ge=1e-4, le=100, description="smooths the density's peak at zero")


def estimate(mixture: Mixture, settings: Settings) -> Estimate:
    """A unitary matrix for every bin."""
    return solve_bins(mixture, lambda moments: rotate(moments, settings.iterations, settings.alpha))


def rotate(moments: Array, iterations: int, alpha: float) -> Estimate:
    """Run FastICA from the identity on whitened moments (bin, N², frame)."""
    unmixing = previous = identity(len(moments), round(moments.shape[1] ** 0.5))
    curvature = np.empty(unmixing.shape[:2], np.float32, order="F")

    def weigh(powers: Array, part: slice) -> Array:
        """With s = √(|y|² + α): the weights 1/s, and the mean second derivative E{1/s + α/s³}/2."""
        powers += alpha
        inverse = np.divide(1, powers, out=powers)
        weights: Array = np.sqrt(inverse)
        cubes = np.vecdot(weights, inverse) / weights.shape[2]
        curvature[part] = (frame_means(weights) + alpha * cubes) / 2
        return weights

    for _ in range(iterations):
        step = row_product(unmixing, weighted_covariances(unmixing, moments, weigh))
        step -= curvature[..., None] * unmixing
        # An empty bin gives no direction; the small share of the old rows keeps it regular.
        previous, unmixing = unmixing, orthonormalize(step - 1e-6 * unmixing)
    return Estimate(unmixing, turn(previous, unmixing))

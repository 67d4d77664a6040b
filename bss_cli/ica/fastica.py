"""Complex FastICA for the density exp(-√(|y|² + α)).

The clustering paper (docs/papers.md), section 3.
"""

import numpy as np
from pydantic import Field

from bss_cli.dsp import Array
from bss_cli.dsp.matrices import identity, orthonormalize, row_product
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import coefficients, frame_means, weighted_covariances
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
    for _ in range(iterations):
        inverse_powers = coefficients(unmixing) @ moments
        inverse_powers += alpha
        np.divide(1, np.abs(inverse_powers, out=inverse_powers), out=inverse_powers)
        weights = np.sqrt(inverse_powers)
        # With s = √(|y|² + α), the mean second derivative is E{1/s + α/s³} / 2.
        inverse_powers *= weights
        curvature = (frame_means(weights) + alpha * frame_means(inverse_powers)) / 2
        step = row_product(unmixing, weighted_covariances(weights, moments))
        step -= np.asfortranarray(curvature)[..., None] * unmixing
        # An empty bin gives no direction; the small share of the old rows keeps it regular.
        previous, unmixing = unmixing, orthonormalize(step - 1e-6 * unmixing)
    return Estimate(unmixing, turn(previous, unmixing))

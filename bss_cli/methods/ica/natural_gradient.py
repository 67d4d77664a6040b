"""Infomax by the natural gradient, with the polar nonlinearity Φ(y) = y / |y|.

Sawada, Mukai, Araki and Makino, "A robust and precise method for solving the permutation problem
of frequency-domain blind source separation", Proc. ICA, 2003, section 2.
"""

import numpy as np
from pydantic import Field

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.matrices import adjoint, diagonal, product, row_product
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import weighted_covariances
from bss_cli.dsp.stft import power
from bss_cli.methods.ica.estimate import Estimate, solve_bins
from bss_cli.settings import Iterations, MethodSettings, Number

_LONGEST_UPDATE = 0.5
"""Below one, so that the update I - step · gradient is always invertible."""


class Settings(MethodSettings):
    """Infomax by the natural gradient, starting from the whitening."""

    method: str = "natural-gradient"
    iterations: Iterations = Field(250, description="most gradient steps")
    step: Number = Field(0.3, gt=0, le=10, description="step size; halved where it overshoots")
    tolerance: Number = Field(1e-4, ge=0, le=1, description="a bin stops at a smaller update")


def estimate(mixture: Mixture, settings: Settings, start: Array | None = None) -> Estimate:
    """A maximum-likelihood matrix for every bin."""

    def solve(start: Array, moments: Array) -> Estimate:
        return descend(start, moments, settings.iterations, settings.step, settings.tolerance)

    return solve_bins(mixture, solve, start)


def descend(
    start: Array, moments: Array, iterations: int, step: float, tolerance: float
) -> Estimate:
    """Improve matrices (bin, N, N) on moments (bin, N², frame) until they stop moving."""
    result = Estimate(start.copy(), np.zeros(len(start), np.float32))
    moving = np.arange(len(start))
    demixing, previous = start, np.zeros_like(start)
    steps = np.full(len(start), step, np.float32)
    for remaining in reversed(range(iterations)):
        demixing, gradient = _rescaled_with_gradient(demixing, moments)
        overshot = (gradient * previous.conj()).real.sum(axis=(1, 2)) < 0
        length = np.sqrt(power(gradient).sum(axis=(1, 2))) + TINY
        steps = np.where(overshot, steps / 2, np.minimum(steps * 1.2, step))
        steps = np.minimum(steps, _LONGEST_UPDATE / length)
        demixing -= product(gradient, demixing) * steps[:, None, None]
        previous, change = gradient, steps * length

        # Dropping bins copies the moments, so wait until a good share of them has settled.
        unsettled = change >= tolerance
        if unsettled.mean() < 0.7 or not remaining:
            result.demixing[moving], result.change[moving] = demixing, change
            if not remaining or not unsettled.any():
                break
            moving, steps, moments = moving[unsettled], steps[unsettled], moments[unsettled]
            demixing = np.asfortranarray(demixing[unsettled])
            previous = np.asfortranarray(previous[unsettled])
    return result


def _rescaled_with_gradient(demixing: Array, moments: Array) -> tuple[Array, Array]:
    """The rows scaled to a mean output magnitude of one, and E{Φ(y)·yᴴ} - I for them."""
    covariances = weighted_covariances(demixing, moments, _inverse_magnitudes)
    gradient = product(row_product(demixing, covariances), adjoint(demixing))
    magnitudes = diagonal(gradient).real
    # The output of an empty direction has no level to correct.
    scales = 1 / np.where(magnitudes > 1e-2, magnitudes, 1)
    gradient *= scales[:, None, :]
    diagonal(gradient)[...] = 0
    return demixing * scales[:, :, None], gradient


def _inverse_magnitudes(powers: Array, part: slice) -> Array:
    return np.asarray(np.divide(1, np.sqrt(powers, out=powers), out=powers))

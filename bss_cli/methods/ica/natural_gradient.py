"""Infomax by the natural gradient, with the polar nonlinearity Φ(y) = y / |y|.

Sawada, Mukai, Araki and Makino, "A robust and precise method for solving the permutation problem
of frequency-domain blind source separation", Proc. ICA, 2003, section 2.
"""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.matrices import adjoint, diagonal, product, row_product
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import split_parts, weighted_covariances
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

    from bss_cli.dsp import ica_kernels

    def correlate(demixing: Array, data: Array) -> Array:
        correlations = np.empty(demixing.shape, np.complex64)
        ica_kernels.polar_correlations(data, np.ascontiguousarray(demixing), correlations)
        return np.asfortranarray(correlations / np.float32(mixture.whitened.shape[2]))

    def solve(start: Array, data: Array) -> Estimate:
        return descend(
            start, data, settings.iterations, settings.step, settings.tolerance, correlate
        )

    return solve_bins(mixture, solve, start, split_parts)


def from_moments(demixing: Array, moments: Array) -> Array:
    """E{Φ(y)·yᴴ} as (bin, N, N). A few steps cost less this way than loading a kernel would."""
    covariances = weighted_covariances(demixing, moments, _inverse_magnitudes)
    return product(row_product(demixing, covariances), adjoint(demixing))


def descend(
    start: Array,
    data: Array,
    iterations: int,
    step: float,
    tolerance: float,
    correlate: Callable[[Array, Array], Array] = from_moments,
) -> Estimate:
    """Improve matrices (bin, N, N) until they stop moving; `correlate` gives E{Φ(y)·yᴴ}."""
    result = Estimate(start.copy(), np.zeros(len(start), np.float32))
    moving = np.arange(len(start))
    demixing, previous = start, np.zeros_like(start)
    steps = np.full(len(start), step, np.float32)
    for remaining in reversed(range(iterations)):
        demixing, gradient = _rescaled_with_gradient(demixing, correlate(demixing, data))
        overshot = (gradient * previous.conj()).real.sum(axis=(1, 2)) < 0
        length = np.sqrt(power(gradient).sum(axis=(1, 2))) + TINY
        steps = np.where(overshot, steps / 2, np.minimum(steps * 1.2, step))
        steps = np.minimum(steps, _LONGEST_UPDATE / length)
        demixing -= product(gradient, demixing) * steps[:, None, None]
        previous, change = gradient, steps * length

        # Dropping bins copies the data, so wait until a good share of them has settled.
        unsettled = change >= tolerance
        if unsettled.mean() < 0.7 or not remaining:
            result.demixing[moving], result.change[moving] = demixing, change
            if not remaining or not unsettled.any():
                break
            moving, steps, data = moving[unsettled], steps[unsettled], data[unsettled]
            demixing = np.asfortranarray(demixing[unsettled])
            previous = np.asfortranarray(previous[unsettled])
    return result


def _rescaled_with_gradient(demixing: Array, gradient: Array) -> tuple[Array, Array]:
    """The rows scaled to a mean output magnitude of one, and E{Φ(y)·yᴴ} - I for them."""
    magnitudes = diagonal(gradient).real
    # The output of an empty direction has no level to correct.
    scales = 1 / np.where(magnitudes > 1e-2, magnitudes, 1)
    gradient *= scales[:, None, :]
    diagonal(gradient)[...] = 0
    return demixing * scales[:, :, None], gradient


def _inverse_magnitudes(powers: Array, part: slice) -> Array:
    return np.asarray(np.divide(1, np.sqrt(powers, out=powers), out=powers))

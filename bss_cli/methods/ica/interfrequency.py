"""Joint diagonalization of correlations within a bin and between neighbouring bins.

It follows sections 2 to 4 of the paper that docs/papers.md calls the inter-frequency paper.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.matrices import adjoint, diagonal, invert, unit_rows
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.stft import power
from bss_cli.core.settings import Count, Iterations, MethodSettings, Number
from bss_cli.methods.ica.estimate import Estimate, concatenate
from bss_cli.methods.ica.spectral_matrices import segment_means, segment_slices

_LONGEST_UPDATE = 0.9
"""The largest norm of an update M. It is below one, so that I + M is always invertible."""


class Settings(MethodSettings):
    """Second-order separation that also decorrelates each bin from the bins below it."""

    method: str = "interfrequency-diagonalization"
    segments: Count = Field(
        4,
        ge=2,
        le=1000,
        description="number of time segments whose covariance matrices are diagonalized (the "
        "paper's K)",
    )
    neighbors: Count = Field(
        1,
        ge=0,
        le=16,
        description="number of lower bins that each bin is decorrelated from (the paper's B)",
    )
    start: Literal["identity", "previous"] = Field(
        "previous",
        description="initialise each bin with the identity matrix, or with the solution of the bin"
        " below",
    )
    iterations: Iterations = Field(
        20, description="maximum number of multiplicative updates per bin"
    )
    tolerance: Number = Field(
        1e-3, ge=0, le=1, description="a bin stops iterating once its update is smaller than this"
    )


def estimate(mixture: Mixture, settings: Settings, start: Array | None = None) -> Estimate:
    """A matrix for every bin, found from low to high frequency."""
    bins, sources, frames = mixture.whitened.shape
    # The method's least-squares cost is defined on the microphone signals, so undo the whitening.
    # If there are more microphones than sources, use only as many as there are sources.
    colouring = mixture.dewhitening[:, :sources]
    within = segment_means(mixture.whitened, settings.segments)
    within = colouring[:, None] @ within @ adjoint(colouring)[:, None]
    latest = colouring @ mixture.whitened[:, :, segment_slices(frames, settings.segments)[-1]]

    solved: list[Estimate] = []
    outputs = np.empty_like(latest)
    given = None if start is None else unit_rows(start @ invert(colouring))
    previous = np.eye(sources, dtype=np.complex128)
    for f in range(bins):
        below = outputs[max(0, f - settings.neighbors) : f]
        between = latest[f] @ adjoint(below) / latest.shape[2]
        first = previous if given is None else given[f]
        demixing, change = diagonalize(within[f], between, first, settings)
        outputs[f] = demixing @ latest[f]
        solved.append(Estimate(unit_rows(demixing @ colouring[f])[None], np.array([change])))
        if settings.start == "previous" and np.abs(invert(demixing[None])).max() < 1e4:
            previous = demixing
    return concatenate(solved)


def diagonalize(
    within: Array, between: Array, start: Array, settings: Settings
) -> tuple[Array, float]:
    """The matrix W (N, N) that makes W·R·Wᴴ and W·C diagonal, and the size of its last update.

    `within` holds this bin's covariance matrices R (K, N, N). `between` holds the
    cross-correlations C (B, N, N) of this bin's microphone signals with the outputs of the lower
    bins.
    """
    level = np.abs(within).max() + 1e-30
    within, between = within / level, between / level
    demixing, length = start, 0.0
    for _ in range(settings.iterations):
        update = _least_squares_update(demixing @ within @ adjoint(demixing), demixing @ between)
        length = float(np.linalg.norm(update))
        update *= _LONGEST_UPDATE / max(length, _LONGEST_UPDATE)
        demixing = unit_rows(demixing + update @ demixing)
        if length < settings.tolerance:
            break
    return demixing, length


def _least_squares_update(within: Array, between: Array) -> Array:
    """Return the least-squares update M (N, N) for the step W ← (I + M)·W.

    Each pair of outputs (i, j) gives 2 x 2 normal equations for mᵢⱼ and the conjugate of mⱼᵢ.
    """
    powers, links = diagonal(within).real, diagonal(between)
    # The factor 2 arises because the cost counts entries (i, j) and (j, i) of each Hermitian
    # matrix.
    coupling = 2 * powers.T @ powers
    own = coupling.diagonal() * (1 + 1e-9) + power(links).sum(axis=0) + 1e-30
    errors = 2 * (within * powers[:, None]).sum(axis=0)
    errors += (between * links.conj()[:, None]).sum(axis=0)
    update = (coupling * adjoint(errors) - own[:, None] * errors) / (
        np.outer(own, own) - coupling**2
    )
    np.fill_diagonal(update, 0)
    return np.asarray(update)

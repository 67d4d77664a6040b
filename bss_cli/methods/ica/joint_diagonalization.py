"""Joint diagonalization of time-varying spectral matrices by Pham's log-determinant criterion.

Pham, Servière and Boumaraf, Proc. ICA, 2003 (the continuity paper of docs/papers.md),
sections 2 to 4.
"""

from itertools import combinations
from typing import Literal

import numpy as np
from pydantic import Field

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.matrices import adjoint, identity, unit_rows
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.threads import chunks, map_threads
from bss_cli.core.settings import Count, Iterations, MethodSettings, Number
from bss_cli.methods.ica.estimate import Estimate, concatenate
from bss_cli.methods.ica.spectral_matrices import regularized, segment_means, smoothed_periodograms


class Settings(MethodSettings):
    """Second-order separation: decorrelates the outputs in every block of time at once."""

    method: str = "joint-diagonalization"
    estimator: Literal["periodogram", "frames"] = Field(
        "frames",
        description="how each time block's covariance is estimated: as its periodogram smoothed "
        "over bins, or as a mean over STFT frames",
    )
    smoothing: Count = Field(
        4,
        ge=1,
        le=64,
        description="with `periodogram`: number of bins averaged on each side (the paper's m)",
    )
    block_frames: Count = Field(
        4,
        ge=2,
        le=10_000,
        description="with `frames`: number of STFT frames averaged in each block",
    )
    start: Literal["identity", "previous"] = Field(
        "identity",
        description="initialise each bin with its whitening matrix (`identity`), or with the "
        "solution of the bin below",
    )
    iterations: Iterations = Field(
        20, description="maximum number of sweeps over all pairs of outputs"
    )
    tolerance: Number = Field(
        1e-3, ge=0, le=1, description="iteration stops once the update is smaller than this"
    )


def estimate(mixture: Mixture, settings: Settings, start: Array | None = None) -> Estimate:
    """A diagonalizing matrix for every bin."""
    bins, sources, frames = mixture.whitened.shape
    if settings.estimator == "periodogram":
        matrices = smoothed_periodograms(mixture, settings.smoothing)
    else:
        matrices = segment_means(mixture.whitened, max(2, frames // settings.block_frames))

    starts = identity(bins, sources) if start is None else start

    def solve(part: slice, start: Array) -> Estimate:
        sets = regularized(matrices[part])
        return diagonalize(sets, start, settings.iterations, settings.tolerance)

    if settings.start == "identity" or start is not None:
        bands = chunks(bins, 8 * matrices[0].nbytes)
        return concatenate(map_threads(lambda part: solve(part, starts[part]), bands))
    parts = [solve(slice(0, 1), starts[:1])]
    for f in range(1, bins):
        below = parts[-1].demixing @ mixture.whitening[f - 1]
        parts.append(solve(slice(f, f + 1), mixture.on_whitened(below, slice(f, f + 1))))
    return concatenate(parts)


def diagonalize(matrices: Array, start: Array, sweeps: int, tolerance: float) -> Estimate:
    """Jointly diagonalize each bin's K positive definite `matrices` (bin, K, N, N).

    `start` (bin, N, N) holds the initial demixing matrices.
    """
    demixing = start.astype(np.complex128)
    current = np.asfortranarray(demixing[:, None] @ matrices @ adjoint(demixing)[:, None])
    change = np.zeros(len(start))
    for _ in range(sweeps):
        change = np.zeros(len(start))
        for i, j in combinations(range(start.shape[1]), 2):
            upper, lower = _pair_update(current, i, j)
            _mix_rows(demixing, i, j, upper, lower)
            _mix_rows(current.swapaxes(1, 2), i, j, upper, lower)
            _mix_rows(current.swapaxes(1, 3), i, j, upper.conj(), lower.conj())
            change = np.maximum(change, np.maximum(np.abs(upper), np.abs(lower)))
        if change.max() < tolerance:
            break
    return Estimate(unit_rows(demixing), change)


def _pair_update(matrices: Array, i: int, j: int) -> tuple[Array, Array]:
    """The off-diagonal entries of Pham's transform for the pair (i, j), per bin."""
    first = np.maximum(matrices[..., i, i].real, 1e-30)
    second = np.maximum(matrices[..., j, j].real, 1e-30)
    cross = matrices[..., i, j]
    g1, g2 = (cross / first).mean(axis=1), (cross / second).mean(axis=1)
    omega12, omega21 = (second / first).mean(axis=1), (first / second).mean(axis=1)
    omega, balance = np.sqrt(omega12 * omega21), np.sqrt(omega21 / omega12)
    # At ω = 1 the powers of the two outputs are proportional over time, so they cannot be
    # separated. The floor on ω - 1 avoids a division by zero.
    u, v = (balance * g1 + g2) / (omega + 1), (balance * g1 - g2) / np.maximum(omega - 1, 1e-9)
    h12, h21 = u + v, ((u - v) / balance).conj()
    q = 1 + 0.5j * (h12 * h21).imag
    scale = q + np.sqrt(q * q - h12 * h21)
    return -h12 / scale, -h21 / scale


def _mix_rows(rows: Array, i: int, j: int, upper: Array, lower: Array) -> None:
    """Multiply rows i and j of (bin, row, ...) by [[1, upper], [lower, 1]], in place."""
    per_bin = (-1,) + (1,) * (rows.ndim - 2)
    from_j, from_i = upper.reshape(per_bin) * rows[:, j], lower.reshape(per_bin) * rows[:, i]
    rows[:, i] += from_j
    rows[:, j] += from_i

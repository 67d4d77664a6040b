"""Estimating spatial covariances from weighted time-frequency points."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.matrices import adjoint, diagonal, principal_axes
from bss_cli.core.dsp.stft import power
from bss_cli.core.dsp.threads import map_bins


def scatter(spectrogram: Array, weights: Array) -> Array:
    """The weighted sum over frames of x·xᴴ: (bin, M, frame) and (bin, frame) -> (bin, M, M)."""
    return np.asarray(spectrogram * weights[:, None] @ adjoint(spectrogram))


def mean_diagonal(matrices: Array) -> Array:
    """The power per channel of matrices (..., M, M)."""
    return np.asarray(np.einsum("...ii", matrices.real) / matrices.shape[-1])


def normalized(scatters: Array, loading: float) -> Array:
    """Matrices (..., M, M) with a mean diagonal of one, plus `loading` to keep them invertible."""
    matrices = scatters * (1 / (mean_diagonal(scatters)[..., None, None] + TINY))
    diagonal(matrices)[...] += loading
    return np.asarray(matrices, np.complex64)


def unit_points(spectrogram: Array) -> Array:
    """Normalise each vector of (bin, M, frame) to unit length, which keeps only its direction."""
    return np.asarray(spectrogram * (1 / np.sqrt(power(spectrogram).sum(1, keepdims=True) + TINY)))


def inverse_root(covariances: Array) -> Array:
    """The Hermitian matrices (bin, M, M) that whiten these covariances."""
    axes, deviations = principal_axes(covariances, 1e-6)
    return np.asarray(axes / deviations @ adjoint(axes), np.complex64)


def even_whitening(spectrogram: Array) -> Array:
    """Whitening matrices (bin, M, M), estimated with equal weight for loud and quiet points."""

    def whitening(part: Array) -> Array:
        directions = unit_points(part)
        return inverse_root(directions @ adjoint(directions))

    return map_bins(whitening, spectrogram)

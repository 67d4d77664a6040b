"""FastMNMF2: full-rank covariances that one matrix per bin diagonalises, and low-rank spectra.

Sekiguchi, Bando, Nugraha, Yoshii and Kawahara, "Fast multichannel nonnegative matrix factorization
with directivity-aware jointly-diagonalizable spatial covariance matrices for blind source
separation", IEEE/ACM Trans. ASLP, 2020. Row m of the diagonaliser Q gives a signal with the
variance Σₙ gₙₘ·λₙ, where λₙ = Wₙ·Hₙ is source n's power spectrogram.
"""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.iterative_projection import project, projection_scratch
from bss_cli.core.dsp.matrices import invert
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.planes import POWER_FLOOR, as_planes
from bss_cli.core.dsp.stft import power
from bss_cli.core.jit import compiled

_FLOOR = 1e-5


@dataclass(frozen=True)
class FastMnmf:
    """The time-invariant parameters of FastMNMF2, which are all but the activations H."""

    diagonaliser: Array  # Q, (bin, M, M)
    directivity: Array  # g, (N, M)
    spectra: Array  # W, (N, bin, basis)

    def gains(self, powers: Array, iterations: int) -> Array:
        """Each source's Wiener gains for the diagonalised mixture Q·x, as (N, bin, M, frame).

        `powers` holds |Q·x|².
        """
        sources, _, bases = self.spectra.shape
        activations = np.ones((sources, bases, powers.shape[2]), np.float32)
        for _ in range(iterations):
            heard, expected = _by_source(self.directivity, self.spectra @ activations, powers)
            transposed = self.spectra.swapaxes(1, 2)
            activations *= (transposed @ heard + TINY) / (transposed @ expected + TINY)
        variances = self.directivity[:, None, :, None] * (self.spectra @ activations)[:, :, None]
        variances += TINY
        return np.asarray(variances / variances.sum(axis=0))


def fit(mixture: Mixture, sources: int, bases: int, iterations: int) -> FastMnmf:
    """Fit the model to a mixture that was whitened without dimensionality reduction."""
    bins, channels, frames = mixture.whitened.shape
    data, random = as_planes(mixture.whitened), np.random.default_rng(0)
    # The paper's circular initialisation: Q is the identity on the microphone signals, and the
    # microphones are assigned to the sources cyclically.
    diagonaliser = mixture.on_whitened(np.eye(channels)[None].astype(complex))
    diagonaliser = np.ascontiguousarray(diagonaliser, np.complex64)
    inverse = invert(diagonaliser)
    directivity = np.full((sources, channels), 0.01, np.float32)
    directivity[channels:] = 0.2  # so that extra sources do not start as copies of earlier ones
    turns = np.arange(max(sources, channels))
    directivity[turns % sources, turns % channels] = 1
    # The NMF bases start nearly equal, so each source has almost the same envelope in all bins.
    # That keeps the sources in the same order across frequency.
    spectra = random.uniform(0.9, 1, (sources, bins, bases)).astype(np.float32) / bases
    activations = random.uniform(0.9, 1, (sources, bases, frames)).astype(np.float32)

    for _ in range(iterations):
        powers = np.maximum(power(diagonaliser @ mixture.whitened), POWER_FLOOR)
        heard, expected = _by_source(directivity, spectra @ activations, powers)
        spectra *= _step(heard @ activations.mT, expected @ activations.mT)
        heard, expected = _by_source(directivity, spectra @ activations, powers)
        activations *= _step(spectra.mT @ heard, spectra.mT @ expected)
        variances = spectra @ activations
        precisions = _precisions(directivity, variances)
        by_bin = variances.swapaxes(0, 1)
        heard, expected = by_bin @ (powers * precisions**2).mT, by_bin @ precisions.mT
        directivity *= _step(heard.sum(axis=0), expected.sum(axis=0))
        weights = _precisions(directivity, variances)
        _project(data, weights, diagonaliser, inverse, projection_scratch(channels))
    return FastMnmf(diagonaliser @ mixture.whitening, directivity, spectra)


@compiled
def _project(data: Array, weights: Array, rows: Array, inverse: Array, scratch: Array) -> None:
    for f in range(len(data)):
        project(data[f], weights.shape[2], weights[f], rows[f], inverse[f], scratch)


def _precisions(directivity: Array, variances: Array) -> Array:
    """The inverse of the modelled variance of each channel of Q·x, as (bin, M, frame).

    `variances` holds the sources' power spectrograms (N, bin, frame).
    """
    return np.asarray(1 / (directivity.T @ variances.swapaxes(0, 1) + np.float32(_FLOOR)))


def _by_source(directivity: Array, variances: Array, powers: Array) -> tuple[Array, Array]:
    """Split the cost's gradient with respect to the source `variances` into two parts.

    Return the negative part and the positive part, both (N, bin, frame).
    """
    precisions = _precisions(directivity, variances)
    heard, expected = directivity @ (powers * precisions**2), directivity @ precisions
    return heard.swapaxes(0, 1), expected.swapaxes(0, 1)


def _step(heard: Array, expected: Array) -> Array:
    return np.asarray(np.sqrt((heard + TINY) / (expected + TINY)))

"""BSS Eval "sources" and SI-SDR, from correlations that add up block by block.

Vincent, Gribonval and Févotte, "Performance measurement in blind audio source separation", IEEE
TASLP, 2006. Each figure is a ratio of the energies of an estimate's projections on delayed
references, and those follow from the correlations alone.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import resized
from bss_cli.core.dsp.fft import rfft
from bss_cli.evaluation.figures import decibels

TAPS = 512
_SIZE = 1 << 15


@dataclass(frozen=True)
class Ratios:
    """Metrics in dB, each of shape (reference, estimate). A pair with a silent signal has NaN."""

    sdr: Array
    sir: Array
    sar: Array
    si_sdr: Array
    isr: Array | None = None  # only in BSS Eval "images"


def score_pairs(blocks: Iterable[Array], references: int) -> Ratios:
    """Score every estimate against every reference.

    Each block has shape (sample, signal). Its first `references` columns are the references, and
    the remaining columns are the estimates.
    """
    correlations, energies = correlate(blocks, references)
    heard = np.flatnonzero(energies[:references] > 0)
    scales = 1 / np.sqrt(np.where(energies > 0, energies, np.nan))
    correlations = (correlations * np.outer(scales[:references], scales)[..., None])[heard]
    among, across = correlations[:, heard], correlations[:, references:]

    scores = np.full((4, references, len(energies) - references), np.nan)
    if len(heard):
        target = np.stack(
            [
                projected(gram_matrix(among[i, i, None, None]), across[i].T)
                for i in range(len(heard))
            ]
        )
        whole = gram_matrix(among)
        explained = projected(whole, across.transpose(0, 2, 1).reshape(len(whole), -1))
        aligned = across[:, :, 0] ** 2
        scores[0, heard] = decibels(target, 1 - target)
        scores[1, heard] = decibels(target, explained - target) if len(heard) > 1 else np.nan
        scores[2, heard] = decibels(explained, 1 - explained)
        scores[3, heard] = decibels(aligned, 1 - aligned)
    return Ratios(*scores)


def gram_matrix(among: Array) -> Array:
    """The Gram matrix of the references at all delays below `TAPS`.

    `among` holds the references' cross-correlations, with shape (reference, reference, lag).
    """
    lags, each = np.subtract.outer(np.arange(TAPS), np.arange(TAPS)), range(len(among))
    later, apart = lags >= 0, np.abs(lags)
    return np.block(
        [[np.where(later, among[i, k, apart], among[k, i, apart]) for k in each] for i in each]
    )


def projected(gram: Array, products: Array, loading: float = 1e-14) -> Array:
    """The energy of each signal's projection on the delayed references.

    Each column of `products` holds one signal's inner products with the delayed references.
    Diagonal loading keeps `gram` invertible when the references have empty frequency bands.
    """
    gram[np.diag_indices_from(gram)] += loading
    try:
        weights = np.linalg.solve(gram, products)
    except np.linalg.LinAlgError:
        weights = np.linalg.pinv(gram, hermitian=True) @ products
    return np.asarray((products * weights).sum(axis=0))


def correlate(blocks: Iterable[Array], references: int) -> tuple[Array, Array]:
    """Return the cross-correlations of the references with all signals, and each signal's energy.

    The correlations are Σₜ referenceᵢ(t - lag) · signalₖ(t), with shape (i, k, lag).
    """
    history = np.zeros((references, TAPS))
    cross, energies = np.zeros(()), np.zeros(())
    for block in resized(blocks, _SIZE - TAPS):
        signals = block.T.astype(np.float64)
        extended = np.hstack([history, signals[:references]])
        delayed = rfft(np.pad(signals, ((0, 0), (TAPS, 0))), _SIZE)
        cross = cross + rfft(extended, _SIZE).conj()[:, None] * delayed
        energies = energies + np.vecdot(signals, signals)
        history = extended[:, -TAPS:]
    return np.fft.irfft(cross)[..., :TAPS], energies

"""BSS Eval "images": estimates with several channels, each against a whole source image.

Vincent, Sawada, Bofill, Makino and Rosca, "First stereo audio source separation evaluation
campaign: data, algorithms and results", Proc. ICA, 2007. The SDR counts any filtering as
distortion, and the ISR measures the spatial distortion.
"""

from collections.abc import Iterable

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.evaluation.bss_eval import Ratios, correlate, gram_matrix, projected
from bss_cli.evaluation.figures import decibels

_LOADING = 1e-10
"""Diagonal loading. A panned source's channels are proportional, so its Gram matrix is singular."""


def score_images(blocks: Iterable[Array], references: int, channels: int) -> Ratios:
    """Score every multichannel estimate against every reference image.

    Each block has shape (sample, column), with `channels` adjacent columns for each signal. The
    references come first, and then the estimates.
    """
    count = references * channels
    correlations, energies = correlate(blocks, count)
    scales = 1 / np.sqrt(np.where(energies[:count] > 0, energies[:count], 1))
    among = correlations[:, :count] * np.outer(scales, scales)[..., None]
    across = correlations[:, count:] * scales[:, None, None]

    def explained(rows: slice) -> Array:
        """The energy of each estimate's projection on the reference channels in `rows`."""
        products = across[rows].transpose(0, 2, 1).reshape(-1, across.shape[1])
        energy = projected(gram_matrix(among[rows, rows]), products, _LOADING)
        return np.asarray(energy.reshape(-1, channels).sum(axis=1))

    totals = energies.reshape(-1, channels).sum(axis=1)
    totals = np.where(totals > 0, totals, np.nan)
    true, found = totals[:references, None], totals[references:]
    at_once = correlations[:, count:, 0].reshape(references, channels, -1, channels)
    shared = np.einsum("jckc->jk", at_once) + 0 * true * found
    own = (
        np.stack([explained(slice(k, k + channels)) for k in range(0, count, channels)])
        + 0 * shared
    )
    whole = explained(slice(None)) + 0 * shared
    aligned = shared**2 / true
    return Ratios(
        sdr=decibels(true, true - 2 * shared + found),
        sir=decibels(own, whole - own) + (0 if np.isfinite(true).sum() > 1 else np.nan),
        sar=decibels(whole, found - whole),
        si_sdr=decibels(aligned, found - aligned),
        isr=decibels(true, true - 2 * shared + own),
    )

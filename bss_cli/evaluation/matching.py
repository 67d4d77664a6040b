"""Which estimate belongs to which reference, and by how much it lags."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.assignment import best_permutations
from bss_cli.core.dsp.fft import rfft
from bss_cli.core.dsp.stft import fast_length

_MATCHING = 0.02


def assign(scores: Array) -> list[int | None]:
    """Match estimates to references one to one, maximising the total score.

    `scores` has shape (reference, estimate). Returns the index of each reference's estimate, with
    None for a reference that is left without an estimate.
    """
    size = max(scores.shape)
    square = np.full((size, size), -1e3)
    square[: scores.shape[0], : scores.shape[1]] = np.nan_to_num(scores, nan=-1e3)
    return [
        int(k) if k < scores.shape[1] else None for k in best_permutations(square)[: len(scores)]
    ]


def match_signals(model: Array, other: Array) -> list[int | None]:
    """Match the columns of `other` one to one to those of `model`, by their correlation.

    Both have shape (sample, signal). Returns the matching index, or None, for each `model` column.
    """
    lengths = np.outer(np.linalg.norm(model, axis=0), np.linalg.norm(other, axis=0))
    return assign(np.abs(model.T @ other) / (lengths + TINY))


def find_lags(references: Array, estimates: Array, most: int) -> tuple[int, list[int]]:
    """Find the estimates' delays relative to the references, within ±`most` samples.

    The signals have shape (sample, signal). Returns the best common lag, and each estimate's
    individual lag. An estimate that correlates with no reference gets the common lag. The common
    lag is 0 if no estimate correlates with any reference.
    """
    size = fast_length(max(len(references), len(estimates)) + most + 1)
    lags = np.r_[0 : most + 1, -most:0]

    def spectra(signals: Array) -> Array:
        centred = (signals - signals.mean(axis=0, dtype=np.float64)).T
        return rfft(centred / (np.linalg.norm(centred, axis=1, keepdims=True) + TINY), size)

    theirs = spectra(estimates)
    together, each = np.zeros(len(lags)), np.zeros((len(theirs), len(lags)))
    for reference in spectra(references):
        correlations = np.fft.irfft(reference.conj() * theirs)[:, lags] ** 2
        together += correlations.max(axis=0)
        np.maximum(each, correlations, out=each)
    common = int(lags[together.argmax()]) if together.max() > _MATCHING else 0
    return common, [int(lags[row.argmax()]) if row.max() > _MATCHING else common for row in each]

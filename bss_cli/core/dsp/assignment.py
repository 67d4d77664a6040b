"""The best one-to-one assignment, for many small score matrices at once."""

import itertools
from functools import cache

import numpy as np

from bss_cli.core.dsp import Array

_ENUMERATE_UP_TO = 5
"""Up to this size, scoring all N! permutations in one matrix product is faster than a search."""


@cache
def _all_permutations(size: int) -> tuple[Array, Array]:
    permutations = np.array(list(itertools.permutations(range(size))))
    return permutations, np.eye(size, dtype=np.float32)[permutations].reshape(
        len(permutations), -1
    ).T


def best_permutations(scores: Array) -> Array:
    """For each square score matrix, find the one-to-one assignment with the highest total score.

    `scores[..., i, j]` is the score for putting item j in slot i. The result (..., slot) holds the
    item chosen for each slot.
    """
    size = scores.shape[-1]
    if size <= _ENUMERATE_UP_TO:
        permutations, selectors = _all_permutations(size)
        totals = scores.reshape(-1, size * size) @ selectors
        return np.asarray(permutations[totals.argmax(axis=1)].reshape(scores.shape[:-1]))

    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    flat = scores.reshape(-1, size, size)
    found = [linear_sum_assignment(matrix, maximize=True)[1] for matrix in flat]
    return np.array(found, np.intp).reshape(scores.shape[:-1])


def total_score(scores: Array, permutations: Array) -> Array:
    """The total score of each assignment: the sum over i of `scores[..., i, permutations[i]]`."""
    return np.asarray(
        np.take_along_axis(scores, permutations[..., None], axis=-1).sum(axis=(-1, -2))
    )


def identity_permutations(bins: int, size: int) -> Array:
    """The identity permutation of `size` items for each frequency bin, shaped (bins, size)."""
    return np.tile(np.arange(size), (bins, 1))


def permute(values: Array, permutations: Array) -> Array:
    """Reorder axis 1 of `values` in each bin f: `result[f, i] = values[f, permutations[f, i]]`."""
    rows = permutations + values.shape[1] * np.arange(len(permutations))[:, None]
    return np.asarray(values.reshape(-1, *values.shape[2:]).take(rows, axis=0))


def chain(steps: Array) -> Array:
    """Accumulate permutations between neighbouring frequency bins into ones relative to bin 0.

    `steps[f]` is the permutation from bin f to bin f + 1. The result has shape (bin, N).
    """
    permutations = identity_permutations(len(steps) + 1, steps.shape[1])
    for f, step in enumerate(steps):
        permutations[f + 1] = step[permutations[f]]
    return permutations

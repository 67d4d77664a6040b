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
    """Scores (..., slot, item) -> the item for each slot (..., slot) with the highest total."""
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
    """The total of scores (..., slot, item) under permutations (..., slot)."""
    return np.asarray(
        np.take_along_axis(scores, permutations[..., None], axis=-1).sum(axis=(-1, -2))
    )


def identity_permutations(bins: int, size: int) -> Array:
    """The identity permutation for every bin, shaped (bin, slot)."""
    return np.tile(np.arange(size), (bins, 1))


def permute(values: Array, permutations: Array) -> Array:
    """Apply permutations (bin, slot) to the second axis of values (bin, item, ...)."""
    rows = permutations + values.shape[1] * np.arange(len(permutations))[:, None]
    return np.asarray(values.reshape(-1, *values.shape[2:]).take(rows, axis=0))


def chain(steps: Array) -> Array:
    """Compose permutations between adjacent bins (bin - 1, N) into ones from bin 0 (bin, N)."""
    permutations = identity_permutations(len(steps) + 1, steps.shape[1])
    for f, step in enumerate(steps):
        permutations[f + 1] = step[permutations[f]]
    return permutations

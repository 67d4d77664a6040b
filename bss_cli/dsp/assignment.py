"""The best one-to-one assignment, for many small score matrices at once."""

from functools import cache
from itertools import permutations

import numpy as np

from bss_cli.dsp import Array

_ENUMERATE_UP_TO = 5
"""Up to here one matrix product scores all N! orders faster than any search could."""


@cache
def _all_orders(size: int) -> tuple[Array, Array]:
    orders = np.array(list(permutations(range(size))))
    return orders, np.eye(size, dtype=np.float32)[orders].reshape(len(orders), -1).T


def best_orders(scores: Array) -> Array:
    """Scores (..., slot, item) -> the item for each slot (..., slot) with the highest total."""
    size = scores.shape[-1]
    if size <= _ENUMERATE_UP_TO:
        orders, selectors = _all_orders(size)
        totals = scores.reshape(-1, size * size) @ selectors
        return np.asarray(orders[totals.argmax(axis=1)].reshape(scores.shape[:-1]))

    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    flat = scores.reshape(-1, size, size)
    found = [linear_sum_assignment(matrix, maximize=True)[1] for matrix in flat]
    return np.array(found, np.intp).reshape(scores.shape[:-1])


def total_score(scores: Array, orders: Array) -> Array:
    """The total of scores (..., slot, item) under orders (..., slot)."""
    return np.asarray(np.take_along_axis(scores, orders[..., None], axis=-1).sum(axis=(-1, -2)))


def unchanged_orders(bins: int, size: int) -> Array:
    """Orders (bin, slot) that move nothing."""
    return np.tile(np.arange(size), (bins, 1))


def reorder(values: Array, orders: Array) -> Array:
    """Apply orders (bin, slot) to the second axis of values (bin, item, ...)."""
    return np.asarray(values[np.arange(len(orders))[:, None], orders])


def chain(steps: Array) -> Array:
    """Steps (bin - 1, N), each a bin's order against the bin below -> orders (bin, N)."""
    orders = unchanged_orders(len(steps) + 1, steps.shape[1])
    for f, step in enumerate(steps):
        orders[f + 1] = step[orders[f]]
    return orders

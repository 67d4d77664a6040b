"""Iterative projection: the update shared by AuxIVA, ILRMA, FastMNMF and the refinement.

Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
technique", WASPAA 2011.
"""

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.planes import correlation

_LOADING = 1e-6
"""Of a covariance's trace. On its diagonal, that makes pivoting needless."""


def projection_scratch(size: int) -> Array:
    """The `scratch` that `project` needs."""
    return np.empty((size + 2, size), np.complex128)


def project(
    z: Array, frames: int, weights: Array, rows: Array, inverse: Array, scratch: Array
) -> None:
    """Replace each of one bin's `rows` by the one that minimises its weighted output power.

    For kernels. `z` are the bin's planes, of which so many `frames` are no padding, and `weights`
    are (N, frame). `inverse` is the inverse of `rows`, and is kept so by a rank-one update per row.
    """
    size = len(rows)
    covariance, row, overlaps = scratch[:size], scratch[size], scratch[size + 1]
    for n in range(size):
        for i in range(size):
            row[i] = inverse[i, n]
            for j in range(i + 1):
                covariance[i, j] = correlation(weights[n], z, i, z, j) * (1 / frames)
        _solve_positive(covariance, row)
        for k in range(size):
            overlap = 0j
            for i in range(size):
                overlap += row[i].conjugate() * inverse[i, k]
            overlaps[k] = overlap
        gain = 1 / max(overlaps[n].real, TINY)
        scale = np.sqrt(gain)
        for i in range(size):
            rows[n, i] = row[i].conjugate() * scale
            steering = inverse[i, n]
            for k in range(size):
                inverse[i, k] -= steering * gain * overlaps[k]
            inverse[i, n] = steering * scale


def _solve_positive(matrix: Array, vector: Array) -> None:
    """Set `vector` to matrix⁻¹·vector, given a Hermitian matrix's lower half, which is used up."""
    size, floor = len(vector), 1e-12
    for k in range(size):
        floor += _LOADING * matrix[k, k].real
    for k in range(size):
        scale = 1 / max(matrix[k, k].real + floor, floor)
        for i in range(size - 1, k, -1):
            factor = matrix[i, k] * scale
            for j in range(k + 1, i + 1):
                matrix[i, j] -= factor * matrix[j, k].conjugate()
            vector[i] -= factor * vector[k]
            matrix[i, k] = factor
        vector[k] *= scale
    for k in range(size - 1, 0, -1):
        for i in range(k):
            vector[i] -= matrix[k, i].conjugate() * vector[k]

"""Iterative projection: the demixing update of AuxIVA, ILRMA, FastMNMF and related methods.

Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
technique", WASPAA 2011.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.planes import ZERO, power_at

_LOADING = 1e-6
"""Diagonal loading, as a fraction of a covariance's trace. It lets the solver skip pivoting."""


def projection_scratch(size: int) -> Array:
    """The `scratch` that `project` needs."""
    return np.empty((size + 2, size, size), np.complex128)


def project(
    z: Array, frames: int, weights: Array, rows: Array, inverse: Array, scratch: Array
) -> None:
    """Update one frequency bin's demixing matrix `rows` in place, by iterative projection.

    Each row in turn is set to minimise its output's power, weighted by `weights` (N, frame). `z`
    holds the real and imaginary parts of the bin's input, shaped (2, N, frame). `frames` is the
    frame count without padding. `inverse` is the inverse of `rows`, and is updated along with it.
    This function is called from Numba-compiled code.
    """
    size = len(rows)
    covariances, row, overlaps = scratch[:size], scratch[size, 0], scratch[size + 1, 0]
    for n in range(0, size, 2):
        _two_covariances(z, 1 / frames, weights, n, min(n + 1, size - 1), covariances)
    for n in range(size):
        for i in range(size):
            row[i] = inverse[i, n]
        _solve_positive(covariances[n], row)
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


def _two_covariances(z: Array, gain: float, weights: Array, n: int, k: int, out: Array) -> None:
    """Compute the covariance of `z` under two sets of frame weights, `weights[n]` and `weights[k]`.

    The lower triangles are written to `out[n]` and `out[k]`. Computing both in one loop reuses the
    products in z·zᴴ.
    """
    for i in range(len(out)):
        first = second = ZERO
        for t in range(weights.shape[1]):
            first += weights[n, t] * power_at(z, i, t)
            second += weights[k, t] * power_at(z, i, t)
        out[n, i, i], out[k, i, i] = gain * first, gain * second
        for j in range(i):
            first = second = first_imag = second_imag = ZERO
            for t in range(weights.shape[1]):
                real = z[0, i, t] * z[0, j, t] + z[1, i, t] * z[1, j, t]
                imag = z[1, i, t] * z[0, j, t] - z[0, i, t] * z[1, j, t]
                first += weights[n, t] * real
                first_imag += weights[n, t] * imag
                second += weights[k, t] * real
                second_imag += weights[k, t] * imag
            out[n, i, j] = complex(gain * first, gain * first_imag)
            out[k, i, j] = complex(gain * second, gain * second_imag)


def _solve_positive(matrix: Array, vector: Array) -> None:
    """Solve `matrix` · x = `vector` for a Hermitian positive matrix, and store x in `vector`.

    Only the lower triangle of `matrix` is read, and it is overwritten.
    """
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

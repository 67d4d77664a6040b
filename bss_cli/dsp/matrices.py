"""Algebra on stacks of small matrices, one per bin.

LAPACK's cost per call dwarfs the arithmetic of a 4 x 4 matrix, so these do without it.
"""

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.compiled import compiled
from bss_cli.dsp.planes import squared
from bss_cli.dsp.stft import power

_SMALL_PRODUCT = 500_000
"""In multiplications."""


def identity(bins: int, size: int) -> Array:
    """A stack of identity matrices (bin, size, size), complex64."""
    return np.array(np.broadcast_to(np.eye(size), (bins, size, size)), np.complex64, order="F")


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def diagonal(matrices: Array) -> Array:
    """A writable view of each matrix's diagonal."""
    view: Array = np.einsum("...ii->...i", matrices)
    return view


def product(left: Array, right: Array) -> Array:
    """`left @ right`."""
    total: Array = left[..., :, 0, None] * right[..., None, 0, :]
    for k in range(1, left.shape[-1]):
        total += left[..., :, k, None] * right[..., None, k, :]
    return total


def tall_product(rows: Array, matrix: Array) -> Array:
    """`rows @ matrix`, for very many rows and few columns.

    OpenBLAS would spend most of its time on copying the rows, which it skips for small products.
    """
    matrix, step = np.ascontiguousarray(matrix), max(8, _SMALL_PRODUCT // matrix.size)
    whole = len(rows) // step * step
    first = rows[:whole].reshape(-1, step, rows.shape[1]) @ matrix
    return np.concatenate([first.reshape(whole, matrix.shape[1]), rows[whole:] @ matrix])


def unit_rows(rows: Array) -> Array:
    """Scale each row to length one; a zero row stays zero."""
    scaled: Array = rows * (1 / np.sqrt(power(rows).sum(axis=-1, keepdims=True) + TINY))
    return scaled


def invert(matrices: Array) -> Array:
    """Invert general matrices (..., size, size); a singular one gets its pseudo-inverse."""
    inverse, determinants = _inverted(np.array(matrices, np.complex128, order="C"))
    if (singular := determinants == 0).any():
        inverse[singular] = np.linalg.pinv(matrices[singular])
    return inverse.astype(np.result_type(matrices, np.complex64), copy=False)


def invert_with_determinant(matrices: Array) -> tuple[Array, Array]:
    """Invert Hermitian positive semi-definite matrices; also their determinants' logarithms.

    A millionth of the trace is added to the diagonal first.
    """
    loaded = np.array(matrices, np.complex128, order="C")
    diagonal(loaded)[...] += 1e-6 * np.einsum("...ii", loaded).real[..., None] + 1e-12
    inverse, determinants = _inverted(loaded)
    return inverse.astype(matrices.dtype, copy=False), np.log(determinants, dtype=float)


def _inverted(matrices: Array) -> tuple[Array, Array]:
    size, determinants = matrices.shape[-1], np.empty(matrices.shape[:-2])
    _gauss_jordan(matrices.reshape(-1, size, size), determinants.reshape(-1), np.empty(size, int))
    return matrices, determinants


@compiled
def _gauss_jordan(matrices: Array, determinants: Array, swaps: Array) -> None:
    """Invert in place, with pivoting, and give the determinants' magnitudes."""
    count, size, _ = matrices.shape
    for f in range(count):
        a, determinant = matrices[f], 1.0
        for k in range(size):
            best = k
            for i in range(k + 1, size):
                best = i if squared(a[i, k]) > squared(a[best, k]) else best
            swaps[k], largest = best, squared(a[best, k])
            determinant *= np.sqrt(largest)
            scale = a[best, k].conjugate() * (1 / max(largest, 1e-300))
            for j in range(size):
                a[best, j], a[k, j] = a[k, j], a[best, j]
            for j in range(size):
                a[k, j] = scale if j == k else a[k, j] * scale
            for i in range(size):
                if i != k:
                    factor = a[i, k]
                    for j in range(size):
                        a[i, j] = (0 if j == k else a[i, j]) - factor * a[k, j]
        for k in range(size - 1, -1, -1):
            for i in range(size):
                a[i, k], a[i, swaps[k]] = a[i, swaps[k]], a[i, k]
        determinants[f] = determinant

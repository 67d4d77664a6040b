"""Algebra on stacks of small matrices, one per bin.

LAPACK's overhead per call far exceeds the arithmetic of a 4 x 4 matrix, so most of these functions
avoid it.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.planes import squared
from bss_cli.core.jit import compiled

_SMALL_PRODUCT = 500_000
"""OpenBLAS computes a product of up to this many multiplications without copying its operands."""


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
    """`left @ right` for stacks of small matrices (bin, row, column).

    It is fastest for Fortran-ordered arrays, where NumPy's inner loop runs over the many bins.
    """
    total: Array = left[..., :, 0, None] * right[..., None, 0, :]
    for k in range(1, left.shape[-1]):
        total += left[..., :, k, None] * right[..., None, k, :]
    return total


def tall_product(rows: Array, matrix: Array) -> Array:
    """`rows @ matrix`, for very many rows and few columns.

    The rows are multiplied in small batches. For one large product, OpenBLAS would spend most of
    its time copying them.
    """
    matrix, step = np.ascontiguousarray(matrix), max(8, _SMALL_PRODUCT // matrix.size)
    whole = len(rows) // step * step
    first = rows[:whole].reshape(-1, step, rows.shape[1]) @ matrix
    return np.concatenate([first.reshape(whole, matrix.shape[1]), rows[whole:] @ matrix])


def unit_rows(rows: Array) -> Array:
    """Scale each row to length one; a zero row stays zero."""
    return np.asarray(rows * (1 / np.sqrt(np.vecdot(rows, rows).real + TINY))[..., None])


def principal_axes(covariances: Array, floor: float) -> tuple[Array, Array]:
    """PCA: the eigenvectors (bin, M, axis) and standard deviations (bin, 1, axis), largest first.

    `floor` times the largest variance is added to each variance, so that whitening does not amplify
    rounding noise.
    """
    variances, axes = np.linalg.eigh(covariances.astype(np.complex128, copy=False))
    variances = np.abs(variances) + floor * variances[:, -1:] + 1e-18
    return axes[..., ::-1], np.sqrt(variances[:, None, ::-1])


def invert(matrices: Array) -> Array:
    """Invert general matrices (..., size, size); a singular one gets its pseudo-inverse."""
    inverse, determinants = _inverted(matrices, loading=0.0)
    if (singular := determinants == 0).any():
        inverse[singular] = np.linalg.pinv(matrices[singular])
    return inverse


def invert_with_determinant(matrices: Array) -> tuple[Array, Array]:
    """The inverses and log-determinants of Hermitian positive semi-definite matrices.

    A millionth of the trace is added to the diagonal first.
    """
    inverse, determinants = _inverted(matrices, loading=1e-6)
    return inverse, np.log(determinants)


def _inverted(matrices: Array, loading: float) -> tuple[Array, Array]:
    inverse = np.array(matrices, np.result_type(matrices, np.complex64), order="C")
    size, determinants = matrices.shape[-1], np.empty(matrices.shape[:-2])
    scratch = np.empty((size, size), np.complex128), np.empty(size, int)
    _gauss_jordan(inverse.reshape(-1, size, size), loading, determinants.reshape(-1), *scratch)
    return inverse, determinants


@compiled
def _gauss_jordan(
    matrices: Array, loading: float, determinants: Array, a: Array, swaps: Array
) -> None:
    """Invert each matrix in place, with pivoting, and write its |determinant| to `determinants`."""
    count, size, _ = matrices.shape
    for f in range(count):
        determinant, trace = 1.0, 1e-6
        for i in range(size):
            trace += matrices[f, i, i].real
        for i in range(size):
            for j in range(size):
                a[i, j] = matrices[f, i, j] + (loading * trace if i == j else 0)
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
        for i in range(size):
            for j in range(size):
                matrices[f, i, j] = a[i, j]

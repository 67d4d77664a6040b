"""Algebra on stacks of small matrices, one per bin.

LAPACK's cost per call dwarfs the arithmetic of a 4 x 4 matrix. These functions loop over the few
rows instead and let NumPy run along the many bins. They are right for any memory layout, and fast
for Fortran order, where the bin is the innermost loop.
"""

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.stft import power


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


def row_product(rows: Array, matrices: Array) -> Array:
    """Each row (..., i) times its own matrix (..., i, j)."""
    return product(rows[..., None, :], matrices)[..., 0, :]


def unit_rows(rows: Array) -> Array:
    """Scale each row to length one; a zero row stays zero."""
    scaled: Array = rows * (1 / np.sqrt(power(rows).sum(axis=-1, keepdims=True) + TINY))
    return scaled


def orthonormalize(matrices: Array) -> Array:
    """Gram-Schmidt on the rows of each matrix (bin, row, column), first row first."""
    rows = matrices.copy(order="K")
    for n in range(rows.shape[1]):
        rows[:, n] = unit_rows(rows[:, n])
        done, rest = rows[:, n, None], rows[:, n + 1 :]
        rest -= (rest * done.conj()).sum(axis=-1, keepdims=True) * done
    return rows


def invert_positive(matrices: Array, loading: float = 1e-6) -> Array:
    """Invert Hermitian positive semi-definite matrices by Gauss-Jordan elimination.

    `loading` times the trace is added to the diagonal first, so no pivoting is needed.
    """
    return _eliminate(matrices, loading)[0]


def invert_with_determinant(matrices: Array) -> tuple[Array, Array]:
    """What `invert_positive` gives, and the logarithms of the matrices' determinants."""
    inverse, pivots = _eliminate(matrices, 1e-6)
    return inverse, np.log(pivots).sum(axis=0)[..., 0]


def _eliminate(matrices: Array, loading: float) -> tuple[Array, list[Array]]:
    inverse, pivots = matrices.copy(order="K"), []
    floor = loading * diagonal(inverse).real.sum(axis=-1, keepdims=True) + 1e-12
    diagonal(inverse)[...] += floor
    for k in range(inverse.shape[-1]):
        pivot = np.maximum(inverse[..., k, k, None].real, floor)
        column = inverse[..., :, k, None].copy(order="K")
        inverse[..., :, k] = 0
        inverse[..., k, k] = 1
        row = inverse[..., k, :] * (1 / pivot)
        inverse -= column * row[..., None, :]
        inverse[..., k, :] = row
        pivots.append(pivot)
    return inverse, pivots


def invert(matrices: Array) -> Array:
    """Invert general matrices (bin, size, size); a singular one gets its pseudo-inverse."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(matrices).sign == 0
        inverse = np.empty_like(matrices)
        inverse[singular] = np.linalg.pinv(matrices[singular])
        inverse[~singular] = np.linalg.inv(matrices[~singular])
        return inverse

"""Operations on small vectors and Hermitian matrices, vectorised over a band of bins.

The bin is the last axis and the innermost loop, so the compiler vectorises each line. Vectors are
(2, M, bin): the real parts, then the imaginary ones. A Hermitian matrix H is folded into a real one
(M, M, bin), with Re H[i, j] at [i, j] and Im H[i, j] at [j, i], for i ≥ j.
"""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.planes import LANES, padded_zeros

_BAND = 512
"""The most bins that are worked on together, so that their matrices stay in the cache."""


def folded(matrices: Array) -> Array:
    """Pack Hermitian matrices (..., bin, M, M) into real ones (..., M, M, bin)."""
    by_bin, is_lower = np.moveaxis(matrices, -3, -1), np.tri(matrices.shape[-1], dtype=bool)
    return np.where(is_lower[..., None], by_bin.real, -by_bin.imag)


def unfolded(matrices: Array) -> Array:
    """Unpack folded matrices (..., M, M, bin) into Hermitian ones (..., bin, M, M)."""
    by_bin = np.moveaxis(matrices, -1, -3)
    lower = np.tril(by_bin) + 1j * np.tril(by_bin.mT, -1)
    return np.asarray(lower + np.tril(lower, -1).conj().mT)


def in_bands(values: Array) -> Array:
    """Split real values (..., bin) into (band, ..., bin in the band), padding with the last bin."""
    bins = values.shape[-1]
    count = -(-bins // _BAND)
    bands = padded_zeros(count, *values.shape[:-1], LANES * -(-bins // (LANES * count)))
    numbers = np.minimum(np.arange(count * bands.shape[-1]), bins - 1).reshape(count, -1)
    bands[...] = np.moveaxis(values[..., numbers], -2, 0)
    return bands


def banded_matrices(matrices: Array) -> Array:
    """Complex matrices (bin, M, M) as `whiten` takes them: (band, 2, M, M, bin in the band)."""
    by_bin = np.moveaxis(matrices, 0, -1)
    return in_bands(np.stack([by_bin.real, by_bin.imag]))


def whiten(spectra: Array, frame: int, first: int, matrix: Array, heard: Array, x: Array) -> None:
    """Multiply one frame of `spectra` (M, frame, bin) by the whitening `matrix`, into `x`.

    Only the band that starts at bin `first` is processed. `matrix` is (2, M, M, bin), with the real
    and imaginary parts on the first axis. `heard` is scratch space for a vector.
    """
    _, size, bins = x.shape
    x.fill(0)
    heard.fill(0)  # zero padding, since the last band may extend past the highest bin
    for j in range(size):
        row = spectra[j, frame, first : first + bins]
        for f in range(len(row)):
            heard[0, j, f], heard[1, j, f] = row[f].real, row[f].imag
        for i in range(size):
            for f in range(bins):
                x[0, i, f] += (
                    matrix[0, i, j, f] * heard[0, j, f] - matrix[1, i, j, f] * heard[1, j, f]
                )
            for f in range(bins):
                x[1, i, f] += (
                    matrix[0, i, j, f] * heard[1, j, f] + matrix[1, i, j, f] * heard[0, j, f]
                )


def invert(matrix: Array, column: Array, scale: Array) -> None:
    """Invert a positive definite matrix in place, by the symmetric sweep operator.

    `column` and `scale` are scratch space for a vector and a number.
    """
    size, _, bins = matrix.shape
    real, imag = column[0], column[1]
    for k in range(size):
        for f in range(bins):
            scale[f] = np.float32(1) / matrix[k, k, f]
        for i in range(size):
            row, col, sign = max(i, k), min(i, k), np.float32(1 if i > k else -1)
            for f in range(bins):
                real[i, f] = matrix[row, col, f]
            for f in range(bins):
                imag[i, f] = sign * matrix[col, row, f]
        for i in range(size):
            if i == k:
                continue
            for f in range(bins):
                matrix[i, i, f] -= (real[i, f] * real[i, f] + imag[i, f] * imag[i, f]) * scale[f]
            for j in range(i):
                if j == k:
                    continue
                for f in range(bins):
                    product = real[i, f] * real[j, f] + imag[i, f] * imag[j, f]
                    matrix[i, j, f] -= product * scale[f]
                for f in range(bins):
                    product = imag[i, f] * real[j, f] - real[i, f] * imag[j, f]
                    matrix[j, i, f] -= product * scale[f]
            for f in range(bins):
                matrix[i, k, f] *= scale[f]
            for f in range(bins):
                matrix[k, i, f] *= scale[f]
        for f in range(bins):
            matrix[k, k, f] = -scale[f]
    # The elimination above has turned the matrix A into -A⁻¹, so flip its sign.
    for i in range(size):
        for j in range(size):
            for f in range(bins):
                matrix[i, j, f] = -matrix[i, j, f]


def multiply(matrix: Array, vector: Array, product: Array) -> None:
    """Set `product` to matrix times vector."""
    size, _, bins = matrix.shape
    real, imag = vector[0], vector[1]
    product.fill(0)
    for i in range(size):
        for j in range(size):
            row, col, sign = max(i, j), min(i, j), np.float32((i > j) - (i < j))
            a, b = matrix[row, col], matrix[col, row]
            for f in range(bins):
                product[0, i, f] += a[f] * real[j, f] - sign * b[f] * imag[j, f]
            for f in range(bins):
                product[1, i, f] += a[f] * imag[j, f] + sign * b[f] * real[j, f]


def dot(left: Array, right: Array, result: Array) -> None:
    """Set `result` to the real part of leftᴴ·right."""
    result.fill(0)
    for part in range(2):
        for i in range(left.shape[1]):
            for f in range(len(result)):
                result[f] += left[part, i, f] * right[part, i, f]


def outer(vector: Array, matrix: Array) -> None:
    """Set `matrix` to v·vᴴ.

    Its `trace` with a matrix H gives vᴴHv, in a quarter of the operations that `multiply` needs.
    """
    size, _, bins = matrix.shape
    real, imag = vector[0], vector[1]
    for i in range(size):
        for j in range(i + 1):
            for f in range(bins):
                matrix[i, j, f] = real[i, f] * real[j, f] + imag[i, f] * imag[j, f]
        for j in range(i):
            for f in range(bins):
                matrix[j, i, f] = imag[i, f] * real[j, f] - real[i, f] * imag[j, f]


def trace(left: Array, right: Array, result: Array) -> None:
    """Set `result` to the trace of the product of two Hermitian matrices."""
    size, _, bins = left.shape
    result.fill(0)
    for i in range(size):
        for j in range(size):
            times = np.float32(1 if i == j else 2)
            for f in range(bins):
                result[f] += times * left[i, j, f] * right[i, j, f]

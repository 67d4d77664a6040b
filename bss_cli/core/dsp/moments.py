"""Second moments, packed as real numbers.

A Hermitian matrix H has a symmetric real part and an antisymmetric imaginary part, so the real
matrix Re H + Im H determines H. The outer product z·zᴴ of each STFT vector z is stored in this
form. Quadratic forms and weighted covariances then become real matrix products.
"""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.jit import compiled


def pack(spectrogram: Array, block: int) -> Array:
    """The outer product z·zᴴ of each vector z in `spectrogram` (bin, M, frame), as M² real numbers.

    The frames are split into groups of `block`, and the last group is zero-padded. The result has
    shape (bin, group, M², frame in group).
    """
    bins, channels, frames = spectrogram.shape
    moments = np.zeros((bins, -(-frames // block), channels**2, block), np.float32)
    _pack(np.ascontiguousarray(spectrogram, np.complex64), moments)
    return moments


@compiled
def _pack(spectrogram: Array, moments: Array) -> None:
    bins, channels, frames = spectrogram.shape
    _, blocks, _, length = moments.shape
    for f in range(bins):
        for b in range(blocks):
            for i in range(channels):
                for j in range(channels):
                    left, right = spectrogram[f, i, b * length :], spectrogram[f, j, b * length :]
                    for t in range(min(length, frames - b * length)):
                        product = left[t] * right[t].conjugate()
                        moments[f, b, i * channels + j, t] = product.real + product.imag


def unpack(packed: Array) -> Array:
    """Packed matrices (..., M²) -> Hermitian matrices (..., M, M)."""
    size = round(packed.shape[-1] ** 0.5)
    halves = packed * 0.5
    matrices = np.empty(halves.shape, np.complex64)
    mirrored = halves.take(np.arange(size**2).reshape(size, size).T.ravel(), axis=-1)
    np.add(halves, mirrored, out=matrices.real)
    np.subtract(halves, mirrored, out=matrices.imag)
    return matrices.reshape(*packed.shape[:-1], size, size)

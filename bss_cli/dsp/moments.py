"""The kernel under every ICA method: second moments, packed as real numbers.

A Hermitian matrix H has a symmetric real part and an antisymmetric imaginary part, so the real
matrix Re H + Im H holds all of it. With every time-frequency point's z·zᴴ packed like this once,
output powers and weighted covariances are real matrix products, and no iteration touches the
complex frames again.
"""

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.threads import chunks

POWER_FLOOR = 1e-6
"""Of unit-variance outputs. In float32 the quadratic form can round to below zero."""


def moment_chunks(spectrogram: Array) -> list[slice]:
    """Runs of bins whose packed moments fit the cache."""
    bins, channels, frames = spectrogram.shape
    return chunks(bins, 4 * channels**2 * frames)


def pack(spectrogram: Array) -> Array:
    """Spectrogram (bin, M, frame) -> moments (bin, M², frame), float32."""
    real, imag = np.ascontiguousarray(spectrogram.real), np.ascontiguousarray(spectrogram.imag)
    moments: Array = (imag + real)[:, :, None] * real[:, None]
    moments += (imag - real)[:, :, None] * imag[:, None]
    return moments.reshape(len(spectrogram), -1, spectrogram.shape[2])


def unpack(packed: Array) -> Array:
    """Packed matrices (bin, K, M²) -> Hermitian matrices (bin, K, M, M), in Fortran order."""
    size = round(packed.shape[-1] ** 0.5)
    halves = np.asfortranarray(packed.reshape(*packed.shape[:-1], size, size)) * 0.5
    matrices = np.empty(halves.shape, np.complex64, order="F")
    np.add(halves, halves.swapaxes(-1, -2), out=matrices.real)
    np.subtract(halves, halves.swapaxes(-1, -2), out=matrices.imag)
    return matrices


def coefficients(demixing: Array) -> Array:
    """Demixing (bin, N, M) -> the weights (bin, N, M²) that turn moments into output powers."""
    outer = demixing.conj()[..., :, None] * demixing[..., None, :]
    packed = np.ascontiguousarray(outer.real + outer.imag, np.float32)
    return packed.reshape(*demixing.shape[:2], -1)


def output_powers(demixing: Array, moments: Array, floor: float = POWER_FLOOR) -> Array:
    """|y|² as (bin, N, frame), no less than `floor`."""
    powers: Array = coefficients(demixing) @ moments
    # NumPy's maximum is vectorised against a row, but not against a scalar.
    return np.maximum(powers, np.full(powers.shape[-1], floor, np.float32), out=powers)


def weighted_covariances(weights: Array, moments: Array) -> Array:
    """The mean over frames of weight · z·zᴴ: weights (bin, N, frame) -> (bin, N, M, M)."""
    packed = weights @ moments.swapaxes(1, 2)
    packed *= 1 / moments.shape[2]
    return unpack(packed)


def frame_means(values: Array) -> Array:
    """The mean over the last axis, through BLAS, which is quicker at short rows."""
    frames = values.shape[-1]
    means = values.reshape(-1, frames) @ np.full(frames, 1 / frames, values.dtype)
    return np.asarray(means.reshape(values.shape[:-1]))

"""The kernel under the default ICA and the refinement: second moments, packed as real numbers.

A Hermitian matrix H has a symmetric real part and an antisymmetric imaginary part, so the real
matrix Re H + Im H holds all of it. With every time-frequency point's z·zᴴ packed like this once,
output powers and weighted covariances are real matrix products, and no iteration touches the
complex frames again.
"""

from collections.abc import Callable

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.threads import chunks

POWER_FLOOR = 1e-6
"""Of unit-variance outputs. In float32 the quadratic form can round to below zero."""

_BAND_BYTES = 24 << 20
"""One thread's share. Small shares lose to NumPy's cost per call, and fight over the GIL."""
_SIMD = np.show_config("dicts").get("SIMD Extensions", {}).get("found", ())
_ROW_BY_ROW_UP_TO = 0 if {"AVX512_SKX", "X86_V4"} & set(_SIMD) else 4
"""For this few sources gemv beats gemm, which copies its operands and takes a global lock.

With AVX-512, OpenBLAS has kernels for small matrices that do neither.
"""


def moment_bands(spectrogram: Array) -> list[slice]:
    """Runs of bins for threads to work on."""
    bins, channels, frames = spectrogram.shape
    return chunks(bins, 4 * channels**2 * frames, _BAND_BYTES)


def cache_blocks(moments: Array) -> list[slice]:
    """Runs of bins within a band whose moments stay in the cache from one pass to the next."""
    return chunks(len(moments), moments[0].nbytes, multiple=1)


def pack(spectrogram: Array) -> Array:
    """Spectrogram (bin, M, frame) -> moments (bin, M², frame), float32."""
    bins, channels, frames = spectrogram.shape
    moments = np.empty((bins, channels, channels, frames), np.float32)
    for part in cache_blocks(moments):
        real, imag = spectrogram[part].real.copy(), spectrogram[part].imag.copy()
        np.multiply((imag + real)[:, :, None], real[:, None], out=moments[part])
        moments[part] += (imag - real)[:, :, None] * imag[:, None]
    return moments.reshape(bins, -1, frames)


def split_parts(spectrogram: Array) -> Array:
    """Spectrogram (bin, M, frame) -> (bin, 2, M, frame), as `dsp.ica_kernels` takes it.

    Silent frames fill it up, since a compiled loop does its odd last steps one by one.
    """
    bins, channels, frames = spectrogram.shape
    parts = np.zeros((bins, 2, channels, frames + -frames % 32), np.float32)
    parts[:, 0, :, :frames], parts[:, 1, :, :frames] = spectrogram.real, spectrogram.imag
    return parts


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


def output_powers(packed_rows: Array, moments: Array) -> Array:
    """|y|² as (bin, N, frame), no less than the floor, from `coefficients` (bin, N, M²)."""
    few = packed_rows.shape[1] <= _ROW_BY_ROW_UP_TO
    powers: Array = np.vecmat(packed_rows, moments[:, None]) if few else packed_rows @ moments
    # NumPy's maximum is vectorised against a row, but not against a scalar.
    return np.maximum(powers, np.full(powers.shape[-1], POWER_FLOOR, np.float32), out=powers)


def weighted_means(weights: Array, moments: Array) -> Array:
    """The mean over frames of weight · z·zᴴ, packed: weights (bin, N, frame) -> (bin, N, M²)."""
    few = weights.shape[1] <= _ROW_BY_ROW_UP_TO
    sums = np.matvec(moments[:, None], weights) if few else weights @ moments.swapaxes(1, 2)
    return np.asarray(sums / moments.shape[2])


def weighted_covariances(
    demixing: Array, moments: Array, weigh: Callable[[Array, slice], Array]
) -> Array:
    """E{φ(|yₙ|²)·z·zᴴ} as (bin, N, M, M).

    `weigh` is φ: it gets the output powers of a run of bins, which it may overwrite, and that run.
    """
    packed = coefficients(demixing)
    for part in cache_blocks(moments):
        weights = weigh(output_powers(packed[part], moments[part]), part)
        packed[part] = weighted_means(weights, moments[part])
    return unpack(packed)


def frame_means(values: Array) -> Array:
    """The mean over the last axis, through BLAS, which is quicker at short rows."""
    frames = values.shape[-1]
    return np.asarray(np.vecdot(values, np.full(frames, 1 / frames, values.dtype)))

"""Compiled passes over the frames, for the ICA methods that run many iterations.

Each works through one bin at a time, which then stays in the first-level cache. `data` is the
whitened spectrogram as (bin, 2, N, frame): the real parts, then the imaginary ones. Covariances
are packed as in `dsp.moments`. The kernels share a file because Numba's cache looks at one only.
"""

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.compiled import compiled

_FLOOR = np.float32(1e-6)
_ONE, _LEAST, _TINY = np.float32(1), np.float32(1e-13), np.float32(1e-20)


@compiled
def _separate(z: Array, demixing: Array, y: Array, powers: Array) -> None:
    """Set one bin's outputs `y` (2, N, frame), and their `powers` (N, frame)."""
    _, size, frames = z.shape
    for n in range(size):
        a, b = demixing[n, 0].real, demixing[n, 0].imag
        for t in range(frames):
            y[0, n, t] = a * z[0, 0, t] - b * z[1, 0, t]
            y[1, n, t] = a * z[1, 0, t] + b * z[0, 0, t]
        for m in range(1, size):
            a, b = demixing[n, m].real, demixing[n, m].imag
            for t in range(frames):
                y[0, n, t] += a * z[0, m, t] - b * z[1, m, t]
                y[1, n, t] += a * z[1, m, t] + b * z[0, m, t]
        for t in range(frames):
            powers[n, t] = max(y[0, n, t] * y[0, n, t] + y[1, n, t] * y[1, n, t], _FLOOR)


@compiled
def _covariances(z: Array, weights: Array, packed: Array) -> None:
    """Set `packed` (N, N²) to one bin's sum of z·zᴴ under each row of `weights` (N, frame)."""
    _, size, frames = z.shape
    for n in range(size):
        for i in range(size):
            for j in range(i + 1):
                real = imag = np.float32(0)
                for t in range(frames):
                    real += weights[n, t] * (z[0, i, t] * z[0, j, t] + z[1, i, t] * z[1, j, t])
                    imag += weights[n, t] * (z[1, i, t] * z[0, j, t] - z[0, i, t] * z[1, j, t])
                packed[n, j * size + i] = real - imag
                packed[n, i * size + j] = real + imag


@compiled
def polar_correlations(data: Array, demixing: Array, correlations: Array) -> None:
    """Fill `correlations` (bin, N, N) with the sum of y/|y| · yᴴ."""
    bins, _, size, frames = data.shape
    y, weights = np.empty_like(data[0]), np.empty_like(data[0, 0])
    for f in range(bins):
        _separate(data[f], demixing[f], y, weights)
        for n in range(size):
            for t in range(frames):
                weights[n, t] = _ONE / np.sqrt(weights[n, t])
            for k in range(size):
                real = imag = np.float32(0)
                for t in range(frames):
                    real += weights[n, t] * (y[0, n, t] * y[0, k, t] + y[1, n, t] * y[1, k, t])
                    imag += weights[n, t] * (y[1, n, t] * y[0, k, t] - y[0, n, t] * y[1, k, t])
                correlations[f, n, k] = complex(real, imag)


@compiled
def frame_powers(data: Array, demixing: Array) -> Array:
    """The outputs' powers (N, frame), summed over the bins."""
    y, powers = np.empty_like(data[0]), np.empty_like(data[0, 0])
    total: Array = np.zeros_like(powers)
    for f in range(len(data)):
        _separate(data[f], demixing[f], y, powers)
        for n in range(len(total)):
            for t in range(total.shape[1]):
                total[n, t] += powers[n, t]
    return total


@compiled
def shared_covariances(data: Array, weights: Array, packed: Array) -> None:
    """Fill `packed` (bin, N, N²) under weights (N, frame) that all bins share."""
    for f in range(len(data)):
        _covariances(data[f], weights, packed[f])


@compiled
def _precisions(shapes: Array, gains: Array, precisions: Array) -> None:
    """Set (N, frame) to one over the product of shapes (N, basis) and gains (N, basis, frame)."""
    size, bases, frames = gains.shape
    for n in range(size):
        first, last = shapes[n, 0] * np.float32(bases > 1), shapes[n, bases - 1]
        for t in range(frames):
            precisions[n, t] = first * gains[n, 0, t] + _LEAST
        for k in range(1, bases - 1):
            shape = shapes[n, k]
            for t in range(frames):
                precisions[n, t] += shape * gains[n, k, t]
        for t in range(frames):  # the first and the last basis share the loops that must run anyway
            precisions[n, t] = _ONE / (precisions[n, t] + last * gains[n, bases - 1, t])


@compiled
def fit_shapes(data: Array, demixing: Array, shapes: Array, gains: Array, sums: Array) -> None:
    """The multiplicative update of low-rank variances, for `shapes` (bin, N, basis) in place.

    These bins' part of the numerator and the denominator of the gains' update is added to `sums`
    (2, N, basis, frame).
    """
    size, bases, frames = gains.shape
    y, powers, p = np.empty_like(data[0]), np.empty_like(data[0, 0]), np.empty_like(data[0, 0])
    for f in range(len(data)):
        _separate(data[f], demixing[f], y, powers)
        _precisions(shapes[f], gains, p)
        for n in range(size):
            for k in range(bases):
                rise = fall = np.float32(0)
                for t in range(frames):
                    rise += gains[n, k, t] * p[n, t] * p[n, t] * powers[n, t]
                    fall += gains[n, k, t] * p[n, t]
                shapes[f, n, k] = max(shapes[f, n, k] * np.sqrt(rise / (fall + _TINY)), _FLOOR)
        _precisions(shapes[f], gains, p)
        for n in range(size):
            for k in range(bases):
                shape = shapes[f, n, k]
                for t in range(frames):
                    sums[0, n, k, t] += shape * p[n, t] * p[n, t] * powers[n, t]
                    sums[1, n, k, t] += shape * p[n, t]


@compiled
def low_rank_covariances(data: Array, shapes: Array, gains: Array, packed: Array) -> None:
    """Fill `packed` (bin, N, N²) under one over the low-rank variances."""
    precisions = np.empty_like(data[0, 0])
    for f in range(len(data)):
        _precisions(shapes[f], gains, precisions)
        _covariances(data[f], precisions, packed[f])

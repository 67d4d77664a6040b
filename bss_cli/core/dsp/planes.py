"""Building blocks of the ICA kernels: loops over the frames of one frequency bin.

A kernel processes one bin at a time, so that the bin stays in the L1 cache. The bin is stored as
"planes" (2, N, frame): the real parts, then the imaginary parts, so that every loop vectorises. The
frame axis is zero-padded to a multiple of the vector width, to avoid slow scalar remainder loops.
"""

import math

import numpy as np

from bss_cli.core.dsp import Array

POWER_FLOOR = np.float32(1e-6)
"""The lower limit on a separated source's power in one bin and frame, where the mean power is 1.
ICA weights each frame by an inverse power, and this limit keeps the weights finite."""
ZERO, ONE = np.float32(0), np.float32(1)
"""Constants in float32. A plain number would turn a kernel's loop into double precision, at half
the speed."""

LANES = 16
"""How many float32 numbers fit into the widest vector register, and into a cache line."""


def padded_zeros(*shape: int) -> Array:
    """Float32 zeros with the last axis padded to a multiple of `LANES`, and cache-aligned rows."""
    shape = (*shape[:-1], shape[-1] + -shape[-1] % LANES)
    memory = np.zeros(math.prod(shape) + LANES, np.float32)
    return memory[-memory.ctypes.data // 4 % LANES :][: math.prod(shape)].reshape(shape)


def as_planes(values: Array) -> Array:
    """Split complex `values` into real and imaginary parts, along a new axis of length 2.

    The shape (..., row, column) becomes (..., 2, row, column), and the last axis is zero-padded.
    """
    *outer, rows, columns = values.shape
    planes = padded_zeros(*outer, 2, rows, columns)
    planes[..., 0, :, :columns], planes[..., 1, :, :columns] = values.real, values.imag
    return planes


def split(frames: Array, z: Array) -> None:
    """Copy the real and imaginary parts of `frames` (N, frame) into the planes `z`."""
    for n in range(len(frames)):
        for t in range(frames.shape[1]):
            z[0, n, t], z[1, n, t] = frames[n, t].real, frames[n, t].imag


def separate(z: Array, rows: Array, y: Array) -> None:
    """Compute y = rows @ z, where `y` and `z` are stored as real and imaginary planes."""
    _, size, frames = z.shape
    for n in range(size):
        a, b = rows[n, 0].real, rows[n, 0].imag
        for t in range(frames):
            real, imag = z[0, 0, t], z[1, 0, t]
            y[0, n, t], y[1, n, t] = a * real - b * imag, a * imag + b * real
        for m in range(1, size):
            a, b = rows[n, m].real, rows[n, m].imag
            for t in range(frames):
                real, imag = z[0, m, t], z[1, m, t]
                y[0, n, t] += a * real - b * imag
                y[1, n, t] += a * imag + b * real


def power_at(y: Array, n: int, t: int) -> np.float32:
    """The power of signal `n` at frame `t`. `y[0]` holds real parts and `y[1]` imaginary parts."""
    power: np.float32 = y[0, n, t] * y[0, n, t] + y[1, n, t] * y[1, n, t]
    return power


def squared(value: complex) -> float:
    """|value|²."""
    return value.real * value.real + value.imag * value.imag


def correlation(weights: Array, left: Array, i: int, right: Array, j: int) -> complex:
    """The sum over frames t of weights[t] · left[i, t] · conj(right[j, t]).

    `left` and `right` are stored as real and imaginary parts, shaped (2, N, frame).
    """
    real = imag = ZERO
    for t in range(len(weights)):
        a, b, c, d = left[0, i, t], left[1, i, t], right[0, j, t], right[1, j, t]
        real += weights[t] * (a * c + b * d)
        imag += weights[t] * (b * c - a * d)
    return complex(real, imag)

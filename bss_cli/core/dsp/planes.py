"""The passes over one bin's frames that the ICA kernels are made of.

A kernel works through one bin at a time, which then stays in the first-level cache. It holds the
bin as planes (2, N, frame): the real parts, then the imaginary ones, so that every loop vectorises.
Silent frames fill the planes up, since a compiled loop does its odd last steps one by one.
"""

import math

import numpy as np

from bss_cli.core.dsp import Array

POWER_FLOOR = np.float32(1e-6)
"""The least power of a point of an output with unit variance, so that its weight stays finite."""
ZERO, ONE = np.float32(0), np.float32(1)
"""Constants in float32. A plain number would turn a kernel's loop into double precision, at half
the speed."""

LANES = 16
"""How many float32 numbers fit into the widest vector register, and into a cache line."""


def padded_zeros(*shape: int) -> Array:
    """Zeros in float32 with the last axis filled up, and each row at the start of a cache line."""
    shape = (*shape[:-1], shape[-1] + -shape[-1] % LANES)
    memory = np.zeros(math.prod(shape) + LANES, np.float32)
    return memory[-memory.ctypes.data // 4 % LANES :][: math.prod(shape)].reshape(shape)


def as_planes(values: Array) -> Array:
    """Complex values (..., row, column) -> planes (..., 2, row, column), the columns filled up."""
    *outer, rows, columns = values.shape
    planes = padded_zeros(*outer, 2, rows, columns)
    planes[..., 0, :, :columns], planes[..., 1, :, :columns] = values.real, values.imag
    return planes


def split(frames: Array, z: Array) -> None:
    """Set the planes `z` to complex `frames` (N, frame)."""
    for n in range(len(frames)):
        for t in range(frames.shape[1]):
            z[0, n, t], z[1, n, t] = frames[n, t].real, frames[n, t].imag


def separate(z: Array, rows: Array, y: Array) -> None:
    """Set the planes `y` to the outputs of the matrix `rows`."""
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
    """|y|² of one row and frame."""
    power: np.float32 = y[0, n, t] * y[0, n, t] + y[1, n, t] * y[1, n, t]
    return power


def squared(value: complex) -> float:
    """|value|²."""
    return value.real * value.real + value.imag * value.imag


def correlation(weights: Array, left: Array, i: int, right: Array, j: int) -> complex:
    """The sum over frames of weight · leftᵢ · conj(rightⱼ), for two sets of planes."""
    real = imag = ZERO
    for t in range(len(weights)):
        a, b, c, d = left[0, i, t], left[1, i, t], right[0, j, t], right[1, j, t]
        real += weights[t] * (a * c + b * d)
        imag += weights[t] * (b * c - a * d)
    return complex(real, imag)
